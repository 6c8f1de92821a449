"""Maps, series and what-ifs of a stored run, as plain values for the API and the pages."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from engine.analysis import what_if
from engine.core.arrays import Floats, nullable, rms
from engine.core.errors import InputError, quoted
from engine.geodesy.frames import to_cartesian, to_geodetic
from engine.geodesy.outlines import outlines
from engine.geodesy.terrain import Terrain
from engine.geodesy.time import to_iso
from engine.gnss.points import Points
from engine.gnss.systems import satellite_label
from engine.pipeline.maps import LAYERS, Grid, Map
from engine.pipeline.result import Result
from engine.prediction.field import Prediction
from webapp.runs import results
from webapp.runs.models import PredictionRun

CELLS = 64
_RANGE_EPOCHS = 6
_RANGE_CELLS = 16
_CANDIDATE_CELLS = 18
_SERIES_POINTS = 400


def _grid(run: PredictionRun, cells: int, height: float | None, bounds: Any = None) -> Grid:
    return Grid.over(results.result_of(run), cells, height, results.terrain_of(run) if height is None else None, bounds)


def _axes(run: PredictionRun, drawn: Map) -> dict[str, Any]:
    grid = drawn.grid
    about = {
        "run": run.pk,
        "time": to_iso(drawn.time),
        "anchor": drawn.anchor,
        "simulated": run.simulated,
        "surface": grid.surface,
    }
    return about | {
        "latitude": grid.latitude.round(5).tolist(),
        "longitude": grid.longitude.round(5).tolist(),
        "support": drawn.support.round(2).tolist(),
    }


def outline(west: float, east: float, south: float, north: float) -> dict[str, list[float | None]]:
    """Coasts and borders, with null between lines."""
    longitude, latitude = nullable(outlines(west, east, south, north).T, 3)
    return {"longitude": longitude, "latitude": latitude}


@lru_cache(results.RESULTS_OPEN)
def _ranges(result: Result, height: float | None, terrain: Terrain | None) -> dict[str, list[float]]:
    """One colour scale for the whole run: from a few epochs, the driest and the wettest among them."""
    series = result.series
    grid = Grid.over(result, _RANGE_CELLS, height, terrain)
    epochs, index = np.unique(series.time, return_inverse=True)
    means = [np.bincount(index, values) / np.bincount(index) for values in (series.zwd_m, series.residual_m)]
    chosen = np.r_[
        np.linspace(0, len(epochs) - 1, _RANGE_EPOCHS - 2).astype(int),
        np.argmin(means, axis=1),
        np.argmax(means, axis=1),
    ]
    maps = [Map.of(result, grid, time) for time in epochs[np.unique(chosen)]]
    shown = np.array([drawn.support >= min(0.5, drawn.support.max()) for drawn in maps])
    return {
        layer: np.quantile(np.array([drawn[layer] for drawn in maps])[shown], [0.002, 0.998]).round(5).tolist()
        for layer in LAYERS
    }


def draw(
    run: PredictionRun,
    layer: str = "zwd",
    time: float | None = None,
    height: float | None = None,
    cells: int = CELLS,
    bounds: Any = None,
) -> dict[str, Any]:
    """One layer in metres, south row first, with each station's own value where it has one."""
    result = results.result_of(run)
    drawn = Map.of(result, _grid(run, cells, height, bounds), result.middle if time is None else time)
    own = result.series[result.series.time == result.epochs[abs(result.epochs - drawn.time).argmin()]]
    scale = _ranges(result, height, results.terrain_of(run) if height is None else None)[layer]
    return _axes(run, drawn) | {
        "layer": layer,
        "values_m": drawn[layer].round(5).tolist(),
        "range_m": scale,
        "stations": _stations(own.station.tolist(), own.position, drawn.grid)
        | {"value_m": getattr(own, LAYERS[layer][1]).round(5).tolist()},
    }


def _stations(names: list[str], positions: Floats, grid: Grid) -> dict[str, list[Any]]:
    """With longitudes on the grid's side of 180."""
    latitude, longitude = np.degrees(to_geodetic(positions)[:2])
    middle = grid.longitude.mean()
    return {
        "name": names,
        "latitude": latitude.round(5).tolist(),
        "longitude": (middle + (longitude - middle + 180) % 360 - 180).round(5).tolist(),
    }


