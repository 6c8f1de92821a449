"""Troubled real networks, against what is known of them."""

import csv
from copy import deepcopy
from datetime import datetime

import numpy as np

import engine
from engine.geodesy.frames import local_axes
from engine.geodesy.time import from_calendar
from engine.gnss.points import Points
from tests.support import real, spoiling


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


def sao_paulo_with_poor_clocks(size_s):
    """With simulated errors in the clocks: the anchor, the zenith delays less GipsyX's, and their sigmas."""
    inputs = deepcopy(real.inputs("sao-paulo"))
    spoiling.predict_clocks(inputs, np.random.default_rng(0), size_s)
    result = engine.run(inputs)

    rows = real.expected("zenith-gipsyx")
    times = np.array([from_calendar(*datetime.fromisoformat(row["time_gps"]).timetuple()[:6]) for row in rows])
    positions = np.array([result.coordinates[row["station"]].position for row in rows])
    theirs_m = np.array([float(row["ztd_m"]) for row in rows])

    covered = result.covers(times)
    ours = result.predict(Points.zenith(times[covered], positions[covered]))
    return result.summary["anchor"], ours.ztd_m - theirs_m[covered], ours.ztd_sigma_m
