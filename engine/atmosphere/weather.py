"""Surface weather, and how its departure from the average atmosphere spreads in space and time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Columns, Floats, Ints, Texts, Values, dot, labels
from engine.core.checkpoints import checkpoint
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
    #: What a weather service gives in place of the pressure: that reduced to sea level with the site's temperature
    #: (QFF), and through the standard atmosphere (QNH). `Inputs` carries them back once the height is known.
    sea_level_hpa: Floats = field(default_factory=lambda: np.zeros(0))
    altimeter_hpa: Floats = field(default_factory=lambda: np.zeros(0))
    #: The pressure's error beyond a barometer's own, where it is in doubt or was carried back; else NaN.
    pressure_sigma_hpa: Floats = field(default_factory=lambda: np.zeros(0))
    #: The barometer's height above the ellipsoid, or above sea level, where a file gives that and no position.
    height_m: Floats = field(default_factory=lambda: np.zeros(0))
    altitude_m: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        """A column that was left out is all NaN."""
        for name in ("sea_level_hpa", "altimeter_hpa", "pressure_sigma_hpa", "height_m", "altitude_m"):
            if len(getattr(self, name)) != len(self.site):
                setattr(self, name, np.full(len(self.site), np.nan))

    @classmethod
    def none(cls) -> "Weather":
        empty = np.zeros(0)
        return cls(np.zeros(0, "U1"), empty, np.zeros((0, 3)), empty, empty, empty)


def natural_spread(latitude: Values) -> Floats:
    """The pressure's standard deviation as a share of its mean: 0.4 % in the tropics, and 1.4 % at the poles."""
    return np.asarray(0.004 + 0.01 * np.sin(latitude) ** 2)


class Reach(NamedTuple):
    """How fast a measurement loses its value with distance, height and age, in units of the natural spread."""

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
        self._doubt_hpa = np.nan_to_num(weather.pressure_sigma_hpa)[order]
        positions = weather.position[np.unique(site, return_index=True)[1]]
        self._tree = KDTree(on_ground(positions))
        self._heights = to_geodetic(positions).height

    def at(self, position: Floats, time: Floats) -> Spread:
        """Spread the departures to rows of positions and their times."""
        if not len(self._keys):
            return Spread(np.zeros(len(time)), np.ones(len(time)), to_geodetic(position).height)

        blend = self._blend(position, time)
        unknown = np.minimum(1 - blend.fade + self._reach.at_sensor**2, 1)
        return Spread(blend.value, unknown, blend.sensor_height)

    def pressure_doubt_hpa(self, position: Floats, time: Floats) -> Floats:
        """How much of the barometers' `pressure_sigma_hpa` reaches each point. They are taken to err together."""
        if not self._doubt_hpa.any():
            return np.zeros(len(time))
        return self._blend(position, time).doubt_hpa

    def _blend(self, position: Floats, time: Floats) -> "_Blend":
        """Take the weighted mean of the nearest sites at each point."""
        checkpoint()
        count = min(_NEIGHBOURS, len(self._heights))
        is_one_place = len(position) > 1 and (position == position[0]).all()  # as in a station's series
        places = position[:1] if is_one_place else position
        distance_m, site = self._tree.query(on_ground(places), list(range(1, count + 1)))
        if not is_one_place and len(time) > len(self._heights) and (time == time[0]).all():  # as on a map
            in_time = self._in_time(np.arange(len(self._heights)), time[0])
            age_s, value, doubt_hpa = (of_sites[site] for of_sites in in_time)
        else:
            age_s, value, doubt_hpa = self._in_time(site, time[:, None])

        # The variance that distance, height and age add to each site's word; shape (points, sites).
        above_m = self._heights[site] - to_geodetic(places).height[:, None]
        excess = (self._reach.per_km / 1000 * distance_m) ** 2
        excess += (self._reach.per_km_of_height / 1000 * above_m) ** 2
        excess = excess + (self._reach.per_hour / HOUR * age_s) ** 2

        weight = 1 / (self._reach.at_sensor**2 + excess)
        weight /= weight.sum(axis=1, keepdims=True)
        fade = 1 / (1 + excess.min(axis=1))
        return _Blend(
            value=fade * dot(weight, value),
            doubt_hpa=fade * dot(weight, doubt_hpa),
            sensor_height=dot(weight, self._heights[site]),
            fade=fade,
        )

    def _in_time(self, site: Ints, time: Values) -> tuple[Floats, Floats, Floats]:
        """Each site's age in seconds, value and doubt, from its samples before and after the time."""
        key = site * _SITE_STRIDE_S + time
        after = np.searchsorted(self._keys, key)
        pair = np.clip([after - 1, after], 0, len(self._keys) - 1)
        nearness = 1 / (abs(self._keys[pair] - key) + 1e-3)  # another site's sample gets none

        age_s = 1 / nearness.sum(axis=0)
        value = age_s * (nearness * self._values[pair]).sum(axis=0)
        doubt_hpa = age_s * (nearness * self._doubt_hpa[pair]).sum(axis=0)
        return age_s, value, doubt_hpa


class _Blend(NamedTuple):
    """The samples, combined at each point."""

    value: Floats
    doubt_hpa: Floats
    sensor_height: Floats
    #: The measurements' weight: 1 at a sensor, 0 far from all.
    fade: Floats
