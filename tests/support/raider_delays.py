"""Run by a Python that has RAiDER and pandas 2: print the zenith delays of an ERA5 file on model levels.

    python raider_delays.py FILE LATITUDE LONGITUDE HEIGHT...

The place is a node of the grid, and heights are above sea level. RAiDER is too large to install for the checks, so
tests/benchmarks/accuracy/weather_models.py keeps what this printed.
"""

import json
import sys
import tempfile

import numpy as np
import xarray
from RAiDER.models.era5 import ERA5


def delays(path, latitude, longitude, heights_m, exact):
    """The steps of RAiDER's own `load`, without its files."""
    model = ERA5()
    model._ll_bounds = (latitude - 0.3, latitude + 0.3, longitude - 0.3, longitude + 0.3)
    model.load_weather(path)
    if exact:
        # It gives each level the pressure of its upper boundary. A level has the mean of its two boundaries'.
        upper = model._p
        ground = upper[..., :1] / model._b[-2]
        model._p = (upper + np.concatenate([ground, upper[..., :-1]], axis=2)) / 2
    model._find_e()
    model._uniform_in_z()
    model._checkForNans()
    model._get_wet_refractivity()
    model._get_hydro_refractivity()
    if exact:
        # It has k₁ p / T beside k₂′, which goes with the density: that counts 0.378 k₁ e / T too much.
        model._hydrostatic_refractivity -= 0.378 * model._k1 * model._e / model._t
    model._getZTD()

    row = abs(model._ys - latitude).argmin()
    column = abs(model._xs - longitude).argmin()
    profiles = (model._hydrostatic_ztd[row, column], model._wet_ztd[row, column])
    return [[round(float(np.interp(height_m, model._zs, own)), 5) for own in profiles] for height_m in heights_m]


if __name__ == "__main__":
    latitude, longitude, *heights_m = map(float, sys.argv[2:])
    with tempfile.TemporaryDirectory() as folder:
        # RAiDER 0.6.0 loses the ground's geopotential if the latitudes descend.
        path = f"{folder}/ascending.nc"
        xarray.load_dataset(sys.argv[1]).sortby("latitude").drop_encoding().to_netcdf(path)

        asked = (path, latitude, longitude, heights_m)
        print(json.dumps({"shipped": delays(*asked, exact=False), "exact": delays(*asked, exact=True)}))
