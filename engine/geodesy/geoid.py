"""The EGM96 geoid (NGA and NASA), which separates ellipsoidal from sea-level height."""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from engine.core.arrays import Floats, Values
from engine.core.numpy_files import bundled_arrays
from engine.geodesy.frames import to_cartesian, to_geodetic

STEP_DEG = 0.5


@cache
def _grid() -> Floats:
    """Return the undulation in metres: rows from 90° S, columns from 180° W to 180° E inclusive."""
    (undulation_dm,) = bundled_arrays("engine.geodesy", "geoid.npz", "undulation_dm")
    return undulation_dm / 10


def undulation(latitude: Values, longitude: Values) -> Floats:
    """Return the height of sea level above the ellipsoid: good to about a metre, or 0.3 mm of delay."""
    row, column = np.broadcast_arrays(np.degrees(latitude) + 90, (np.degrees(longitude) + 180) % 360)
    at = np.array([row.ravel(), column.ravel()]) / STEP_DEG
    return map_coordinates(_grid(), at, order=1, mode="nearest").reshape(row.shape)


def above_sea_level(position: Floats) -> Floats:
    latitude, longitude, height = to_geodetic(position)
    return height - undulation(latitude, longitude)


def from_sea_level(latitude: Values, longitude: Values, sea_level_height: Values) -> Floats:
    """Compute Earth-fixed coordinates of points whose heights are above sea level; NaN where any part is."""
    known = np.isfinite(np.add(latitude, longitude))
    geoid = undulation(np.where(known, latitude, 0), np.where(known, longitude, 0))
    return to_cartesian(latitude, longitude, sea_level_height + geoid)
