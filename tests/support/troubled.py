"""The coordinates of the troubled real networks, against what is known of them."""

import csv

import numpy as np

from engine.geodesy.frames import local_axes
from tests.support import real


def largest_distance_from_headers_m(name):
    solved = real.positions(name)
    return max(np.linalg.norm(solved[one.name] - one.observations.position) for one in real.inputs(name).stations)


def basque_height_error_m():
    """Of the baseline, against EUREF's; and the sigma that the run gives it."""
    with real.data("expected", "basque-coordinates-epn.csv").open() as file:
        euref = {row["station"]: np.array([float(row[axis]) for axis in "xyz"]) for row in csv.DictReader(file)}

    ours = real.result("basque").coordinates
    error_m = (ours["SCOA"].position - ours["PASA"].position) - (euref["SCOA"] - euref["PASA"])
    return local_axes(euref["PASA"])[2] @ error_m, np.hypot(ours["SCOA"].sigma_m[2], ours["PASA"].sigma_m[2])
