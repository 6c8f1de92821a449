"""Maps as CF netCDF, GeoTIFF and GACOS."""

import io
from html import escape

import numpy as np
import tifffile

from engine.core.errors import InputError
from engine.exports.request import Request
from engine.geodesy.time import gps_to_utc, to_datetime, to_iso
from engine.pipeline.maps import LAYERS, Grid, Map

_MOST_VALUES = 20_000_000
_STANDARD_NAMES = {"pwv": "lwe_thickness_of_atmosphere_mass_content_of_water_vapor"}


def netcdf(request: Request) -> bytes:
    import h5netcdf  # on demand, as few runs need it and it is slow to load

    grid = request.grid
    times = np.unique(request.result.epochs) if request.time is None else np.array([request.time])
    if len(times) * grid.height.size > _MOST_VALUES:
        raise InputError(
            f"{len(times):,} maps of {grid.height.size:,} cells pass the limit of {_MOST_VALUES:,} values.",
            "Give a time, or fewer cells.",
        )
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(
            Conventions="CF-1.8",
            title="Tropospheric zenith delay",
            source="; ".join(request.remarks),
            anchor=request.result.summary["anchor"],
            surface=grid.surface,
        )
        file.dimensions = {"time": len(times), "latitude": len(grid.latitude), "longitude": len(grid.longitude)}
        for name, values, units in (
            ("time", gps_to_utc(times), "seconds since 1980-01-06 00:00:00"),
            ("latitude", grid.latitude, "degrees_north"),
            ("longitude", grid.longitude, "degrees_east"),
        ):
            file.create_variable(name, (name,), data=values).attrs.update(units=units, standard_name=name)
        height = file.create_variable("height", ("latitude", "longitude"), data=grid.height)
        height.attrs.update(units="m", standard_name="height_above_reference_ellipsoid")
        layout = {"dtype": "f4", "chunks": (1, *grid.height.shape), "compression": "gzip", "compression_opts": 1}
        variables = {name: file.create_variable(name, tuple(file.dimensions), **layout) for name in LAYERS}
        for name, variable in variables.items():
            variable.attrs.update(
                units="m",
                long_name=LAYERS[name][0],
                **({"standard_name": _STANDARD_NAMES[name]} if name in _STANDARD_NAMES else {}),
            )
        for index, time in enumerate(times):
            drawn = Map.of(request.result, grid, time)
            for name, variable in variables.items():
                variable[index] = drawn[name]
        support = file.create_variable("support", ("latitude", "longitude"), data=drawn.support.astype("f4"))
        support.attrs.update(units="1", long_name="1 among the stations, 0 where the network knows nothing")
    return buffer.getvalue()


def _corner_and_steps(grid: Grid) -> tuple[float, float, float, float]:
    """The outer north-west corner, and the size of a cell."""
    east_step = float(grid.longitude[1] - grid.longitude[0])
    north_step = float(grid.latitude[1] - grid.latitude[0])
    return (float(grid.longitude[0]) - east_step / 2, float(grid.latitude[-1]) + north_step / 2, east_step, north_step)


def geotiff(request: Request) -> bytes:
    """One band for each layer, in metres, with the wet delay first."""
    drawn = Map.of(request.result, request.grid, request.one_time)
    west, north, *steps = _corner_and_steps(drawn.grid)
    about = {
        "TIME": to_iso(drawn.time),
        "ANCHOR": drawn.anchor,
        "SURFACE": drawn.grid.surface,
        "SOURCE": "; ".join(request.remarks),
    }
    items = [f'<Item name="{key}">{escape(value)}</Item>' for key, value in about.items()]
    for band, name in enumerate(LAYERS):
        items.append(f'<Item name="DESCRIPTION" sample="{band}" role="description">{name}</Item>')
        items.append(f'<Item name="UNITTYPE" sample="{band}" role="unittype">m</Item>')
    keys = (1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 1, 2048, 0, 1, 4326)  # geographic; cells are areas; WGS 84
    tags = [
        (33550, "d", 3, (*steps, 0.0), True),
        (33922, "d", 6, (0.0, 0.0, 0.0, west, north, 0.0), True),
        (34735, "H", len(keys), keys, True),
        (42112, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>", True),
    ]
    buffer = io.BytesIO()
    bands = np.array([drawn[name][::-1] for name in LAYERS], np.float32)
    tifffile.imwrite(
        buffer,
        bands,
        photometric="minisblack",
        planarconfig="separate",
        compression="zlib",
        extratags=tags,
        metadata=None,
    )
    return buffer.getvalue()


def gacos(request: Request) -> dict[str, bytes]:
    """Total delay as little-endian float32, north row first, and the header that MintPy reads beside it."""
    drawn = Map.of(request.result, request.grid, request.one_time)
    west, north, east_step, north_step = _corner_and_steps(drawn.grid)
    rows, columns = drawn.grid.height.shape
    moment = to_datetime(drawn.time)
    header = {
        "WIDTH": columns, "FILE_LENGTH": rows, "XMIN": 1, "XMAX": columns, "YMIN": 1, "YMAX": rows,
        "X_FIRST": f"{west:.9f}", "Y_FIRST": f"{north:.9f}",
        "X_STEP": f"{east_step:.12f}", "Y_STEP": f"{-north_step:.12f}",
        "X_UNIT": "degrees", "Y_UNIT": "degrees", "Z_OFFSET": 0, "Z_SCALE": 1, "PROJECTION": "LATLON", "DATUM": "WGS84",
        "DATE": f"{moment:%Y%m%d}", "TIME_OF_DAY": f"{moment:%H:%M:%S}", "ANCHOR": drawn.anchor,
        "SIMULATED": "yes" if request.result.summary["simulated"] else "no",
    }  # fmt: skip
    return {
        "": drawn["ztd"][::-1].astype("<f4").tobytes(),
        ".rsc": "".join(f"{k:<14}{v}\n" for k, v in header.items()).encode(),
    }
