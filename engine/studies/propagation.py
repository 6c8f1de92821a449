"""Emardson's error model of network RTK, propagated to a rover's position."""

from dataclasses import dataclass

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.atmosphere.mapping import niell_wet
from engine.core.arrays import Floats
from engine.geodesy.constants import EARTH_GM, EARTH_ROTATION
from engine.geodesy.frames import turned
from engine.geodesy.time import DAY
from engine.gnss.systems import CONSTELLATIONS

#: The weight of L1; that of L2 is one less this (his 8, 13 and 14).
COMBINATIONS = {"L1": 1.0, "L3": CONSTELLATIONS["G"].ionosphere_free[0], "La": 0.61, "Lo": 1.73}
_IONOSPHERE_HZ2, _LAYER_KM = 2.64e11, 400.0
STRUCTURE_CONSTANT = 5.57e-15
STRUCTURE_EXPONENT = 0.9
_WET_LAYER_M = 1000.0
_LOCAL_M = (0.0021, 0.0026)
_LEVELS = 6
#: Planes, satellites in each, inclination and radius in km. The paper gives no counts: 2008 is taken as 30
#: GPS and 14 GLONASS satellites, and the future as 30, 24, 27 and 27.
_GPS, _GALILEO = (6, 5, 55.0, 26_560), (3, 9, 56.0, 29_600)
FLEETS = {
    "2008": (_GPS, (2, 7, 64.8, 25_510)),
    "future": (_GPS, (3, 8, 64.8, 25_510), _GALILEO, (3, 9, 55.0, 27_900)),
    "gps": (_GPS,),
    "gps_galileo": (_GPS, _GALILEO),
}


def fleet_positions(name: str, epochs: int = 48) -> Floats:
    """Circular orbits over two weeks, shape (epochs, satellites, 3)."""
    time = np.arange(epochs)[:, None] * (14 * DAY + 3600) / epochs
    positions = []
    for number, (planes, slots, inclination, radius_km) in enumerate(FLEETS[name]):
        plane, slot = np.divmod(np.arange(planes * slots), slots)
        along = (
            2 * np.pi * (slot + plane / planes) / slots + number + np.sqrt(EARTH_GM / (1000 * radius_km) ** 3) * time
        )
        tilt = np.radians(inclination)
        in_plane = (
            1000 * radius_km * np.stack([np.cos(along), np.sin(along) * np.cos(tilt), np.sin(along) * np.sin(tilt)], -1)
        )
        positions.append(turned(in_plane, EARTH_ROTATION * time - 2 * np.pi * plane / max(planes, 3) - number))
    return np.concatenate(positions, axis=1)


@dataclass
class Layout:
    """References around a rover at the origin."""

    east_north_m: Floats

    @classmethod
    def triangles(cls, spacing_km: float) -> "Layout":
        """His Figure 1: an inner and an outer triangle."""
        angle = np.arange(6) * np.pi / 3
        distance = 1000 * spacing_km / np.sqrt(3) * np.tile([1, 2], 3)
        return cls(distance[:, None] * np.column_stack([np.sin(angle), np.cos(angle)]))

    @property
    def weights(self) -> Floats:
        """By inverse distance, which gives his 2/9 and 1/9."""
        nearness = 1 / (np.linalg.norm(self.east_north_m, axis=1) + 1.0)
        return nearness / nearness.sum()

    @property
    def spacing_m(self) -> float:
        """That of the triangles whose references are as far away on the weighted average."""
        return float(self.weights @ np.linalg.norm(self.east_north_m, axis=1) * 3 * np.sqrt(3) / 4)


