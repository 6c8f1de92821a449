"""Surface weather, and how its departure from the average atmosphere spreads in space and time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Columns, Floats, Texts, labels
from engine.geodesy.frames import on_ground, to_geodetic
from engine.geodesy.time import HOUR

_NEIGHBOURS = 8
_SITE_STRIDE_S = 1e10  # sorts samples by site, then time, in one key


@dataclass
class Weather(Columns):
    """Samples at the sensor. A quantity that was not measured, or an unknown position, is NaN."""

    site: Texts
    time: Floats
    position: Floats  # (samples, 3)
    pressure_hpa: Floats
    temperature_k: Floats
    vapour_hpa: Floats

    @classmethod
    def none(cls) -> "Weather":
        empty = np.zeros(0)
        return cls(np.zeros(0, "U1"), empty, np.zeros((0, 3)), empty, empty, empty)


class Reach(NamedTuple):
    """How fast a measurement stops telling, in units of the quantity's own natural spread."""

    at_sensor: float
    per_km: float
    per_km_of_height: float
    per_hour: float


class Spread(NamedTuple):
    value: Floats
    #: The share of the natural variance that the measurements leave unknown: 1 far from all.
    unknown: Floats
    #: The ellipsoidal height of the sensors that the value comes from.
    sensor_height: Floats


class Anomalies:
    """One quantity's departures from the average, weighted by nearness and fading to none."""

    def __init__(self, weather: Weather, values: Floats, reach: Reach) -> None:
        known = np.isfinite(values)
        weather, self._reach = weather[known], reach
        site = labels(weather.site, *np.round(weather.position.T, -1))
        order = np.lexsort((weather.time, site))
        self._keys = (site * _SITE_STRIDE_S + weather.time)[order]
        self._values = values[known][order]
        positions = weather.position[np.unique(site, return_index=True)[1]]
        self._tree = KDTree(on_ground(positions))
        self._heights = to_geodetic(positions).height

    def at(self, position: Floats, time: Floats) -> Spread:
        """For rows of positions and their times."""
        height = to_geodetic(position).height
        if not len(self._keys):
            return Spread(np.zeros(len(time)), np.ones(len(time)), height)
        count = min(_NEIGHBOURS, len(self._heights))
        distance_m, site = self._tree.query(on_ground(position), list(range(1, count + 1)))
        key = site * _SITE_STRIDE_S + time[:, None]
        after = np.searchsorted(self._keys, key)
        pair = np.clip([after - 1, after], 0, len(self._keys) - 1)
        nearness = 1 / (abs(self._keys[pair] - key) + 1e-3)  # another site's sample gets none
        value = (nearness * self._values[pair]).sum(axis=0) / nearness.sum(axis=0)
        excess = (
            (self._reach.per_km * distance_m / 1000) ** 2
            + (self._reach.per_km_of_height * (self._heights[site] - height[:, None]) / 1000) ** 2
            + (self._reach.per_hour / nearness.sum(axis=0) / HOUR) ** 2
        )
        weight = 1 / (self._reach.at_sensor**2 + excess)
        weight /= weight.sum(axis=1, keepdims=True)
        fade = 1 / (1 + excess.min(axis=1))
        unknown = np.minimum(1 - fade + self._reach.at_sensor**2, 1)
        return Spread(fade * (weight * value).sum(axis=1), unknown, (weight * self._heights[site]).sum(axis=1))
