"""The variables of a netCDF file, read in a process of their own.

Some damage sends the HDF5 library into an endless loop, which only killing its process ends.
This file is also that process's program, so it imports nothing of the engine.
"""

import faulthandler
import io
import math
import subprocess
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

#: Of all the wanted variables together. A radiometer's day at 1 Hz has under 3 million.
_MOST_VALUES = 50_000_000
#: The time allowed: to start, and for each megabyte.
_START_S, _MEGABYTE_S = 15.0, 1.0


class TooLargeError(ValueError):
    """Names the variable with which there are more values than memory should be asked for."""


def read_variables(data: bytes, wanted: Iterable[str]) -> tuple[dict[str, tuple[np.ndarray, str]], list[str]]:
    """The wanted variables that the file has, as (values, units), and the names of all.

    Raises a SubprocessError if the file is damaged.
    """
    limit_s = _START_S + _MEGABYTE_S * len(data) / 2**20
    words = [sys.executable, "-P", __file__, str(limit_s), *wanted]
    done = subprocess.run(words, input=data, capture_output=True, check=True)
    with np.load(io.BytesIO(done.stdout), allow_pickle=False) as arrays:
        if "too large" in arrays:
            raise TooLargeError(str(arrays["too large"]))
        found = {name: (arrays[name], str(arrays[f"{name} units"])) for name in arrays if f"{name} units" in arrays}
        return found, arrays["all names"].tolist()


def _arrays(data: bytes, wanted: list[str]) -> dict[str, Any]:
    if classic := data.startswith(b"CDF"):
        from scipy.io import netcdf_file as opener
    else:
        from h5py import File as opener

    with opener(io.BytesIO(data), "r") as file:
        variables = file.variables if classic else file
        arrays: dict[str, Any] = {"all names": np.array(list(variables), str)}
        value_count = 0
        for name in (name for name in dict.fromkeys(wanted) if name in variables):
            variable = variables[name]
            value_count += math.prod(variable.shape)
            if value_count > _MOST_VALUES:
                return {"too large": name}
            attributes = variable._attributes if classic else variable.attrs
            values = np.array(variable.data if classic else variable[()], float)
            for marker in ("_FillValue", "missing_value"):
                values = np.where(np.isin(values, attributes.get(marker, [])), np.nan, values)
            scale, offset = (np.ravel(attributes.get(*pair))[0] for pair in (("scale_factor", 1), ("add_offset", 0)))
            units = attributes.get("units", "")
            arrays[name] = values * scale + offset
            arrays[f"{name} units"] = units.decode() if isinstance(units, bytes) else str(units)
        return arrays


if __name__ == "__main__":
    faulthandler.dump_traceback_later(float(sys.argv[1]), exit=True)  # holds also if the parent is killed
    np.savez(buffer := io.BytesIO(), **_arrays(sys.stdin.buffer.read(), sys.argv[2:]))
    sys.stdout.buffer.write(buffer.getbuffer())
