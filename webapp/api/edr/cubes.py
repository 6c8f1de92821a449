"""The answer to a `cube` query: its axes, its limits, and its values as CoverageJSON."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from django.conf import settings

from engine.core.arrays import Floats
from engine.core.checkpoints import announce
from engine.core.errors import InputError, counted
from engine.geodesy.boxes import Box
from engine.pipeline.maps import LEAST_SHARE_IN_NETWORK
from webapp.api.edr import coverages
from webapp.api.edr.sampling import Selection, grid_on, ground_warnings, sample
from webapp.runs.terrain import mosaic_of

#: The positions along the box's longer side, unless a resolution is given.
_USUAL_POSITIONS = 32
#: These limits keep a request to about a minute. A point is one place at one time.
_MOST_MAPS = 2000
_MOST_POINTS = 2_000_000
#: CoverageJSON is made in memory, so it has at most this many values of all parameters together.
_MOST_VALUES = 2_000_000
_SMALLER_CUBE = "Give a shorter datetime, a longer step in minutes, fewer heights, or a lower resolution-x and -y."


class Axes(NamedTuple):
    """A cube's axes of space, in degrees and metres. Longitudes run on past 180. With no heights, it is the ground."""

    latitude: Floats
    longitude: Floats
    heights_m: Floats | None

    @property
    def levels(self) -> list[float | None]:
        """The height of each map of one time, where None is the ground."""
        return [None] if self.heights_m is None else self.heights_m.tolist()


def axes_of(asked: Mapping[str, Any]) -> Axes:
    """Lay out the axes. As the standard says, they include the edges of the box, and `z` overrules its heights."""
    box, heights_of_box = asked["bbox"]
    heights = asked.get("z") or heights_of_box
    heights_m = heights.values_m if heights else None
    if levels := asked.get("resolution_z"):
        if not (heights and heights.is_range):
            raise InputError("resolution-z divides a range of heights.", "Give one, as z=0/2000, or leave it out.")
        heights_m = np.unique(np.linspace(heights.values_m[0], heights.values_m[-1], levels))

    rows, columns = _shape(box, asked.get("resolution_y"), asked.get("resolution_x"))
    return Axes(np.linspace(box.south, box.north, rows), np.linspace(box.west, box.east, columns), heights_m)


def box_warnings(axes: Axes, extent: Box) -> list[str]:
    """Warn of a cube that has little to do with the network."""
    longitude = extent.beside(axes.longitude)
    rows_inside = (axes.latitude >= extent.south) & (axes.latitude <= extent.north)
    columns_inside = (longitude >= extent.west) & (longitude <= extent.east)
    if rows_inside.mean() * columns_inside.mean() >= LEAST_SHARE_IN_NETWORK:
        return []
    return ["The cube lies mostly outside the network. Check that the bbox is west, south, east and north."]


def check_size(selection: Selection, axes: Axes) -> None:
    """Raise InputError if a cube is too large to be predicted while the request waits, in any format.

    The size of any other is announced.
    """
    maps = len(selection.times) * len(axes.levels)
    points = _count_points(selection, axes)
    if maps > _MOST_MAPS or points > _MOST_POINTS:
        raise InputError(
            f"The cube has {points:,} points in {counted(maps, 'map')}. "
            f"The limits are {_MOST_POINTS:,} points and {_MOST_MAPS:,} maps.",
            f"{_SMALLER_CUBE} Or POST to /api/v1/exports/ with the format netcdf, which is written in the background.",
        )
    announce(points)


def as_coverage(selection: Selection, axes: Axes, names: Sequence[str]) -> dict[str, Any]:
    values = _count_points(selection, axes) * len(names)
    if values > _MOST_VALUES:
        raise InputError(
            f"The cube has {values:,} values, and the limit of CoverageJSON is {_MOST_VALUES:,}.",
            f"{_SMALLER_CUBE} Or name fewer parameters, or ask for f=NetCDF4.",
        )

    terrain = mosaic_of(selection.record.dataset) if axes.heights_m is None else None
    grids = [grid_on(axes.latitude, axes.longitude, height_m, terrain) for height_m in axes.levels]
    samples = sample(selection, np.concatenate([grid.positions for grid in grids]), names)
    samples.warnings += ground_warnings(grids)
    return coverages.grid(samples, grids[0], axes.heights_m)


def _shape(box: Box, rows: int | None, columns: int | None) -> tuple[int, int]:
    """Choose the counts that were not given, so that the cells are about square."""
    north_deg, east_deg = box.sides_deg.clip(1e-9)
    if rows and not columns:
        columns = _count_across(rows, east_deg / north_deg)
    if columns and not rows:
        rows = _count_across(columns, north_deg / east_deg)
    return (rows, columns) if rows and columns else box.shape(_USUAL_POSITIONS)


def _count_across(along_other_side: int, ratio: float) -> int:
    return int(np.clip(round((along_other_side - 1) * ratio) + 1, 2, settings.LIMITS["grid_side"]))


def _count_points(selection: Selection, axes: Axes) -> int:
    return len(selection.times) * len(axes.levels) * len(axes.latitude) * len(axes.longitude)
