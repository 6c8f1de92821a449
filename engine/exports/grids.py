"""The map of one time, as GeoTIFF or GACOS. Each cell is predicted separately."""

from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.exports.request import Request
from engine.exports.verdicts.reach import background_in
from engine.formats.rasters import geotiff_of
from engine.geodesy.map_grid import WGS84, MapGrid
from engine.geodesy.time import to_datetime, to_iso
from engine.pipeline.maps import LAYERS, Map, check_size, lies_on_ground, offered_layer
from engine.pipeline.result import Result
from engine.prediction.model_field import UNTESTED


def check_map(request: Request) -> None:
    """Check what all maps need: a surface, a size within the limit, and data at each time that is asked for."""
    lies_on_ground(request.surface, request.height, has_terrain=request.terrain is not None)
    check_size(*request.shape)
    request.check_times()
    if request.layer:
        offered_layer(request.result, request.layer)
    if request.layer == "rover" and request.has_forecast:
        raise InputError(
            "A forecast has no ionosphere, so it cannot tell whether a rover will fix.",
            "Choose a time with data, or another layer.",
        )


def check_one_map(request: Request) -> None:
    if len(request.asked_times) > 1:
        raise InputError("This format holds one time.", "Give one, or export netcdf or insar-stack.")
    if request.has_span:
        raise InputError("This format holds one time.", "Give it in place of start, end and step, or export netcdf.")
    if request.heights:
        raise InputError("This format holds one surface.", "Give one height, or export netcdf.")
    check_map(request)


def _map_grid(latitude: Floats, longitude: Floats) -> MapGrid:
    """Make the grid, north row first, of cells with these ascending centres."""
    east_step = float(longitude[-1] - longitude[0]) / (len(longitude) - 1)
    north_step = float(latitude[-1] - latitude[0]) / (len(latitude) - 1)
    west, north = float(longitude[0]) - east_step / 2, float(latitude[-1]) + north_step / 2
    return MapGrid(WGS84, (east_step, 0.0, west, 0.0, -north_step, north), len(latitude), len(longitude))


def geotiff(request: Request) -> bytes:
    """Write a GeoTIFF with one band for each layer, in metres. The first is the request's, or else the wet delay."""
    check_one_map(request)
    grid = request.grid
    drawn = Map.of(request.result, grid, request.one_time)

    all_rows = slice(0, len(grid.latitude))
    names = request.with_layer(LAYERS)
    layers = [drawn[name][::-1].astype(np.float32) for name in names]
    about = geotiff_tags(request, request.result, drawn.time, grid.surface)
    return geotiff_of(_map_grid(grid.latitude, grid.longitude), names, [(all_rows, layers)], about)


def geotiff_tags(request: Request, source: Result, time: float, surface: str) -> dict[str, str]:
    """Make the metadata of a map that `source` predicted."""
    anchor = source.field_at(time).anchor
    background = background_in(source, time, request.box)
    about = {
        "TIME": to_iso(time),
        "ANCHOR": anchor,
        "BACKGROUND": background,
        "SURFACE": surface,
        "SOURCE": "; ".join(request.remarks_with([anchor], [background])),
    }
    if source is request.result and (run := request.run_at(time)):
        about["RUN"] = str(run)
    if source is not request.result:
        about["FILLED"] = "From the weather model alone, since no station has data for this place and time."
    if not source.field_at(time).station_count:
        about["UNTESTED"] = UNTESTED
    if source is request.result and request.has_forecast:
        about["FORECAST"] = " ".join(source.forecast_cautions())
    if request.outside:
        about["WARNING"] = request.outside.warning
    return about


def check_gacos(request: Request) -> None:
    if request.surface == "level" and request.height is None:
        raise InputError(
            "A GACOS file holds the delay on the ground.", "Leave out the surface, or export geotiff or netcdf."
        )
    check_one_map(request)


