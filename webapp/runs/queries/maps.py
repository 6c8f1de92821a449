"""Maps of a run or a record, as plain values for the API and the pages."""

from functools import lru_cache
from typing import Any

import numpy as np

from engine.analysis.drift import drift_at
from engine.core.arrays import Floats, nullable
from engine.core.checkpoints import announce
from engine.geodesy.boxes import Box
from engine.geodesy.frames import to_geodetic
from engine.geodesy.outlines import outlines
from engine.geodesy.terrain import Mosaic
from engine.geodesy.time import to_iso
from engine.pipeline.maps import LAYERS, SHOWN_LAYERS, Grid, Map, offered_layer
from engine.pipeline.result import Result
from webapp.runs import results
from webapp.runs.queries import colours
from webapp.runs.results import Source
from webapp.runs.terrain import mosaic_of

#: Along a map's longer side, unless the caller says otherwise.
CELLS = 64
#: The colour scale comes from small maps at this many evenly spread epochs, and at the extreme ones.
_SCALE_EPOCHS = 4
_SCALE_CELLS = 16
#: Cells with less support are faded on the page, and do not count for the scale.
_SCALE_SUPPORT = 0.5
_SCALE_QUANTILES = (0.002, 0.998)


def draw(
    run: Source,
    layer: str = "zwd",
    time: float | None = None,
    height: float | None = None,
    cells: int = CELLS,
    bounds: Any = None,
    surface: str | None = None,
    forecast: bool = False,
) -> dict[str, Any]:
    """One layer in metres, south row first, with the value at each station that has one."""
    result = results.result_of(run, forecast)
    offered_layer(result, layer)
    if time is None:
        time = result.default_time

    grid = grid_of(run, cells=cells, height=height, bounds=bounds, surface=surface)
    delay_map = Map.of(result, grid, time)

    terrain = _terrain_for(run, height)
    if surface is None and layer in LAYERS:
        range_m = _colour_scales(result, height, terrain)[layer]
    else:
        box = Box.of(bounds or result.summary["bounds"].values())
        range_m = np.round(colours.fit_run(result, layer, box, surface, height, terrain), 5).tolist()

    return {
        **describe_map(run, delay_map),
        **results.about_forecast(run, result, time),
        "drift": drift_over(result, grid, time),
        "layer": layer,
        "values_m": nullable(delay_map[layer], 5),
        "range_m": range_m,
        "stations": station_values(result, layer, time, grid),
    }


def drift_over(result: Result, grid: Grid, time: float) -> dict[str, Any] | None:
    """Describe the weather's drift at the middle of a map."""
    field = result.field_at(time)
    return drift_at(field, grid.positions.mean(axis=0), time) if field.station_count else None


def station_values(result: Result, layer: str, time: float, grid: Grid) -> dict[str, list[Any]]:
    """The stations that have data at the nearest epoch, each with the layer's value at its own height."""
    nearest_epoch = result.epochs[abs(result.epochs - time).argmin()]
    at_epoch = result.series_between(nearest_epoch, nearest_epoch)
    names = at_epoch.station.tolist()

    if not names:
        values_m = np.zeros(0)
    elif layer in LAYERS and not result.is_forecast(np.array([time]))[0]:
        values_m = getattr(at_epoch, LAYERS[layer][1])
    else:
        # At all of the stations: places that are the same at each epoch let a layer keep its means.
        places = dict(zip(names, at_epoch.position, strict=True)) | _all_stations(result)
        all_names = sorted(places)
        all_values_m = SHOWN_LAYERS[layer].at(result, time, np.array([places[name] for name in all_names]))
        values_m = all_values_m[np.searchsorted(all_names, names)]
    return station_markers(names, at_epoch.position, grid) | {"value_m": nullable(values_m, 5)}


@lru_cache(results.RESULTS_OPEN)
def _all_stations(result: Result) -> dict[str, Floats]:
    """Their positions, by name."""
    series = colours.sampled_series(result)
    names, first_rows = np.unique(series.station, return_index=True)
    return dict(zip(names.tolist(), series.position[first_rows], strict=True))


