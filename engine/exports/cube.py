"""Maps through time as CF netCDF. They are predicted and written a few at a time, so any span needs little memory."""

import io
import math
from dataclasses import replace
from typing import IO, Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.checkpoints import announce, checkpoint
from engine.core.errors import InputError
from engine.exports import cf
from engine.exports.grids import check_map
from engine.exports.hdf5 import guarded
from engine.exports.request import Progress, Request
from engine.exports.verdicts.reach import background_in
from engine.gnss.points import HEIGHT_RANGE_M
from engine.pipeline.maps import LAYERS, Grid, Map

#: The limit for one layer: a year of hourly maps of 240 cells square. All layers then take about 10 GB.
_MOST_VALUES = 500_000_000
#: A map takes some time however small it is. This is two years at five minutes, and a little more.
_MOST_MAPS = 250_000
#: Small maps are written together, up to this many values of a layer.
_VALUES_AT_ONCE = 100_000
#: The smallest map takes about as long as this many points of a large one.
_POINTS_PER_SMALL_MAP = 400
_QUANTITIES = (*LAYERS, "pwv_sigma", "mean_temperature", "weather_model_ztd", "weather_model_pwv")
#: What one cell of one map takes before compression.
CELL_BYTES = 4 * len(_QUANTITIES)


def check_netcdf(request: Request) -> None:
    check_map(request)
    request.check_span()
    if request.heights and (request.height is not None or request.surface == "terrain"):
        raise InputError("An axis of heights takes the place of the surface.", "Give the heights or a surface.")
    if not all(HEIGHT_RANGE_M[0] <= height <= HEIGHT_RANGE_M[1] for height in request.heights):
        raise InputError(
            "A height is outside the model's range.", "Give heights from {:,.0f} to {:,.0f} m.".format(*HEIGHT_RANGE_M)
        )

    rows, columns = request.shape
    maps = map_count(request)
    if maps > _MOST_MAPS:
        raise InputError(f"{maps:,} maps pass the limit of {_MOST_MAPS:,}.", "Give a shorter span, or a longer step.")
    if maps * rows * columns > _MOST_VALUES:
        raise InputError(
            f"{maps:,} maps of {rows * columns:,} cells pass the limit of {_MOST_VALUES:,} values.",
            "Give a shorter span, a longer step, or fewer cells.",
        )


def map_count(request: Request) -> int:
    """Count the maps of a cube: one for each time and height."""
    return len(_times(request)) * max(len(request.heights), 1)


def netcdf(request: Request) -> bytes:
    buffer = io.BytesIO()
    stream_netcdf(request, buffer, lambda *_: None)
    return buffer.getvalue()


def stream_netcdf(request: Request, target: IO[bytes], progress: Progress) -> None:
    """Write netCDF layers as (time, latitude, longitude), or with `heights` as (time, height, latitude, longitude)."""
    check_netcdf(request)
    announce(map_count(request) * max(math.prod(request.shape), _POINTS_PER_SMALL_MAP))
    times = _times(request)
    heights_m = np.unique(np.array(request.heights, float))
    grids = [replace(request, height=height).grid for height in heights_m] or [request.grid]
    times_at_once = max(_VALUES_AT_ONCE // grids[0].height.size, 1)

    backgrounds = [background_in(request.result, time, request.box) for time in times.tolist()]
    remarks = request.remarks_with(request.result.summary["window_anchors"], backgrounds)

    with guarded(target) as sink, cf.new_file(sink) as file:
        cf.describe_file(file, request, "Tropospheric zenith delay", remarks)
        cf.describe(file, surface="the heights of the height axis" if len(heights_m) else grids[0].surface)
        cf.describe(file, warning=request.outside and request.outside.warning)
        cf.write_times(file, request, times)
        if request.has_forecast:
            is_forecast = request.result.is_forecast(times).astype("i1")
            flag = file.create_variable("forecast", ("time",), data=is_forecast)
            cf.describe_flags(flag, "Whether the time lies past the last data", ["measured", "forecast"])
        variables = _create_layers(file, request.with_layer(_QUANTITIES), heights_m, grids[0])

        for first in range(0, len(times), times_at_once):
            block = slice(first, min(first + times_at_once, len(times)))
            progress(f"Map {first + 1:,} of {len(times):,}", first / len(times))
            for level, grid in enumerate(grids):
                maps = [_layers(request, Map.of(request.result, grid, time)) for time in times[block]]
                where = (block, level) if len(heights_m) else block
                for name, variable in variables.items():
                    checkpoint()
                    variable[where] = np.array([layers[name] for layers in maps])
                sink.check()

        at_the_end = Map.of(request.result, grids[-1], times[-1])
        support = file.create_variable("support", ("latitude", "longitude"), data=at_the_end.support.astype("f4"))
        meaning = "1 among the stations, 0 where the network knows nothing"
        cf.describe(support, units="1", long_name=meaning, comment="At the last time", grid_mapping="crs")


def _times(request: Request) -> Floats:
    return np.array(request.asked_times) if request.asked_times else request.span_times


def _layers(request: Request, drawn: Map) -> dict[str, Floats]:
    model_ztd_m, model_pwv_m = drawn.weather_model_m()
    layers = {name: drawn[name] for name in request.with_layer([*LAYERS, "pwv_sigma"])}
    layers["mean_temperature"] = drawn.mean_temperature_k()
    layers |= {"weather_model_ztd": model_ztd_m, "weather_model_pwv": model_pwv_m}
    return {name: values.astype("f4") for name, values in layers.items()}


def _create_layers(file: Any, names: list[str], heights_m: Floats, grid: Grid) -> dict[str, Any]:
    """Write the axes of space, and return the layers' empty variables."""
    axes = {"latitude": (grid.latitude, "Y"), "longitude": (grid.longitude, "X")}
    if len(heights_m):
        axes = {"height": (heights_m, "Z"), **axes}
    for name, (values, axis) in axes.items():
        file.dimensions[name] = len(values)
        cf.describe(file.create_variable(name, (name,), data=values), **cf.COORDINATES[name], axis=axis)

    if not len(heights_m):
        surface = file.create_variable("height", ("latitude", "longitude"), data=grid.height)
        cf.describe(surface, **cf.COORDINATES["height"], grid_mapping="crs")

    one_map = (*[1] * (len(axes) - 1), *grid.height.shape)
    return cf.create_quantities(file, names, ("time", *axes), chunks=one_map)
