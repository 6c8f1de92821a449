"""What the readers of elevation models share: which cells are kept, and which values are heights."""

import math

import numpy as np

from engine.core.arrays import Floats
from engine.formats.document import Document
from engine.geodesy.sea import flood
from engine.geodesy.terrain import Terrain

#: The possible heights, from below the Dead Sea to above Everest. Anything else marks a void.
HEIGHT_RANGE_M = (-500, 9000)
_DEEPEST_SEA_M = -11_000
#: Files that do not declare their voids mark them with these.
USUAL_VOIDS = (-999, -9999, -32767, -32768)
#: A model is thinned to about this many cells a side, but not past the 3″ (90 m) that InSAR corrections need.
_KEPT_SIDE = 2000
_NEEDED_STEP_DEG = 3 / 3600
MOST_KEPT_CELLS = 64_000_000


def to_terrain(
    document: Document, values: np.ndarray, corner_deg: Floats, step_deg: Floats, no_data: float = math.nan
) -> Terrain:
    """Make terrain from a file's values, north row first. The corner is the centre of the north-west cell."""
    stride = thinning(document, values.shape, step_deg.max())
    heights_m = values[::stride, ::stride].astype(np.float32)
    heights_m[np.isin(heights_m, (no_data, *USUAL_VOIDS))] = np.nan
    return on_the_surface(document, Terrain(heights_m, corner_deg, step_deg * stride))


def thinning(document: Document, shape: tuple[int, ...], step_deg: float) -> int:
    """Choose the n for keeping every n-th cell of a model that is finer than any map."""
    stride_for_side = math.ceil(max(shape) / _KEPT_SIDE)
    stride_for_detail = math.floor(1.001 * _NEEDED_STEP_DEG / step_deg)
    stride_for_memory = math.ceil(math.sqrt(math.prod(shape) / MOST_KEPT_CELLS))
    stride = max(min(stride_for_side, stride_for_detail), stride_for_memory)
    if stride > max(stride_for_detail, 1):
        kept_arcsec = 3600 * stride * step_deg
        document.note(f"The model is large, so it is thinned to {kept_arcsec:.0f}″. Send it as tiles to keep it whole.")
    return stride


def on_the_surface(document: Document, terrain: Terrain) -> Terrain:
    """Raise a model's sea floor to the surface, and make voids of the values that are no heights, in place."""
    rows, columns = terrain.heights_m.shape
    latitude = terrain.corner_deg[1] - terrain.step_deg[1] * np.arange(rows)[:, None]
    longitude = terrain.corner_deg[0] + terrain.step_deg[0] * np.arange(columns)

    impossible = keep_surface(terrain.heights_m, latitude, longitude)
    if impossible > terrain.heights_m.size / 100:
        document.warn(
            f"{100 * impossible / terrain.heights_m.size:.0f} % of the values are no heights of land in metres, and "
            "are left out. If they have another unit or a scale, declare it in the file."
        )
    return terrain


def keep_surface(heights_m: Floats, latitude: Floats, longitude: Floats) -> int:
    """Flood the sea floor, and put NaN for impossible heights, in place. Returns how many those were."""
    heights_m[heights_m < _DEEPEST_SEA_M] = np.nan
    flood(heights_m, latitude, longitude)

    is_impossible = (heights_m <= HEIGHT_RANGE_M[0]) | (heights_m >= HEIGHT_RANGE_M[1])
    heights_m[is_impossible] = np.nan
    return int(is_impossible.sum())
