"""The pressure of water vapour, from the ways in which humidity is reported."""

import numpy as np

from engine.arrays import Floats, Values

ZERO_CELSIUS = 273.15


def saturation_hpa(temperature_k: Values) -> Floats:
    """Saturation vapour pressure over water, as in UNB3m. At the dew point it is the actual one."""
    t = np.asarray(temperature_k)
    return 0.01 * np.exp(1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t)


def from_relative_humidity(percent: Values, temperature_k: Values, pressure_hpa: Values) -> Floats:
    """Vapour pressure in hPa, with the enhancement factor of moist air."""
    enhancement = 1.00062 + 3.14e-6 * pressure_hpa + 5.6e-7 * (temperature_k - ZERO_CELSIUS) ** 2
    return percent / 100 * saturation_hpa(temperature_k) * enhancement
