"""Radiosonde profiles, integrated to delay, water vapour and mean temperature."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.atmosphere.humidity import K2_PRIME, K3, VAPOUR_GAS_CONSTANT, WATER_DENSITY
from engine.atmosphere.unb3m import DRY_GAS_CONSTANT, GRAVITY
from engine.atmosphere.zenith import saastamoinen_hydrostatic
from engine.core.arrays import Floats
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import from_sea_level

#: Humidity must reach at least this high: the air above holds a few per cent of the water at most.
HUMIDITY_TOP_HPA = 400.0
#: Humidity sensors err by about 5 %, and a balloon drifts away from its site.
_RELATIVE_SIGMA, _SIGMA_M = 0.05, 0.004
#: An ascent of about 400 m, at 1.5 m/s. A balloon rises at 5 m/s.
LEAST_ASCENT_HPA = 45.0
_SLOWEST_HPA_PER_S = 0.15


def is_ascent(pressure_hpa: Floats, time: Floats) -> bool:
    """Tell whether samples, in their order, were taken under a balloon or a parachute, however short its flight.

    Their pressure moves far and one way, and faster than in any weather or on any road, and they do not level
    off as an aircraft does. Samples that all carry the launch's time count as fast.
    """
    is_known = np.isfinite(pressure_hpa + time)
    pressure_hpa, time = pressure_hpa[is_known], time[is_known]
    if len(time) < 4 or (change_hpa := abs(pressure_hpa[-1] - pressure_hpa[0])) < LEAST_ASCENT_HPA:
        return False
    if change_hpa < 0.8 * abs(np.diff(pressure_hpa)).sum():
        return False

    # A balloon passes the top tenth of its height in about a tenth of its flight. An aircraft stays there.
    height = np.log(pressure_hpa.max() / pressure_hpa.clip(min=1))  # in scale heights
    aloft_s = np.ptp(time[height >= 0.1 * height.max()])
    at_top_s = np.ptp(time[height >= 0.9 * height.max()])
    if at_top_s > aloft_s / 4:
        return False

    # The middle half of the way leaves out the wait before the launch. A single step is a fault, and has no middle.
    is_middle = abs(pressure_hpa - (pressure_hpa[0] + pressure_hpa[-1]) / 2) <= change_hpa / 4
    if not is_middle.any():
        return False
    first, last = np.flatnonzero(is_middle)[[0, -1]] + [-1, 1]
    return bool(abs(pressure_hpa[last] - pressure_hpa[first]) >= _SLOWEST_HPA_PER_S * abs(time[last] - time[first]))


class Column(NamedTuple):
    hydrostatic_m: float
    wet_m: float
    wet_sigma_m: float
    water_m: float
    mean_temperature_k: float


@dataclass
class Sounding:
    """One ascent. Levels go upward, and have pressure and temperature; vapour may be NaN aloft."""

    site: str
    time: float
    #: The position of the lowest level; NaN if the site is unknown.
    position: Floats
    lowest_sea_level_height: float
    pressure_hpa: Floats
    temperature_k: Floats
    vapour_hpa: Floats
    #: The site's name in words, if the file gives one beside its code.
    site_name: str = ""

    @classmethod
    def from_levels(
        cls,
        site: str,
        time: float,
        place: tuple[float, float],
        heights: Floats,
        pressure: Floats,
        temperature: Floats,
        vapour: Floats,
    ) -> "Sounding | None":
        """Make a sounding, or return None unless humidity is known from the lowest level up to `HUMIDITY_TOP_HPA`.

        `place` is latitude and longitude. Archives often leave out the lowest level's height, so it
        is carried down from the first level that has one.
        """
        rows = np.flatnonzero(np.isfinite(pressure + temperature))
        rows = rows[np.unique(-pressure[rows], return_index=True)[1]]
        humid = rows[vapour[rows] > 0]
        if len(humid) < 4 or humid[0] != rows[0] or pressure[humid[-1]] > HUMIDITY_TOP_HPA or pressure[rows[0]] < 500:
            return None
        sounding = cls(site, time, np.full(3, np.nan), np.nan, pressure[rows], temperature[rows], vapour[rows])
        lowest = heights[rows] - sounding.rise_m
        height = float(lowest[np.isfinite(lowest).argmax()])
        return replace(sounding, position=from_sea_level(*place, height), lowest_sea_level_height=height)

    @cached_property
    def filled_vapour_hpa(self) -> Floats:
        """Vapour pressure at every level: exponential between measurements, and none above them."""
        known, level = self.vapour_hpa > 0, -np.log(self.pressure_hpa)
        return np.exp(np.interp(level, level[known], np.log(self.vapour_hpa[known]), right=-30))

    @cached_property
    def rise_m(self) -> Floats:
        """Geopotential height above the lowest level, by the hypsometric equation."""
        virtual = self.temperature_k / (1 - 0.378 * self.filled_vapour_hpa / self.pressure_hpa)
        layers = DRY_GAS_CONSTANT / GRAVITY * (virtual[1:] + virtual[:-1]) / 2 * -np.diff(np.log(self.pressure_hpa))
        return np.append(0, np.cumsum(layers))

    @cached_property
    def column(self) -> Column:
        vapour_over_t = self.filled_vapour_hpa / self.temperature_k
        first, second = (_integral(self.rise_m, v) for v in (vapour_over_t, vapour_over_t / self.temperature_k))
        latitude = to_geodetic(self.position).latitude if np.isfinite(self.position).all() else np.pi / 4
        height = np.nan_to_num(self.lowest_sea_level_height)
        wet_m = 1e-6 * (K2_PRIME * first + K3 * second)
        return Column(
            float(saastamoinen_hydrostatic(self.pressure_hpa[0], latitude, height)),
            wet_m,
            float(np.hypot(_SIGMA_M, _RELATIVE_SIGMA * wet_m)),
            100 * first / (VAPOUR_GAS_CONSTANT * WATER_DENSITY),
            first / second,
        )


def _integral(height: Floats, values: Floats) -> float:
    """Integrate a profile that is exponential within each layer, as water vapour is."""
    fall = np.log(values[:-1] / values[1:]) + 1e-12
    return float(np.sum(np.diff(height) * values[:-1] * -np.expm1(-fall) / fall))
