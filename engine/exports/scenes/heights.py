"""Check a geometry's heights against the known terrain, since any raster of one band passes for heights."""

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.ground import Ground
from engine.geodesy.terrain import Mosaic

_CELLS_ALONG = 100
_MARGIN_DEG = 0.01
#: The wrong height reference shifts a scene by up to this, which is the geoid's greatest height.
_SHIFT_M = 100.0
#: A valley may lie below the mean of a 9 km cell by about this share of its height.
_VALLEY_SHARE = 0.3
#: Terrain that varies by more than this is hilly, and terrain above it is well clear of the sea.
_CLEAR_M = 50.0
#: Coarse terrain is smoother than the ground. So true heights do not have as little as this share of its relief,
#: nor does as much as this share of them lie below the sea where it is clear of it.
_PLAIN_SHARE = 0.25


def height_warnings(latitude: Floats, longitude: Floats, heights_m: Floats, terrain: Mosaic | None) -> list[str]:
    """Warn if heights above sea level, at places in degrees, are plainly not those of the ground."""
    known_m = _known_m(latitude, longitude, terrain)
    tolerance_m = _SHIFT_M + max(known_m.std(), _VALLEY_SHARE * np.median(known_m))

    is_shifted = abs(np.median(heights_m - known_m)) > tolerance_m
    is_flat = known_m.std() > _CLEAR_M and heights_m.std() < _PLAIN_SHARE * known_m.std()
    is_sunken = np.mean((heights_m < 0) & (known_m > _CLEAR_M)) > _PLAIN_SHARE
    if not (is_shifted or is_flat or is_sunken):
        return []
    return [
        f"The geometry's heights are mostly from {_range(heights_m)}, but the known terrain there is from "
        f"{_range(known_m)}. Check that the file holds heights in metres, and not a phase or an angle."
    ]


def _known_m(latitude: Floats, longitude: Floats, terrain: Mosaic | None) -> Floats:
    """Give each place the height of the nearest cell of a coarse grid around them all."""
    axes, nearest = [], []
    for degrees in (latitude, longitude):
        axis = np.linspace(degrees.min() - _MARGIN_DEG, degrees.max() + _MARGIN_DEG, _CELLS_ALONG)
        axes.append(axis)
        nearest.append(np.rint((degrees - axis[0]) / (axis[1] - axis[0])).astype(int))

    coarse_terrain = terrain.at_detail(np.inf) if terrain else None
    ground = Ground.on_grid(axes[0], axes[1], coarse_terrain)
    return ground.heights_m[tuple(nearest)]


def _range(heights_m: Floats) -> str:
    low_m, high_m = np.percentile(heights_m, [5, 95])
    return f"{low_m:,.0f} to {high_m:,.0f} m"
