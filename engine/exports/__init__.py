"""Write a result in the formats that other tools read."""

from collections.abc import Callable
from typing import NamedTuple

from engine.exports import grids, products, tables
from engine.exports.request import Request


class Format(NamedTuple):
    title: str
    suffix: str
    media_type: str
    #: Gives each file's content by what it adds to the first file's name, which is "" for the first.
    write: Callable[[Request], dict[str, bytes]]


def _single(write: Callable[[Request], str | bytes]) -> Callable[[Request], dict[str, bytes]]:
    return lambda request: {"": content.encode() if isinstance(content := write(request), str) else content}


FORMATS = {
    "zenith-csv": Format("Station zenith delays, CSV", ".csv", "text/csv", _single(tables.zenith_csv)),
    "baselines-csv": Format("Baseline statistics, CSV", ".csv", "text/csv", _single(tables.baselines_csv)),
    "sinex-tro": Format("Station zenith delays, SINEX_TRO 2.00", ".tro", "text/plain", _single(products.sinex_tro)),
    "cost716": Format("Station zenith delays, COST-716", ".dat", "text/plain", _single(products.cost716)),
    "netcdf": Format("Maps through time, CF netCDF", ".nc", "application/x-netcdf", _single(grids.netcdf)),
    "geotiff": Format("Map at one time, GeoTIFF", ".tif", "image/tiff", _single(grids.geotiff)),
    "gacos": Format("Total delay at one time, GACOS .ztd and .rsc", ".ztd", "application/octet-stream", grids.gacos),
}