def outline(west: float, east: float, south: float, north: float) -> dict[str, list[float | None]]:
    """Coasts and borders in degrees, with null between lines."""
    vertices = outlines(west, east, south, north)  # (vertices, 2)
    longitude, latitude = nullable(vertices.T, 3)
    return {"longitude": longitude, "latitude": latitude}


def grid_of(run: Source, cells: int, height: float | None, bounds: Any = None, surface: str | None = None) -> Grid:
    """Make a grid as `Grid.over` does, with the dataset's terrain."""
    announce(cells**2 / 2)  # few boxes are narrower than two to one
    return Grid.over(
        results.result_of(run),
        cells=cells,
        height=height,
        terrain=_terrain_for(run, height),
        bounds=bounds,
        surface=surface,
    )


def describe_map(run: Source, delay_map: Map) -> dict[str, Any]:
    """What every answer with a map has: where it comes from, its axes, and each cell's support."""
    grid = delay_map.grid
    return {
        **results.origin(run, delay_map.time),
        "time": to_iso(delay_map.time),
        "anchor": delay_map.anchor,
        "background": background_at(results.result_of(run, forecast=True), delay_map.time),
        "surface": grid.surface,
        "latitude": grid.latitude.round(5).tolist(),
        "longitude": grid.longitude.round(5).tolist(),
        "support": delay_map.support.round(2).tolist(),
    }


def background_at(result: Result, time: float) -> str:
    """The name of the model of the atmosphere that the stations correct."""
    return result.backgrounds(np.array([time]))[0]


def station_markers(names: list[str], positions: Floats, grid: Grid) -> dict[str, list[Any]]:
    """Names and places in degrees, from Earth-fixed positions of the shape (stations, 3)."""
    places = to_geodetic(positions)
    latitude = np.degrees(places.latitude)
    longitude = np.degrees(places.longitude)

    # A grid that crosses the date line counts on beyond 180°, and so must its stations.
    grid_middle = grid.longitude.mean()
    east_of_opposite = (longitude - grid_middle + 180) % 360  # from the meridian opposite the middle
    longitude = grid_middle + east_of_opposite - 180

    return {
        "name": names,
        "latitude": latitude.round(5).tolist(),
        "longitude": longitude.round(5).tolist(),
    }


def _terrain_for(run: Source, height: float | None) -> Mosaic | None:
    """A map at a given height needs no terrain, so none is read."""
    if height is not None:
        return None
    return mosaic_of(run.dataset)


@lru_cache(results.RESULTS_OPEN)
def _colour_scales(result: Result, height: float | None, terrain: Mosaic | None) -> dict[str, list[float]]:
    """Each layer's lowest and highest value in metres. For the whole run, when a call names no surface."""
    grid = Grid.over(result, cells=_SCALE_CELLS, height=height, terrain=terrain)
    samples = [Map.of(result, grid, time) for time in _telling_epochs(result)]

    # Where no cell is well supported, the best ones count.
    is_shown = []
    for sample in samples:
        least_support = min(_SCALE_SUPPORT, sample.support.max())
        is_shown.append(sample.support >= least_support)

    scales = {}
    for layer in LAYERS:
        values_m = np.array([sample[layer] for sample in samples])  # (epochs, rows, columns)
        shown_m = values_m[np.array(is_shown)]
        scales[layer] = np.quantile(shown_m, _SCALE_QUANTILES).round(5).tolist()
    return scales


def _telling_epochs(result: Result) -> Floats:
    """A few epochs through the run, and those at which the network is the driest and the wettest."""
    series = colours.sampled_series(result)
    if not len(series):
        return colours.spread_epochs(result)
    epochs, epoch_index = np.unique(series.time, return_inverse=True)
    chosen = np.linspace(0, len(epochs) - 1, _SCALE_EPOCHS).astype(int).tolist()

    stations_at_epoch = np.bincount(epoch_index)
    for delay_m in (series.zwd_m, series.residual_m):
        network_mean_m = np.bincount(epoch_index, weights=delay_m) / stations_at_epoch
        chosen += [network_mean_m.argmin(), network_mean_m.argmax()]
    return epochs[np.unique(chosen)]
