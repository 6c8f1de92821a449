"""Earth-fixed, geodetic and local coordinates on the WGS 84 ellipsoid."""

from typing import NamedTuple

import erfa
import numpy as np
from scipy.spatial.distance import cdist

from engine.core.arrays import Floats, Values


class Geodetic(NamedTuple):
    latitude: Floats
    longitude: Floats
    height: Floats


def to_cartesian(latitude: Values, longitude: Values, height: Values) -> Floats:
    """Earth-fixed coordinates, shape (..., 3); NaN where any of the three is."""
    with np.errstate(invalid="ignore"):
        position = erfa.gd2gc(erfa.WGS84, longitude, latitude, height)
    return position + 0 * position.sum(axis=-1, keepdims=True)


def to_geodetic(position: Floats) -> Geodetic:
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, position)
    return Geodetic(latitude, longitude, height)


def on_ground(position: Floats) -> Floats:
    """The points of the ellipsoid below the positions. Horizontal distances are between these."""
    latitude, longitude, _ = to_geodetic(position)
    return to_cartesian(latitude, longitude, 0.0)


def distances_km(a: Floats, b: Floats) -> Floats:
    """Straight-line distances between two lists of positions, shape (len(a), len(b))."""
    return cdist(a, b) / 1000


def is_near_surface(position: Floats) -> bool:
    """Whether a position could be that of a receiver, on the ground or in an aircraft."""
    return bool(6.33e6 < np.linalg.norm(np.clip(position, -1e8, 1e8)) < 6.41e6)


def local_axes(position: Floats) -> Floats:
    """The east, north and up unit vectors as rows, shape (..., 3, 3)."""
    latitude, longitude, _ = to_geodetic(position)
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)
    east = np.stack([-sin_lon, cos_lon, 0 * sin_lon], -1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], -1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], -1)
    return np.stack([east, north, up], -2)


def look_angles(position: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Azimuth (clockwise from north) and elevation of the target."""
    local = np.einsum("...ij,...j->...i", local_axes(position), target - position)
    east, north, up = np.moveaxis(local, -1, 0)
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


def turned(position: Floats, angle: Values) -> Floats:
    """Coordinates in a frame that has turned eastward about the pole by `angle`."""
    x, y, z = np.moveaxis(position, -1, 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], -1)


def extent_km(positions: Floats) -> float:
    """The longest distance between two of these places."""
    return float(distances_km(positions, positions).max())
