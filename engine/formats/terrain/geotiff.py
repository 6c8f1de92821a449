"""Elevation models as GeoTIFF, in any projection."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates

from engine.core.arrays import Floats
from engine.formats.document import Document
from engine.formats.rasters import open_raster
from engine.formats.terrain.heights import MOST_KEPT_CELLS, on_the_surface, thinning
from engine.geodesy.boxes import METRES_PER_DEG
from engine.geodesy.geoid import undulation
from engine.geodesy.map_grid import MapGrid
from engine.geodesy.terrain import Terrain

_CELLS_AT_ONCE = 500_000
#: A resampled model goes on for this many of its cells past its edge, so that no gap opens between two tiles.
_RIM_CELLS = 1.5


def is_tiff(document: Document) -> bool:
    return document.data.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def read_terrain(document: Document) -> Terrain:
    """Read a model as metres above sea level, on a grid of latitude and longitude."""
    with open_raster(document) as raster:
        band = raster.height_band
        if band is None:
            raise document.error(
                "The image is not one band of heights.",
                "Give an elevation model. Of several bands, take its own, for example with gdal_translate -b 1.",
            )

        grid = raster.grid
        _ = grid.box  # which checks the grid
        step_deg = max(grid.transform[0], -grid.transform[4]) if grid.is_in_degrees else grid.pixel_m / METRES_PER_DEG
        stride = thinning(document, grid.shape, step_deg)
        heights_m = raster.heights_m(band, stride)

        grid = _thinned(grid, stride, heights_m.shape)
        if not grid.is_in_degrees:
            grid, heights_m = _in_degrees(grid, heights_m)
        is_ellipsoidal = raster.is_ellipsoidal

    latitude, longitude = grid.places(np.arange(grid.rows)[:, None] + 0.5, np.arange(grid.columns) + 0.5)
    if is_ellipsoidal:
        for rows in _bands(grid):
            heights_m[rows] -= undulation(np.radians(latitude[rows]), np.radians(longitude))

    corner_deg = np.array([longitude[0], latitude[0, 0]])
    return on_the_surface(document, Terrain(heights_m, corner_deg, np.array([grid.transform[0], -grid.transform[4]])))


def _thinned(grid: MapGrid, stride: int, shape: tuple[int, ...]) -> MapGrid:
    """Make the grid of every n-th cell. The first cell keeps its centre."""
    a, b, c, d, e, f = grid.transform
    shift = (1 - stride) / 2
    x_terms = (a * stride, b * stride, c + shift * (a + b))
    y_terms = (d * stride, e * stride, f + shift * (d + e))
    transform = (*x_terms, *y_terms)
    return replace(grid, transform=transform, rows=shape[0], columns=shape[1])


def _in_degrees(source: MapGrid, heights_m: Floats) -> tuple[MapGrid, Floats]:
    """Resample a model bilinearly to latitude and longitude, in cells of about the same size."""
    box = source.box
    north_step_deg = source.pixel_m / METRES_PER_DEG
    east_step_deg = north_step_deg / math.cos(math.radians(np.clip(0, box.south, box.north)))
    cells = np.array([(box.north - box.south) / north_step_deg, (box.east - box.west) / east_step_deg])

    # However a model is turned, this many cells hold it. Only long, thin pixels would ask for more.
    most_cells = min((source.rows + source.columns) ** 2, MOST_KEPT_CELLS)
    cells *= min(math.sqrt(most_cells / cells.prod()), 1)
    rows, columns = np.ceil(cells.clip(max=most_cells)).astype(int).tolist()
    target = MapGrid.filling(box, rows, columns)

    resampled_m = np.full(target.shape, np.nan, np.float32)
    for band in _bands(target):
        centre_rows = np.arange(rows)[band, None] + 0.5
        centre_columns = np.arange(columns) + 0.5
        row, column = source.indices(*target.places(centre_rows, centre_columns))
        is_inside = abs(row - source.rows / 2) < source.rows / 2 + _RIM_CELLS
        is_inside &= abs(column - source.columns / 2) < source.columns / 2 + _RIM_CELLS
        at = [row[is_inside] - 0.5, column[is_inside] - 0.5]
        resampled_m[band][is_inside] = map_coordinates(heights_m, at, order=1, mode="nearest")
    return target, resampled_m


def _bands(grid: MapGrid) -> list[slice]:
    step = max(_CELLS_AT_ONCE // grid.columns, 1)
    return [slice(first, first + step) for first in range(0, grid.rows, step)]
