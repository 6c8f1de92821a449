"""What if the network had other stations? A collocation's sigma depends on where they are, not on what they measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.analysis import what_if
from engine.core.arrays import Bools, Floats, rms
from engine.geodesy.frames import to_cartesian
from engine.pipeline.maps import Grid, Map
from engine.prediction.field import Field
from webapp.runs import results
from webapp.runs.models import PredictionRun
from webapp.runs.queries.maps import describe_map, grid_of, station_markers

#: The sites that are tried for the next station are the cells of a grid with this many along its longer side.
_CANDIDATE_CELLS = 18
_FEWEST_CANDIDATES = 10
_SCALE_QUANTILES = (0, 0.98)


def rearranged(
    run: PredictionRun,
    add: Sequence[tuple[float, float]] = (),
    remove: Sequence[str] = (),
    time: float | None = None,
    height: float | None = None,
    cells: int = 48,
    bounds: Any = None,
) -> dict[str, Any]:
    """The total delay's sigma with stations added at (latitude, longitude) or removed, and the best next site."""
    result = results.result_of(run)
    if time is None:
        time = result.middle
    if height is None:
        height = result.summary["map_height"]

    # Stations are added at one of the field's epochs.
    field = result.field_at(time)
    epochs = field.zenith.data.epochs
    epoch = float(epochs[abs(epochs - time).argmin()])

    latitude, longitude = np.radians(np.reshape(add, (-1, 2))).T
    added_positions = to_cartesian(latitude, longitude, height)  # (added, 3)

    # A station of the run may be missing from this time's session, and then there is nothing to remove.
    stations = field.zenith.data.sites[: field.station_count]
    absent = {row["name"] for row in result.summary["stations"]} - set(stations.name.tolist())
    changed_field = what_if.changed(field, epoch, added_positions, [name for name in remove if name not in absent])

    # The sigma with the network as it is, and as it would be.
    grid = grid_of(run, cells=cells, height=height, bounds=bounds)
    changed_map = Map.of(changed_field, grid, epoch)
    sigma_before_m = Map.of(field, grid, epoch)["ztd_sigma"]  # (rows, columns)
    sigma_after_m = changed_map["ztd_sigma"]
    is_counted = _cells_that_count(field, grid)

    # The site at which one more station would help most.
    candidate_grid = grid_of(run, cells=_CANDIDATE_CELLS, height=height, bounds=bounds)
    best_position, gain = what_if.best_site(changed_field, epoch, _candidate_sites(field, candidate_grid))
    best_site = station_markers([""], best_position[None], grid)

    delays = field.zenith.data.delays
    has_data = np.isin(np.arange(len(stations)), delays.site[delays.time == epoch])
    return {
        **describe_map(run, changed_map),
        "values_m": sigma_after_m.round(5).tolist(),
        # The scale is that of the unchanged network, so that a change shows as a change of colour.
        "range_m": np.quantile(sigma_before_m, _SCALE_QUANTILES).round(5).tolist(),
        "sigma_before_mm": round(1000 * rms(sigma_before_m.ravel()[is_counted]), 2),
        "sigma_after_mm": round(1000 * rms(sigma_after_m.ravel()[is_counted]), 2),
        "suggestion": {
            "latitude": best_site["latitude"][0],
            "longitude": best_site["longitude"][0],
            "gain": round(gain, 4),
        },
        "stations": station_markers(stations.name.tolist(), stations.position, grid) | {"has_data": has_data.tolist()},
    }


def _cells_that_count(field: Field, grid: Grid) -> Bools:
    """Mark the cells inside the network, or all of them if none is inside; shape (cells,)."""
    is_inside = field.coverage.inside(grid.positions)
    if is_inside.any():
        return is_inside
    return np.ones_like(is_inside)


def _candidate_sites(field: Field, grid: Grid) -> Floats:
    """Inside the network if it has room: the frame's corners would draw every new station. Shape (sites, 3)."""
    is_inside = field.coverage.inside(grid.positions)
    if is_inside.sum() < _FEWEST_CANDIDATES:
        return grid.positions
    return grid.positions[is_inside]
