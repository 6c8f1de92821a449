"""UNB3m (Leandro, Santos and Langley 2006): the average atmosphere for a latitude and a day."""

from typing import NamedTuple

import numpy as np

from engine.atmosphere.humidity import K2_PRIME, K3, from_relative_humidity
from engine.atmosphere.mapping import seasonal
from engine.atmosphere.zenith import gravity_factor, saastamoinen_hydrostatic
from engine.core.arrays import Floats, Values
from engine.geodesy.constants import FLATTENING

GRAVITY = 9.80665  # m/s²
DRY_GAS_CONSTANT = 8314.34 / 28.9644  # J/(kg K)

# Rows: pressure hPa, temperature K, humidity %, lapse rate K/km, vapour decrease factor.
MEAN = np.array([
    [1013.25, 1017.25, 1015.75, 1011.75, 1013.00],
    [299.65, 294.15, 283.15, 272.15, 263.65],
    [75.0, 80.0, 76.0, 77.5, 82.5],
    [6.30, 6.05, 5.58, 5.39, 4.53],
    [2.77, 3.15, 2.57, 1.81, 1.55],
])  # fmt: skip
AMPLITUDE = np.array([
    [0.0, -3.75, -2.25, -1.75, -0.50],
    [0.0, 7.00, 11.00, 15.00, 14.50],
    [0.0, 0.0, -1.0, -2.5, 2.5],
    [0.0, 0.25, 0.32, 0.81, 0.62],
    [0.0, 0.33, 0.46, 0.74, 0.30],
])  # fmt: skip


class Air(NamedTuple):
    """The air at one height, and how it changes upward."""

    pressure_hpa: Floats
    temperature_k: Floats
    vapour_hpa: Floats
    lapse_k_per_m: Floats
    #: Vapour pressure falls as pressure to the power of this plus one.
    vapour_decrease: Floats

    def raised(self, height_m: Values) -> "Air":
        """The air that much higher, for a constant lapse rate: valid up to the tropopause."""
        temperature = self.temperature_k - self.lapse_k_per_m * height_m
        ratio = (temperature / self.temperature_k) ** (GRAVITY / (287.054 * self.lapse_k_per_m))
        return self._replace(
            pressure_hpa=self.pressure_hpa * ratio,
            temperature_k=temperature,
            vapour_hpa=self.vapour_hpa * ratio ** (self.vapour_decrease + 1),
        )


class Unb3m(NamedTuple):
    air: Air
    mean_temperature_k: Floats
    hydrostatic_m: Floats
    wet_m: Floats


def unb3m(latitude: Values, sea_level_height: Values, day_of_year: Values) -> Unb3m:
    """The model's weather and zenith delays. Its total delay errs by about 5 cm RMS."""
    pressure, temperature, humidity, lapse, decrease = seasonal(MEAN, AMPLITUDE, latitude, day_of_year)
    vapour = from_relative_humidity(humidity, temperature, pressure)
    air = Air(pressure, temperature, vapour, lapse / 1000, decrease).raised(sea_level_height)
    geocentric = np.arctan((1 - FLATTENING) ** 2 * np.tan(latitude))
    scale = DRY_GAS_CONSTANT / (9.784 * gravity_factor(geocentric, sea_level_height) * (decrease + 1))
    mean_temperature = air.temperature_k * (1 - air.lapse_k_per_m * scale)
    return Unb3m(
        air,
        mean_temperature,
        saastamoinen_hydrostatic(air.pressure_hpa, geocentric, sea_level_height),
        1e-6 * (K2_PRIME + K3 / mean_temperature) * scale * air.vapour_hpa,
    )