@lru_cache(results.RESULTS_OPEN)
def _series(result: Result, latitude: float, longitude: float, height: float) -> tuple[Floats, Prediction]:
    """Kept, since everyone who opens a run asks for the middle of its map."""
    epochs = np.unique(result.epochs)
    times = epochs[:: 1 + len(epochs) // _SERIES_POINTS]
    position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
    return times, result.predict(Points.zenith(times, position))


def series_at(run: PredictionRun, latitude: float, longitude: float, height: float | None = None) -> dict[str, Any]:
    """Through the run, at up to some hundred epochs, on the map's surface unless a height is given."""
    result, size = results.result_of(run), 1e-6
    if height is None:
        south = min(latitude, 90 - 2 * size)
        height = float(_grid(run, 2, None, (longitude, longitude + size, south, south + size)).height[0, 0])
    times, prediction = _series(result, latitude, longitude, height)
    lengths = {
        name: getattr(prediction, name).round(5).tolist()
        for name in ("ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m", "pwv_sigma_m", "residual_m")
    }
    about = {
        "run": run.pk,
        "anchor": run.anchor,
        "simulated": run.simulated,
        "extrapolated": bool(prediction.extrapolated.any()),
        "continuous": result.is_continuous,
    }
    return about | {
        "latitude": latitude,
        "longitude": longitude,
        "height": round(height, 2),
        "time": [to_iso(time) for time in times],
        **lengths,
    }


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
    field = result.field_at(time := result.middle if time is None else time)
    epochs = field.zenith.evidence.epochs
    level = result.summary["map_height"] if height is None else height
    time = float(epochs[abs(epochs - time).argmin()])
    grid = _grid(run, cells, level, bounds)
    coarse = _grid(run, _CANDIDATE_CELLS, level, bounds)
    latitude, longitude = np.radians(np.reshape(add, (-1, 2))).T
    added = to_cartesian(latitude, longitude, level)
    other = what_if.changed(field, time, added, remove)
    before, after = Map.of(field, grid, time), Map.of(other, grid, time)
    # The network's own ground is what counts: the corners of the frame would otherwise draw every new station.
    ground = field.footprint.inside(grid.positions)
    candidates = coarse.positions[field.footprint.inside(coarse.positions)]
    ground |= not ground.any()
    site, gain = what_if.best_site(other, time, candidates if len(candidates) >= 10 else coarse.positions)
    best = _stations([""], site[None], grid)
    sites = field.zenith.evidence.sites[: field.stations]
    return _axes(run, after) | {
        "values_m": after["ztd_sigma"].round(5).tolist(),
        "range_m": np.quantile(before["ztd_sigma"], [0, 0.98]).round(5).tolist(),
        "sigma_before_mm": round(1000 * rms(before["ztd_sigma"].ravel()[ground]), 2),
        "sigma_after_mm": round(1000 * rms(after["ztd_sigma"].ravel()[ground]), 2),
        "suggestion": {"latitude": best["latitude"][0], "longitude": best["longitude"][0], "gain": round(gain, 4)},
        "stations": _stations(sites.name.tolist(), sites.position, grid),
    }


def double_differences(run: PredictionRun, station: str, reference: str, kind: str = "new_station") -> dict[str, Any]:
    result = results.result_of(run)
    number = {row["name"]: k for k, row in enumerate(result.summary["stations"])}
    trials = result.trials(kind, number.get(station, -2), number.get(reference, -2))
    if not len(trials):
        raise InputError(
            f"The run has no baseline from {quoted(station)} to {quoted(reference)}.",
            "Take one from its list of baselines.",
        )
    stamps = {time: to_iso(time) for time in np.unique(trials.time).tolist()}
    return {
        **{"run": run.pk, "simulated": run.simulated, "station": station, "reference": reference, "kind": kind},
        "time": [stamps[time] for time in trials.time.tolist()],
        "satellite": [satellite_label(code) for code in trials.satellite.tolist()],
        "elevation": np.degrees(trials.elevation.astype(float)).round(1).tolist(),
        **{
            f"{name}_mm": (1000 * getattr(trials, name).astype(float)).round(1).tolist()
            for name in ("raw", "corrected", "sigma")
        },
    }