def troposphere(layout: Layout, azimuth: Floats, elevation: Floats, latitude: float) -> Floats:
    """The covariance of rover less interpolated references between the rays: his 11 and 12 for a weighted network."""
    places = np.vstack([[0, 0], layout.east_north_m])
    weights = np.append(1, -layout.weights)
    height = (np.arange(_LEVELS) + 0.5) / _LEVELS * _WET_LAYER_M
    ray = np.column_stack(
        [np.sin(azimuth) / np.tan(elevation), np.cos(azimuth) / np.tan(elevation), np.ones(len(azimuth))]
    )
    points = (ray[:, None] * height[:, None]).reshape(-1, 3).astype(np.float32)
    apart = points[:, None] - points
    # Between different stations the rays' own offsets hardly count, so the verticals stand for them.
    within = (
        (np.linalg.norm(apart, axis=-1) ** STRUCTURE_EXPONENT)
        .reshape(len(ray), _LEVELS, len(ray), _LEVELS)
        .mean(axis=(1, 3))
    )
    level = np.linalg.norm(places[:, None] - places, axis=-1)
    between = (np.hypot(level[..., None], (height[:, None] - height).ravel()) ** STRUCTURE_EXPONENT).mean(axis=-1) * (
        1 - np.eye(len(places))
    )
    structure = weights @ between @ weights + (weights**2).sum() * within
    mapping = niell_wet(elevation, latitude)
    return -STRUCTURE_CONSTANT * _WET_LAYER_M**2 / 2 * structure * np.outer(mapping, mapping)


def zenith_variance(layout: Layout, latitude: float) -> float:
    """Of the zenith delay at the rover less that interpolated from faultless references: one ray, straight up."""
    return float(troposphere(layout, np.zeros(1), np.array([np.pi / 2]), latitude)[0, 0])


def ray_covariances(layout: Layout, azimuth: Floats, elevation: Floats, latitude: float) -> Floats:
    """Of the ionosphere on L1, the troposphere, and local effects of unit size; shape (3, rays, rays)."""
    ionosphere = (
        _IONOSPHERE_HZ2
        * layout.spacing_m
        / CONSTELLATIONS["G"].frequencies_hz[0] ** 2
        * thin_shell_mapping(elevation, _LAYER_KM)
    )
    return np.array(
        [np.diag(ionosphere**2), troposphere(layout, azimuth, elevation, latitude), np.diag(np.sin(elevation) ** -2.0)]
    )


def estimator(azimuth: Floats, elevation: Floats) -> Floats:
    """From the rays' errors to east, north and up, with a clock and weights of sin E (his 18)."""
    flat = np.cos(elevation)
    design = np.column_stack([-flat * np.sin(azimuth), -flat * np.cos(azimuth), -np.sin(elevation), np.ones(len(flat))])
    weighted = design.T * np.sin(elevation)
    return np.linalg.solve(weighted @ design, weighted)[:3]


def propagate(layout: Layout, azimuth: Floats, elevation: Floats, latitude: float, mask: float) -> Floats:
    """Each source's mean variance, horizontal and vertical, shape (3, 2); NaN with too few satellites.

    The angles have the shape (epochs, satellites).
    """
    variances = []
    for own_azimuth, own_elevation in zip(azimuth, elevation, strict=True):
        if (used := own_elevation >= mask).sum() >= 5:
            gain = estimator(own_azimuth[used], own_elevation[used])
            east, north, up = np.einsum(
                "ai,kij,aj->ak", gain, ray_covariances(layout, own_azimuth[used], own_elevation[used], latitude), gain
            )
            variances.append(np.column_stack([east + north, up]))
    return np.mean(variances, axis=0) if len(variances) > len(azimuth) / 2 else np.full((3, 2), np.nan)


def combined(variances: Floats, weight: float) -> Floats:
    """The three sources' variances for a combination with this weight on L1."""
    first, second = CONSTELLATIONS["G"].frequencies_hz
    ionosphere = weight + (1 - weight) * (first / second) ** 2
    local = (weight * _LOCAL_M[0]) ** 2 + ((1 - weight) * _LOCAL_M[1]) ** 2
    return variances * np.array([ionosphere**2, 1.0, local])[:, None]


def best_weight(variances: Floats) -> float:
    """The vertical variance is a parabola in the weight."""
    low, middle, high = (combined(variances, weight)[:, 1].sum() for weight in (0.0, 1.0, 2.0))
    return float(1 - (high - low) / (2 * (high - 2 * middle + low)))
