"""Run by the system's Python, which has PyAPS: print the zenith delays of an ERA5 file on pressure levels, as JSON.

    python pyaps_delays.py FILE LATITUDE LONGITUDE HEIGHT...

The place is a node of the grid, and heights are above sea level. PyAPS serves InSAR, which needs only differences, and
so takes short cuts that shift the absolute delay. It is therefore run twice: as it is shipped, and without them.
"""

import json
import sys

import numpy as np
from pyaps3 import era, processor
from scipy.io import netcdf_file

_EARTH_RADIUS_M = 6_371_000.0


def read_column(path, latitude, longitude):
    """Pressure, geopotential, temperature and vapour pressure in SI units, top first."""
    constants = processor.initconst()
    if path.endswith(".grb"):
        box = (latitude - 0.3, latitude + 0.3, longitude - 0.3, longitude + 0.3)
        pressure, latitudes, longitudes, height, temperature, vapour = era.get_ecmwf("ERA5", path, *box, constants)
        row, column = np.argwhere(np.isclose(latitudes, latitude) & np.isclose(longitudes, longitude))[0]
        return pressure, height[:, row, column] * constants["g"], temperature[:, row, column], vapour[:, row, column]

    # PyAPS reads no netCDF.
    variables = netcdf_file(path, mmap=False, maskandscale=True).variables
    (row,) = np.flatnonzero(variables["latitude"][:] == latitude)
    (column,) = np.flatnonzero(variables["longitude"][:] == longitude)
    geopotential, temperature, humidity = (np.array(variables[name][0, :, row, column]) for name in "ztq")
    pressure = 100.0 * np.array(variables["level"][:])
    ratio = constants["Rv"] / constants["Rd"]
    return pressure, geopotential, temperature, humidity * pressure * ratio / (1 + (ratio - 1) * humidity)


def profile(pressure, height, temperature, vapour, constants):
    """PyAPS's own interpolation and integration: its heights, and the pressure and both delays at them."""
    steps = np.linspace(constants["minAltP"], height.max().round(), constants["nhgt"])
    as_grid = [values[:, None, None] for values in (height, temperature, vapour)]
    air = processor.intP2H(pressure, steps, *as_grid, constants)
    hydrostatic, wet = processor.PTV2del(*air, steps, constants)
    return steps, air[0][0, 0], hydrostatic[0, 0], wet[0, 0]


def as_shipped(column, heights_m):
    pressure, geopotential, temperature, vapour = column
    constants = processor.initconst()
    steps, _, hydrostatic, wet = profile(pressure, geopotential / constants["g"], temperature, vapour, constants)
    return [[np.interp(height_m, steps, delay) for delay in (hydrostatic, wet)] for height_m in heights_m]


def without_short_cuts(column, latitude, heights_m):
    pressure, geopotential, temperature, vapour = column

    # 1. Its wet integral starts one step too high, and its steps are 160 m. Here they are 5 m.
    constants = processor.initconst() | {"nhgt": 10_000}

    # 2. It takes gravity to be 9.81 m/s² everywhere, both for the heights and for the weight of the air.
    ground_gravity = 9.780327 * (1 + 0.0053024 * np.sin(np.radians(latitude)) ** 2)
    height = geopotential / (ground_gravity - geopotential / _EARTH_RADIUS_M)
    steps, step_pressure, hydrostatic, wet = profile(pressure, height, temperature, vapour, constants)
    gravity = ground_gravity * (_EARTH_RADIUS_M / (_EARTH_RADIUS_M + steps)) ** 2

    delays = []
    for height_m in heights_m:
        above = steps >= height_m
        mean_gravity = np.average(gravity[above], weights=np.gradient(step_pressure[above]))
        # 3. It leaves out the air above the top level, 1 hPa.
        whole = 1 / (1 - step_pressure[-1] / np.interp(height_m, steps, step_pressure))
        hydrostatic_m = np.interp(height_m, steps, hydrostatic) * whole * constants["g"] / mean_gravity
        delays.append([hydrostatic_m, np.interp(height_m, steps, wet)])
    return delays


if __name__ == "__main__":
    latitude, longitude, *heights_m = map(float, sys.argv[2:])
    column = read_column(sys.argv[1], latitude, longitude)
    answer = {"shipped": as_shipped(column, heights_m), "exact": without_short_cuts(column, latitude, heights_m)}
    print(json.dumps(answer))
