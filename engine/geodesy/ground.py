"""The height of the ground anywhere: the user's terrain where there is one, and else the bundled ETOPO5."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.numpy_files import bundled_arrays
from engine.geodesy.boxes import METRES_PER_DEG
from engine.geodesy.geography import is_land
from engine.geodesy.lattice import cubic
from engine.geodesy.sea import sea_surface_m
from engine.geodesy.terrain import Mosaic, Terrain

_CELLS_PER_DEG = 12
#: A stored code c is a height of c |c| / 9 metres.
_CODES_PER_ROOT_M = 3
#: The height of land that is too small for the bundled cells, such as an islet or a spit.
_LOWEST_SHORE_M = 2.0
#: For scattered places the bundled terrain is tabulated at 220 m, or in so many cells along a side.
_FINE_STEP_DEG = 0.002
_MOST_FINE_CELLS = 2000
_BUNDLED = "the bundled terrain (ETOPO5, in cells of 9 km)"


@dataclass
class Ground:
    """The ground on a grid with ascending axes in degrees. The arrays have the shape (latitudes, longitudes)."""

    latitude: Floats
    longitude: Floats
    #: The heights above sea level. Over the sea they are those of its surface.
    heights_m: Floats
    #: Where the bundled terrain gave the height of land, and where the user's gave any.
    is_bundled: Bools
    is_uploaded: Bools
    #: The same heights, but with no step at the coast of the bundled terrain.
    _smooth_m: Floats

    @classmethod
    def on_grid(cls, latitude: Floats, longitude: Floats, terrain: Terrain | Mosaic | None = None) -> "Ground":
        mosaic = Mosaic.of([terrain]) if isinstance(terrain, Terrain) else terrain or Mosaic([])
        uploaded_m = mosaic.on_grid(latitude, longitude)
        is_uploaded = np.isfinite(uploaded_m)

        on_land = is_land(latitude, longitude)
        uploaded_m = _above_the_sea(uploaded_m, on_land, latitude[:, None], longitude)
        if is_uploaded.all():
            return cls(latitude, longitude, uploaded_m, ~is_uploaded, is_uploaded, uploaded_m)

        smooth_m = np.where(is_uploaded, uploaded_m, _bundled(latitude, longitude))
        heights_m = np.where(is_uploaded | on_land, smooth_m, 0.0)
        return cls(latitude, longitude, heights_m, on_land & ~is_uploaded, is_uploaded, smooth_m)

    @property
    def description(self) -> str:
        return describe(int(self.is_uploaded.sum()), int(self.is_bundled.sum()))

    def shading(self) -> Floats:
        """Shade the relief, lit from the north-west: from −1 in full shadow to 1 in full light."""
        north_m = np.gradient(self.latitude)[:, None] * METRES_PER_DEG
        east_m = (self.longitude[1] - self.longitude[0]) * METRES_PER_DEG * np.cos(np.radians(self.latitude))[:, None]
        rise_north, rise_east = np.gradient(self._smooth_m.astype(np.float32))
        facing_light = (rise_east / east_m - rise_north / north_m) / np.sqrt(2)

        # Coarse cells flatten the slopes, so these are exaggerated more.
        cell_m = np.where(self.is_uploaded, north_m, np.maximum(north_m, METRES_PER_DEG / _CELLS_PER_DEG / 2))
        exaggeration = 1.5 + np.sqrt(cell_m / 40)
        return np.where(self.is_uploaded | self.is_bundled, np.tanh(exaggeration * facing_light), 0.0)


def ground_at(latitude: Floats, longitude: Floats, terrain: Mosaic | None) -> tuple[Floats, Bools, Bools]:
    """Find the ground at scattered places in degrees, as `Ground` does on a grid.

    Returns the heights above sea level, and where the user's terrain and the bundled one gave them.
    """
    latitude, longitude = latitude.astype(float), longitude.astype(float)
    uploaded_m = (terrain or Mosaic([])).at(latitude, longitude)
    is_uploaded = np.isfinite(uploaded_m)
    if (uploaded_m >= 0).all():
        return uploaded_m, is_uploaded, ~is_uploaded

    # The bundled terrain and coast are coarse, so each place takes the nearest cell of a grid around them all.
    axes, nearest = [], []
    for degrees in (latitude, longitude):
        step_deg = max(_FINE_STEP_DEG, float(np.ptp(degrees)) / _MOST_FINE_CELLS)
        cell = np.rint(degrees / step_deg).astype(int)
        axes.append(np.arange(cell.min(), cell.max() + 1) * step_deg)
        nearest.append(cell - cell.min())
    bundled = Ground.on_grid(axes[0], axes[1])
    on_land = bundled.is_bundled[tuple(nearest)]

    uploaded_m = _above_the_sea(uploaded_m, on_land, latitude, longitude)
    heights_m = np.where(is_uploaded, uploaded_m, bundled.heights_m[tuple(nearest)])
    return heights_m, is_uploaded, on_land & ~is_uploaded


def _above_the_sea(heights_m: Floats, on_land: Bools, latitude: Floats, longitude: Floats) -> Floats:
    """Raise the heights at sea to its surface: some models go on to the sea floor, and the air ends above it."""
    return np.where(on_land, heights_m, np.maximum(heights_m, sea_surface_m(latitude, longitude)))


def describe(uploaded_cells: int, bundled_cells: int) -> str:
    """Say where the heights of a map come from, given the count of its cells from each source."""
    if not uploaded_cells:
        return f"the ground, from {_BUNDLED}"
    if not bundled_cells:
        return "the ground, from the uploaded terrain"

    share = min(max(bundled_cells / (uploaded_cells + bundled_cells), 0.01), 0.99)
    return f"the ground, from the uploaded terrain, and for {100 * share:.0f} % of it from {_BUNDLED}"


@cache
def _codes() -> np.ndarray:
    """Load the bundled cells of 5′: rows from 90° S, and columns from 180° W."""
    (steps,) = bundled_arrays("engine.geodesy", "terrain.npz", "code_steps")
    return np.cumsum(steps, axis=1, dtype=np.int16)


def _bundled(latitude: Floats, longitude: Floats) -> Floats:
    """Return the height that land would have at each place of the grid."""
    codes = _codes()
    row = (latitude + 90) * _CELLS_PER_DEG - 0.5
    column = (longitude + 180) * _CELLS_PER_DEG - 0.5

    # The cells around the grid, which may lie across 180°.
    rows = np.arange(int(row[0]) - 2, int(row[-1]) + 4)
    columns = np.arange(int(column[0]) - 3, int(column[-1]) + 4)
    held_rows = rows.clip(0, len(codes) - 1)
    wrapped_columns = columns % codes.shape[1]
    block = codes[np.ix_(held_rows, wrapped_columns)].astype(np.float32)
    cells_m = block * abs(block) / _CODES_PER_ROOT_M**2
    heights_m = cubic(cubic(cells_m, column - columns[0], axis=1), row - rows[0], axis=0)

    # The spline swings below zero at the foot of a mountain. Only a true depression may lie so low.
    nearest_m = cells_m[np.ix_(np.rint(row).astype(int) - rows[0], np.rint(column).astype(int) - columns[0])]
    return np.maximum(heights_m, np.where(nearest_m < 0, nearest_m, _LOWEST_SHORE_M))
