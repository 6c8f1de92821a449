"""Coasts and borders as one line, for small maps."""

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.boxes import Box
from engine.geodesy.geography import lines

_PIXELS = 500
_MARGIN_DEG = 0.5


def outlines(west: float, east: float, south: float, north: float) -> Floats:
    """Return rows of (longitude, latitude) in degrees in and around a box, with NaN between lines.

    Longitudes are continuous across the box, so they pass 180 where it does.
    """
    box = Box(west, east, south, north)
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([lines("land", box, _PIXELS), gap, lines("borders", box, _PIXELS)])

    # Only rings that are to be filled need what lies far outside, or the cut along 180°.
    low = np.array([west, south]) - _MARGIN_DEG
    high = np.array([east, north]) + _MARGIN_DEG
    is_near = ((points >= low) & (points <= high)).all(axis=1) & (abs(points[:, 0]) % 360 != 180)
    points[~is_near] = np.nan
    return points[is_near | np.roll(is_near, 1)]
