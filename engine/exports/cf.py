"""What the two netCDF files share: the names and attributes of the CF conventions, and the axis of time."""

from collections.abc import Iterable
from typing import IO, Any, NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.exports.hdf5 import GuardedFile
from engine.exports.request import Request
from engine.geodesy.time import gps_to_utc
from engine.pipeline.maps import LAYERS, SHOWN_LAYERS
from engine.prediction.anchors import ANCHORS

_WATER = "lwe_thickness_of_atmosphere_mass_content_of_water_vapor"
#: This fills the whole numbers and the flags where there are no data. NaN fills all else.
NO_NUMBER = -1

#: The attributes of the coordinates, in degrees and metres on WGS 84.
COORDINATES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "height": {"standard_name": "height_above_reference_ellipsoid", "units": "m", "positive": "up"},
}
#: WGS 84, as CF describes it and as the well-known text that GDAL prefers.
_GRID_MAPPING = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]',
}


class _Quantity(NamedTuple):
    long_name: str
    units: str = "m"
    #: CF has none for a delay.
    standard_name: str | None = None


_QUANTITIES = {
    **{name: _Quantity(f"{layer.title}: {layer.meaning}") for name, layer in SHOWN_LAYERS.items()},
    **{name: _Quantity(title) for name, (title, _) in LAYERS.items()},
    "pwv": _Quantity("Precipitable water", standard_name=_WATER),
    "pwv_sigma": _Quantity("Sigma of the precipitable water", standard_name=f"{_WATER} standard_error"),
    "mean_temperature": _Quantity("Mean temperature of the water vapour, which turns wet delay into water", "K"),
    "weather_model_ztd": _Quantity("Zenith total delay of the weather model"),
    "weather_model_pwv": _Quantity("Precipitable water of the weather model"),
    "gradient_east": _Quantity("Eastward gradient of the delay"),
    "gradient_north": _Quantity("Northward gradient of the delay"),
    "gradient_east_sigma": _Quantity("Sigma of the eastward gradient"),
    "gradient_north_sigma": _Quantity("Sigma of the northward gradient"),
}


def new_file(target: GuardedFile | IO[bytes]) -> Any:
    """Open a netCDF file for writing. Each chunk is written once, so HDF5's cache of chunks would only take memory.

    A file on a disk must come through `hdf5.guarded`.
    """
    import h5netcdf  # on demand, as few runs need it and it is slow to load

    return h5netcdf.File(target, "w", rdcc_nbytes=0)


def describe(item: Any, **attributes: Any) -> None:
    """Set netCDF attributes, other than those that are None.

    ASCII text is stored as characters: older GDAL finds no grid mapping in strings.
    """
    for name, value in attributes.items():
        if value is not None:
            is_plain_text = isinstance(value, str) and value.isascii()
            item.attrs[name] = np.bytes_(value) if is_plain_text else value


def describe_file(file: Any, request: Request, title: str, remarks: list[str] | None = None) -> None:
    """Write the global attributes, and the variable `crs` to which the quantities refer.

    `remarks` take the place of the request's own provenance lines.
    """
    remarks = remarks or request.remarks
    describe(
        file,
        Conventions="CF-1.8",
        title=title,
        source="; ".join(remarks),
        history=f"Computed by {remarks[0]}",
        anchor=request.result.summary["anchor"],
    )
    describe(file.create_variable("crs", (), dtype="i4"), **_GRID_MAPPING)


def write_times(file: Any, request: Request, times: Floats, has_data: Any = slice(None)) -> None:
    """Write the axis of time in UTC, and the run and the anchor of each time. `has_data` selects those outside gaps."""
    file.dimensions["time"] = len(times)
    axis = file.create_variable("time", ("time",), data=gps_to_utc(times))
    describe(axis, standard_name="time", units="seconds since 1980-01-06 00:00:00", calendar="standard", axis="T")

    runs = np.full(len(times), NO_NUMBER, "i4")
    runs[has_data] = request.result.runs(times[has_data])
    run = file.create_variable("run", ("time",), data=runs, fillvalue=NO_NUMBER if (runs < 0).any() else None)
    describe(run, long_name="Id of the run that gave the values, or 0 for a result outside a site", units="1")

    codes = {kind: code for code, kind in enumerate(ANCHORS)}
    anchors = np.full(len(times), NO_NUMBER, "i1")
    anchors[has_data] = [codes[kind] for kind in request.result.anchors(times[has_data])]
    anchor = file.create_variable("anchor", ("time",), data=anchors, fillvalue=NO_NUMBER if (runs < 0).any() else None)
    describe_flags(anchor, "What sets the absolute level of the delay", codes)


def describe_flags(variable: Any, long_name: str, meanings: Iterable[str]) -> None:
    """Describe a variable of bytes whose values 0, 1, 2, ... have these meanings."""
    words = list(meanings)
    values = np.arange(len(words), dtype="i1")
    describe(variable, long_name=long_name, flag_values=values, flag_meanings=" ".join(words))


def create_quantities(
    file: Any, names: Iterable[str], dimensions: tuple[str, ...], chunks: tuple[int, ...], flag: str | None = None
) -> dict[str, Any]:
    """Create the empty, compressed variables of some quantities. One that has a sigma names it, and the flag."""
    variables = {}
    for name in names:
        variables[name] = file.create_variable(
            name,
            dimensions,
            "f4",
            fillvalue=np.nan,
            chunks=chunks,
            compression="gzip",
            compression_opts=1,
            shuffle=True,
        )
        describe(variables[name], **_QUANTITIES[name]._asdict(), grid_mapping="crs")
        if f"{name}_sigma" in _QUANTITIES:
            describe(variables[name], ancillary_variables=f"{name}_sigma {flag or ''}".strip())
    return variables