def gacos(request: Request) -> dict[str, bytes]:
    """Write the total delay as little-endian float32, north row first, and the header that MintPy reads beside it.

    It lies on the ground, as its readers assume. Only a height that is asked for by name makes it level.
    """
    check_gacos(request)
    grid = request.grid if request.height is not None else replace(request, surface="terrain").grid
    drawn = Map.of(request.result, grid, request.one_time)

    if grid.ground is None:
        surface = f"level_{request.height:.0f}_m"
    else:
        surface = ground_keyword(int(grid.ground.is_uploaded.sum()), int(grid.ground.is_bundled.sum()))
    return {
        "": drawn["ztd"][::-1].astype("<f4").tobytes(),
        ".rsc": resource_header(request, grid.latitude, grid.longitude, drawn.time, surface),
    }


def ground_keyword(uploaded_cells: int, bundled_cells: int) -> str:
    """Name the source of the heights in one word, since a header's readers split its lines at blanks."""
    if not uploaded_cells:
        return "bundled_terrain"
    return "uploaded_and_bundled_terrain" if bundled_cells else "uploaded_terrain"


def resource_header(request: Request, latitude: Floats, longitude: Floats, time: float, surface: str) -> bytes:
    """Write ROI_PAC's .rsc header for cells with these centres."""
    return grid_header(request, _map_grid(latitude, longitude), request.result, time, surface)


def _placement(grid: MapGrid) -> dict[str, object]:
    """Make the lines of a header that place a grid. X_FIRST and Y_FIRST are the outer corner, as MintPy expects.

    LiCSBAS expects the first pixel's centre in the same file. It searches with grep and takes the first line that
    holds the name, whereas MintPy takes whole keys. So the centre comes first, under keys that begin with those names.
    """
    x_step, _, left, _, y_step, top = grid.transform
    unit = "degrees"
    if grid.crs != WGS84:
        unit = grid.system.axis_info[0].unit_name.replace("metre", "meters").replace(" ", "_")

    lines: dict[str, object] = {
        "X_FIRST_CENTRE": f"{left + x_step / 2:.9f}",
        "Y_FIRST_CENTRE": f"{top + y_step / 2:.9f}",
        "X_FIRST": f"{left:.9f}",
        "Y_FIRST": f"{top:.9f}",
        "X_STEP": f"{x_step:.12f}",
        "Y_STEP": f"{y_step:.12f}",
        "X_UNIT": unit,
        "Y_UNIT": unit,
        "Z_OFFSET": 0,
        "Z_SCALE": 1,
    }
    if grid.crs == WGS84:
        return lines | {"PROJECTION": "LATLON", "DATUM": "WGS84"}

    lines["EPSG"] = grid.crs.removeprefix("EPSG:")
    if zone := grid.system.utm_zone:
        lines |= {"PROJECTION": "UTM", "UTM_ZONE": zone}
    return lines


def grid_header(request: Request, grid: MapGrid, source: Result, time: float, surface: str) -> bytes:
    """Write ROI_PAC's .rsc header for a map that `source` predicted."""
    moment = to_datetime(time)
    header = {
        "WIDTH": grid.columns,
        "FILE_LENGTH": grid.rows,
        "XMIN": 1,
        "XMAX": grid.columns,
        "YMIN": 1,
        "YMAX": grid.rows,
        **_placement(grid),
        "DATE": f"{moment:%Y%m%d}",
        "TIME_OF_DAY": f"{moment:%H:%M:%S}",
        "ANCHOR": source.field_at(time).anchor,
        "BACKGROUND": background_in(source, time, request.box),
        "SIMULATED": "yes" if request.result.summary["simulated"] else "no",
        "SURFACE": surface,
    }
    if source is request.result and (run := request.run_at(time)):
        header["RUN"] = run
    if source is not request.result:
        header["FILLED"] = "from_the_weather_model_alone"
    if not source.field_at(time).station_count:
        header["UNTESTED"] = "weather_model_alone;nothing_tested_it"
    if request.outside:
        header["OUTSIDE"] = request.outside.keyword
    if request.credits:
        header["CREDIT"] = ";".join(request.credits).replace(" ", "_")  # readers take one word for a value
    return "".join(f"{key:<13} {value}\n" for key, value in header.items()).encode()
