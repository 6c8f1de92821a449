"""Elevation models: one file's, and a mosaic of many."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from engine.core.arrays import Floats
from engine.geodesy.boxes import Box

#: A tile's overview has about this many cells a side.
_OVERVIEW_SIDE = 240


@dataclass(eq=False)
class Terrain:
    """Heights above sea level, north row first; NaN where the model has none."""

    heights_m: Floats
    #: The centre of the north-west cell and the size of a cell, each as longitude and latitude in degrees.
    corner_deg: Floats
    step_deg: Floats

    @property
    def box(self) -> Box:
        """The terrain's bounds, to the outer edges of its cells."""
        rows, columns = self.heights_m.shape
        west = float(self.corner_deg[0] - self.step_deg[0] / 2)
        north = float(self.corner_deg[1] + self.step_deg[1] / 2)
        return Box(west, west + columns * float(self.step_deg[0]), north - rows * float(self.step_deg[1]), north)

    def at(self, latitude: Floats, longitude: Floats) -> Floats:
        """Interpolate the heights bilinearly, at angles in radians. They are NaN outside the model."""
        box = self.box
        column = (np.degrees(longitude) - box.west + 1e-9) % 360 / self.step_deg[0] - 0.5
        row = (box.north - np.degrees(latitude)) / self.step_deg[1] - 0.5

        # The edges count as inside, so that no gap opens between two tiles.
        rows, columns = self.heights_m.shape
        inside = (row > -0.501) & (row < rows - 0.499) & (column < columns - 0.499)
        return np.where(inside, map_coordinates(self.heights_m, [row, column], order=1, mode="nearest"), np.nan)


@dataclass(eq=False)
class Tile:
    """What a mosaic keeps of one model: a small copy for wide views, and the means to read the whole."""

    overview: Terrain
    #: The whole model's cell, from south to north.
    step_deg: float
    read: Callable[[], Terrain]

    @classmethod
    def of(cls, terrain: Terrain, read: Callable[[], Terrain] | None = None) -> "Tile":
        """Make a tile with an overview. Given a way to read the model again, the tile does not keep it in memory."""
        box = terrain.box
        rows, columns = (min(side, _OVERVIEW_SIDE) for side in terrain.heights_m.shape)
        latitude, longitude = box.centres(rows, columns)
        heights_m = terrain.at(*np.radians(np.meshgrid(latitude[::-1], longitude, indexing="ij")))
        overview = Terrain(
            _with_rim(heights_m).astype(np.float32),
            corner_deg=np.array([longitude[0], latitude[-1]]),
            step_deg=np.array([(box.east - box.west) / columns, (box.north - box.south) / rows]),
        )
        return cls(overview, float(terrain.step_deg[1]), read or (lambda: terrain))


def _with_rim(heights_m: Floats) -> Floats:
    """Fill the voids next to heights. Interpolation widens each void, which would part tiles with slanting edges."""
    is_void = np.isnan(heights_m)
    if is_void.all() or not is_void.any():
        return heights_m
    distance, nearest = distance_transform_edt(is_void, return_indices=True)
    return np.where(distance < 2, heights_m[tuple(nearest)], np.nan)


class Mosaic:
    """Any number of elevation models as one. Where they overlap the finer counts, or else the later one."""

    def __init__(self, tiles: Iterable[Tile]) -> None:
        latest_first = list(tiles)[::-1]
        self.tiles = sorted(latest_first, key=lambda tile: round(tile.step_deg, 7))

    @classmethod
    def of(cls, models: Iterable[Terrain]) -> "Mosaic":
        return cls(Tile.of(model) for model in models)

    @property
    def box(self) -> Box:
        """The box around all the tiles."""
        boxes = np.array([tile.overview.box for tile in self.tiles])
        west = self.tiles[0].overview.box.beside(boxes[:, 0])
        east = west + boxes[:, 1] - boxes[:, 0]
        return Box(
            west=float(west.min()),
            east=float(min(east.max(), west.min() + 360)),
            south=max(float(boxes[:, 2].min()), -90.0),
            north=min(float(boxes[:, 3].max()), 90.0),
        )

    def at_detail(self, detail_deg: float) -> "Mosaic":
        """Prepare the mosaic for pixels of this size: overviews stand in for the tiles where they are fine enough."""
        tiles = []
        for tile in reversed(self.tiles):
            is_enough = tile.overview.step_deg[1] <= detail_deg
            tiles.append(replace(tile, read=partial(getattr, tile, "overview")) if is_enough else tile)
        return Mosaic(tiles)

    def on_grid(self, latitude: Floats, longitude: Floats) -> Floats:
        """Return the heights at axes in degrees, shape (latitudes, longitudes); NaN where no tile has one.

        A tile is read only if it has a part in the answer.
        """
        heights_m = np.full((len(latitude), len(longitude)), np.nan)
        for tile in self.tiles:
            box = tile.overview.box
            rows = (latitude >= box.south - 1e-9) & (latitude <= box.north + 1e-9)
            columns = (longitude - box.west + 1e-9) % 360 <= box.east - box.west + 2e-9
            block = np.ix_(rows, columns)
            is_open = np.isnan(heights_m[block])
            if not is_open.any():
                continue

            tile_m = tile.read().at(*np.radians(np.meshgrid(latitude[rows], longitude[columns], indexing="ij")))
            heights_m[block] = np.where(is_open, tile_m, heights_m[block])
        return heights_m

    def at(self, latitude: Floats, longitude: Floats) -> Floats:
        """Return the heights at places in degrees; NaN where no tile has one. Only the tiles needed are read."""
        heights_m = np.full(latitude.shape, np.nan)
        south, north = latitude.min(), latitude.max()
        for tile in self.tiles:
            box = tile.overview.box
            if box.south > north or box.north < south:
                continue

            is_open = np.isnan(heights_m) & (latitude >= box.south - 1e-9) & (latitude <= box.north + 1e-9)
            is_open &= (longitude - box.west + 1e-9) % 360 <= box.east - box.west + 2e-9
            if is_open.any():
                heights_m[is_open] = tile.read().at(np.radians(latitude[is_open]), np.radians(longitude[is_open]))
        return heights_m
