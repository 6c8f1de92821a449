"""Earth-fixed, geodetic and local coordinates on the WGS 84 ellipsoid."""

from typing import NamedTuple

import erfa
import numpy as np
from scipy.spatial.distance import cdist

from engine.core.arrays import Floats, Values
from engine.core.memo import remembering_last


class Geodetic(NamedTuple):
    latitude: Floats
    longitude: Floats
    height: Floats


def to_cartesian(latitude: Values, longitude: Values, height: Values) -> Floats:
    """Compute Earth-fixed coordinates, shape (..., 3); NaN where any of the three is."""
    with np.errstate(invalid="ignore"):
        position, _ = erfa.ufunc.gd2gc(erfa.WGS84, longitude, latitude, height)

    # z does not depend on the longitude, but x depends on all three.
    position[np.isnan(position[..., 0])] = np.nan
    return position


def to_geodetic(position: Floats) -> Geodetic:
    return Geodetic(*_geodetic(position))


@remembering_last
def _geodetic(position: Floats) -> Floats:
    """Convert to latitude, longitude and height, shape (3, ...)."""
    longitude, latitude, height, _ = erfa.ufunc.gc2gd(erfa.WGS84, position)
    return np.array([latitude, longitude, height])


@remembering_last
def on_ground(position: Floats) -> Floats:
    """Return the points of the ellipsoid below the positions. Horizontal distances are between these."""
    latitude, longitude, _ = to_geodetic(position)
    return to_cartesian(latitude, longitude, 0.0)


def distances_km(a: Floats, b: Floats) -> Floats:
    """Return the straight-line distances between two lists of positions, shape (len(a), len(b))."""
    return cdist(a, b) / 1000


def is_near_surface(position: Floats) -> bool:
    """Tell whether a position could be that of a receiver, on the ground or in an aircraft."""
    return bool(6.33e6 < np.linalg.norm(np.clip(position, -1e8, 1e8)) < 6.41e6)


def local_axes(position: Floats) -> Floats:
    """Return the east, north and up unit vectors as rows, shape (..., 3, 3)."""
    latitude, longitude, _ = to_geodetic(position)
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    sin_lon, cos_lon = np.sin(longitude), np.cos(longitude)

    axes = np.zeros((*np.shape(latitude), 3, 3))
    axes[..., 0, 0] = -sin_lon
    axes[..., 0, 1] = cos_lon
    axes[..., 1, 0] = -sin_lat * cos_lon
    axes[..., 1, 1] = -sin_lat * sin_lon
    axes[..., 1, 2] = cos_lat
    axes[..., 2, 0] = cos_lat * cos_lon
    axes[..., 2, 1] = cos_lat * sin_lon
    axes[..., 2, 2] = sin_lat
    return axes


def look_angles(position: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the azimuth (clockwise from north) and elevation of the target."""
    local = np.einsum("...ij,...j->...i", local_axes(position), target - position)
    east, north, up = np.moveaxis(local, -1, 0)
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


def turned(position: Floats, angle: Values) -> Floats:
    """Return the coordinates in a frame that has turned eastward about the pole by `angle`."""
    x, y, z = np.moveaxis(position, -1, 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], -1)


def extent_km(positions: Floats) -> float:
    """Return the longest distance between two of these places."""
    return float(distances_km(positions, positions).max())
