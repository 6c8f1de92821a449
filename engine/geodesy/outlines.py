"""Coastlines and borders for maps, from Natural Earth's 1:50m countries."""

from functools import cache
from importlib.resources import files

import numpy as np

from engine.core.arrays import Floats


@cache
def _lines() -> Floats:
    with (files("engine.geodesy") / "data" / "outlines.npz").open("rb") as file:
        stored = np.load(file)
        points = np.cumsum(stored["steps_mdeg"], axis=0) / 1000
        return np.insert(points, stored["ends"], np.nan, axis=0)


def outlines(west: float, east: float, south: float, north: float) -> Floats:
    """Rows of (longitude, latitude) in degrees in and around a box, with NaN between lines.

    Longitudes are continuous across the box, so they pass 180 where it does.
    """
    middle, margin = (west + east) / 2, 2.0
    longitude, latitude = _lines().T
    longitude = middle + (longitude - middle + 180) % 360 - 180
    near = (abs(longitude - middle) < min((east - west) / 2 + margin, 175)) & (
        abs(latitude - (south + north) / 2) < (north - south) / 2 + margin
    )
    points = np.where(near[:, None], np.column_stack([longitude, latitude]), np.nan)
    return points[near | np.roll(near, 1)]
