"""Maps through time as an xarray Dataset. They come from the netCDF export, a few times at once."""

import io
from collections.abc import Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError, quoted
from engine.exports.request import LEAST_PIXEL_M, MOST_PIXEL_M
from engine.geodesy.boxes import Box
from engine.pipeline.maps import check_size
from engine.pipeline.progress import Progress
from tropnet._source import Source

if TYPE_CHECKING:
    import xarray as xr

_EDGES = ("west", "east", "south", "north")
#: One request has no more values of a layer than this, and no more times than fit into an address.
_VALUES_AT_ONCE = 500_000
_TIMES_AT_ONCE = 80
#: With so many values in each of its ten layers, a Dataset takes 2 GB, and twice that while it is joined.
_MOST_VALUES = 50_000_000
#: The default limit of a site.
_MOST_CELLS_ALONG = 1000


def grid_choices(bounds: Any, cells: Any, pixel_m: Any, height: Any) -> dict[str, Any]:
    """Check the user's choices, and name them as the export does."""
    try:
        edges = [bounds[edge] for edge in _EDGES] if isinstance(bounds, Mapping) else list(bounds)
        west, east, south, north = map(float, edges)
    except (KeyError, TypeError, ValueError):
        raise InputError("The bounds are not four numbers.", "Give west, east, south and north in degrees.") from None
    choices: dict[str, Any] = {"bounds": tuple(round(edge, 9) for edge in (west, east, south, north))}

    if pixel_m is None and isinstance(cells, Integral) and 2 <= int(cells) <= _MOST_CELLS_ALONG:
        choices["cells"] = int(cells)
    elif pixel_m is None:
        raise InputError(f"cells cannot be {quoted(str(cells))}.", f"Give from 2 to {_MOST_CELLS_ALONG:,}, or pixel_m.")
    elif isinstance(pixel_m, Real) and LEAST_PIXEL_M <= float(pixel_m) <= MOST_PIXEL_M:
        choices["pixel_m"] = float(pixel_m)
    else:
        remedy = f"Give from {LEAST_PIXEL_M} to {MOST_PIXEL_M:,} metres."
        raise InputError(f"pixel_m cannot be {quoted(str(pixel_m))}.", remedy)

    if height is None:
        return choices | {"surface": "terrain"}
    heights_m = np.asarray(height)
    if heights_m.dtype.kind not in "iuf" or heights_m.ndim > 1 or not heights_m.size or np.isnan(heights_m).any():
        remedy = "Give one height in metres above the ellipsoid, or a list of them. For the ground, give a terrain."
        raise InputError("The height is no number.", remedy)
    return choices | {"heights" if heights_m.ndim else "height": heights_m.astype(float).tolist()}


def maps(source: Source, times: Floats, choices: Mapping[str, Any], progress: Progress) -> "xr.Dataset":
    """Make the maps of some ascending times."""
    import xarray as xr  # on demand, as it is slow to load

    box = Box.of(choices["bounds"])
    rows, columns = box.shape_at(choices["pixel_m"]) if "pixel_m" in choices else box.shape(choices["cells"])
    check_size(rows, columns)
    values_at_a_time = rows * columns * len(choices.get("heights", [None]))
    if len(times) * values_at_a_time > _MOST_VALUES:
        raise InputError(
            f"{len(times):,} times of {values_at_a_time:,} cells pass the limit of {_MOST_VALUES:,} values in memory.",
            "Give a shorter span, a longer step or fewer cells, or export netcdf to a file.",
        )

    times_at_once = int(np.clip(_VALUES_AT_ONCE // values_at_a_time, 1, _TIMES_AT_ONCE))
    parts = []
    for first in range(0, len(times), times_at_once):
        progress("Making the maps", first / len(times))
        content = source.cube(times[first : first + times_at_once], choices)
        parts.append(xr.load_dataset(io.BytesIO(content), engine="h5netcdf"))

    # Variables without a time axis are taken from the last part, since `support` is that of the last time.
    with_time = [name for name, variable in parts[-1].data_vars.items() if "time" in variable.dims]
    joined = parts[-1].drop_dims("time").merge(xr.concat([part[with_time] for part in parts], "time"))

    remarks = [remark for part in parts for remark in part.attrs["source"].split("; ")]
    joined.attrs["source"] = "; ".join(dict.fromkeys(remarks))
    return joined.set_coords(["crs", "height", "run", "anchor"])
