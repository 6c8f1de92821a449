"""What the map page draws: a layer on a coarse lattice at a few heights, which it drapes on the relief."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from engine.atmosphere.background import background_title
from engine.core.arrays import Floats, nullable
from engine.geodesy.boxes import Box, frame
from engine.geodesy.frames import to_cartesian
from engine.geodesy.lattice import Lattice, levels_between
from engine.geodesy.terrain import Mosaic
from engine.geodesy.time import to_iso
from engine.pipeline.maps import Grid, offered_layer
from engine.pipeline.result import Result
from webapp.runs import results
from webapp.runs.queries import colours
from webapp.runs.queries.maps import background_at, drift_over, station_values
from webapp.runs.results import Source
from webapp.runs.terrain import mosaic_of

#: For each detail: about how many predictions a map may take, and the most nodes along its longer side.
DETAILS = {"quick": (2800, 48), "fine": (12_000, 128)}
#: The surface is sampled with this many cells along the longer side, for its range of heights and for the colours.
_SAMPLE_CELLS = 64
#: Two levels serve up to the first range of heights, three up to the second, and four any: each to about 1 mm.
_RELIEF_STEPS_M = (250, 1800)


class _Sample(NamedTuple):
    grid: Grid
    #: In the grid's shape.
    support: Floats


def draw_levels(
    run: Source,
    layer: str = "zwd",
    time: float | None = None,
    bounds: Any = None,
    surface: str | None = None,
    height: float | None = None,
    detail: str = "quick",
    fit: str = "moment",
    forecast: bool = False,
) -> dict[str, Any]:
    """Draw a layer on the ground, or at a height or a level surface. Nodes beyond the network's reach are null."""
    result = results.result_of(run, forecast)
    shown = offered_layer(result, layer)
    time = result.default_time if time is None else time
    field = result.field_at(time)
    box = Box.of(bounds) if bounds else network_frame(result)
    surface = surface or ("terrain" if height is None else "level")
    terrain = mosaic_of(run.dataset) if surface == "terrain" else None

    grid = _sample_grid(result, box, surface, height, terrain)
    sample = _Sample(grid, field.coverage.support(grid.positions).reshape(grid.height.shape))
    lattice = _lattice(box, sample, detail)

    # A level surface has one level, at an ellipsoidal height.
    if grid.ground is None:
        latitude, longitude = np.radians(np.meshgrid(lattice.latitude, lattice.longitude, indexing="ij"))
        nodes = to_cartesian(latitude, longitude, grid.height[0, 0])[None]
    else:
        nodes = lattice.positions

    # Predict where there is support, and at the two nodes beyond that the interpolation reaches.
    support = field.coverage.support(nodes[0].reshape(-1, 3)).reshape(nodes.shape[1:3])
    is_needed = binary_dilation(support > 0, np.ones((3, 3), bool), iterations=2)
    values_m = np.full(nodes.shape[:3], np.nan)
    if is_needed.any():
        values_m[:, is_needed] = shown.at(result, time, nodes[:, is_needed].reshape(-1, 3)).reshape(len(nodes), -1)

    if fit == "run" or shown.classes:
        range_m = colours.fit_run(result, layer, box, surface, height, terrain)
    else:
        heights_m = grid.height if grid.ground is None else grid.ground.heights_m
        range_m = colours.fit_moment(lattice.drape(values_m, grid.latitude, grid.longitude, heights_m), sample.support)

    background = background_at(result, time)
    return {
        **results.origin(run, time),
        "time": to_iso(time),
        "anchor": field.anchor,
        "background": background,
        "background_title": background_title(background),
        "surface": grid.surface,
        **results.about_forecast(run, result, time),
        "drift": drift_over(result, grid, time),
        "layer": layer,
        "latitude": lattice.latitude.round(7).tolist(),
        "longitude": lattice.longitude.round(7).tolist(),
        "levels_m": None if grid.ground is None else lattice.levels_m.tolist(),
        "values_m": nullable(values_m, 5),
        "support": support.round(2).tolist(),
        "range_m": np.round(range_m, 5).tolist(),
        "stations": station_values(result, layer, time, grid),
    }


@lru_cache(results.RESULTS_OPEN)
def network_frame(result: Result) -> Box:
    """Find the frame from the stations' positions, since the bounds of an older run may leave one out."""
    if result.is_model_alone:
        return Box(**result.summary["bounds"])
    return frame(np.array([[row[axis] for axis in "xyz"] for row in result.summary["stations"]]))


@lru_cache(32)
def _sample_grid(result: Result, box: Box, surface: str, height: float | None, terrain: Mosaic | None) -> Grid:
    """Kept, since it is the same for each time of a view."""
    overview = terrain.at_detail(box.sides_deg.max() / _SAMPLE_CELLS) if terrain else None
    return Grid.over(result, cells=_SAMPLE_CELLS, height=height, terrain=overview, bounds=box, surface=surface)


def _lattice(box: Box, sample: _Sample, detail: str) -> Lattice:
    """Choose as many nodes as the time allows: more if the ground is flat or the network fills little of the view."""
    ground = sample.grid.ground
    levels_m: Floats = np.zeros(1)
    if ground is not None:
        low_m, high_m = float(ground.heights_m.min()), float(ground.heights_m.max())
        count = 2 + int(np.searchsorted(_RELIEF_STEPS_M, high_m - low_m))
        levels_m = levels_between(low_m, high_m, count).round(1)

    predictions, most_along = DETAILS[detail]
    needed_cells = binary_dilation(sample.support > 0, np.ones((3, 3), bool), iterations=2).sum()
    along = _SAMPLE_CELLS * np.sqrt(predictions / len(levels_m) / max(needed_cells, 1))
    rows, columns = box.shape(min(along, most_along))
    return Lattice(box, rows + 1, columns + 1, levels_m)
