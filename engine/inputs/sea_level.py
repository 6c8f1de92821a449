"""Undo the reductions to sea level that weather services apply to a barometer's reading."""

import numpy as np

from engine.core.arrays import Floats, Values

_GRAVITY = 9.80665  # m/s²
_DRY_GAS_CONSTANT = 287.053  # J/(kg K)
#: The standard atmosphere's lapse rate, and its temperature and pressure at sea level.
_LAPSE_K_PER_M = 0.0065
_STANDARD_K = 288.15
_STANDARD_HPA = 1013.25


def from_sea_level_pressure(sea_level_hpa: Values, height_m: Values, temperature_k: Values) -> Floats:
    """The pressure at a station from that reduced with the station's own temperature (QFF).

        p = p₀ exp(−g H / (R (T + γ H / 2)))

    The air below the ground is imagined, and services imagine it differently: by about 2 hPa for each 1000 m.
    """
    column_k = temperature_k + _LAPSE_K_PER_M * height_m / 2
    return np.asarray(sea_level_hpa * np.exp(-_GRAVITY * height_m / (_DRY_GAS_CONSTANT * column_k)))


def from_altimeter_setting(setting_hpa: Values, height_m: Values) -> Floats:
    """The pressure at an airfield from its QNH, which is reduced through the standard atmosphere.

    pⁿ = QNHⁿ − p₀ⁿ γ H / T₀,  with n = R γ / g
    """
    n = _DRY_GAS_CONSTANT * _LAPSE_K_PER_M / _GRAVITY
    return np.asarray((setting_hpa**n - _STANDARD_HPA**n * _LAPSE_K_PER_M * height_m / _STANDARD_K) ** (1 / n))
