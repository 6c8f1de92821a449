"""Run by the system's Python, which has MintPy: correct a time series with a folder of GACOS files.

The argument is a folder with `scene.npz`, whose reference is pixel (3, 3), and `GACOS/`.
The corrected series goes into `corrected.npy`.
"""

import os
import sys

import numpy as np
from mintpy.cli import tropo_gacos
from mintpy.utils import readfile, writefile

os.chdir(sys.argv[1])
scene = np.load("scene.npz")
dates, rows, columns = scene["displacement_m"].shape
grid = dict(zip(("X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP"), scene["corner_and_steps"].tolist()))  # noqa: B905
grid.update(LENGTH=rows, WIDTH=columns, X_UNIT="degrees", Y_UNIT="degrees", WAVELENGTH=0.0555)

series = {"date": scene["dates"].astype("S8"), "timeseries": scene["displacement_m"].astype("f4")}
reference = {"REF_DATE": str(scene["dates"][0]), "REF_X": 3, "REF_Y": 3, "UNIT": "m"}
writefile.write(series, "timeseries.h5", {**grid, **reference, "FILE_TYPE": "timeseries"})
incidence = np.full((rows, columns), scene["incidence_deg"], "f4")
writefile.write({"incidenceAngle": incidence}, "geometryGeo.h5", {**grid, "FILE_TYPE": "geometry"})

tropo_gacos.main(["-f", "timeseries.h5", "-g", "geometryGeo.h5", "--dir", "GACOS", "-o", "corrected.h5"])
np.save("corrected.npy", readfile.read("corrected.h5")[0])
np.save("sigma.npy", readfile.read(f"GACOS/{scene['dates'][0]}.sigma")[0])
