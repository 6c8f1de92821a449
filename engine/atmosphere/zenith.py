"""Zenith delay from the weather at the antenna."""

import numpy as np

from engine.core.arrays import Floats, Values


def gravity_factor(latitude: Values, sea_level_height: Values) -> Floats:
    """Gravity at the air column's centre of mass, over 9.784 m/s²."""
    return np.asarray(1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * sea_level_height)


def saastamoinen_hydrostatic(pressure_hpa: Values, latitude: Values, sea_level_height: Values) -> Floats:
    """Zenith delay of the air's weight (Saastamoinen 1972, with the constant of Davis et al. 1985).

    `pressure_hpa` is the pressure at the antenna, not reduced to sea level: 1 hPa moves the result
    by 2.3 mm.
    """
    return 0.0022768 * pressure_hpa / gravity_factor(latitude, sea_level_height)


def saastamoinen_wet(temperature_k: Values, vapour_hpa: Values) -> Floats:
    """Zenith delay of water vapour, good to a few centimetres. Zhang misprints 1255 as 1225."""
    return np.asarray(0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa)
