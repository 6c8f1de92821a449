"""Decode a GRIB or netCDF file in a process of its own.

Some damage makes ecCodes abort, or sends HDF5 into an endless loop, which only the end of its process stops.
"""

import faulthandler
import importlib
import io
import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np

from engine.core.errors import InputError
from engine.formats.weather_models.fields import Fields, Request
from engine.formats.weather_models.region import Region

#: The time allowed: to start, and for each megabyte.
_START_S, _MEGABYTE_S = 30.0, 2.0
_PROGRAM = f"import sys; sys.path.insert(0, sys.argv[1]); from {__name__} import serve; serve()"


def decode(data: bytes, request: Request) -> Fields:
    """Raises `InputError`, without the file's name."""
    root = Path(__file__).parents[3]
    words = [sys.executable, "-P", "-c", _PROGRAM, str(root), json.dumps(request)]
    done = subprocess.run(words, input=data, capture_output=True, check=False)
    if done.returncode:
        raise InputError("The weather model's file is damaged or cut short.", "Download it again.")

    with np.load(io.BytesIO(done.stdout), allow_pickle=False) as arrays:
        values = {name: arrays[name] for name in arrays}
    if "refusal" in values:
        raise InputError(*values["refusal"].tolist())
    return Fields(**{name: value if value.ndim else value.item() for name, value in values.items()})


def serve() -> None:
    """The other process: the file comes on standard input, and its fields leave on standard output."""
    data = sys.stdin.buffer.read()
    faulthandler.dump_traceback_later(_START_S + _MEGABYTE_S * len(data) / 2**20, exit=True)
    bounds, most_nodes = json.loads(sys.argv[2])
    request = Request(Region(*bounds) if bounds else None, most_nodes)

    is_netcdf = data.startswith((b"CDF", b"\x89HDF"))
    try:
        decoder = importlib.import_module(".netcdf_fields" if is_netcdf else ".grib_fields", __package__)
        decoded = decoder.decode(data, request)
        arrays = {field.name: getattr(decoded, field.name) for field in fields(decoded)}
    except InputError as error:
        arrays = {"refusal": [error.cause, error.remedy]}

    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    sys.stdout.buffer.write(buffer.getbuffer())
