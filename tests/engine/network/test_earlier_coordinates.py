"""Earlier coordinates as an argument of the engine."""

from dataclasses import replace
from functools import cache

import numpy as np

import engine
from engine.geodesy.frames import local_axes
from engine.geodesy.time import DAY
from engine.network.earlier_coordinates import SolvedPosition
from tests.support.short_sessions import MIDNIGHT, SERVED, STATIONS, short_day_files
from tests.support.simulated import gather

#: Earlier coordinates may be in any frame.
FRAME_SHIFT_M = np.array([0.4, -0.3, 0.5])
EARLIER = {
    name: SolvedPosition(position + FRAME_SHIFT_M, np.full(3, 0.001), MIDNIGHT - DAY)
    for name, position in STATIONS.items()
}


@cache
def short_inputs():
    return gather(short_day_files())


def largest_baseline_error_m(result):
    errors_m = np.array([result.coordinates[name].position - position for name, position in STATIONS.items()])
    return np.linalg.norm(errors_m - errors_m[0], axis=1).max()


def test_they_settle_a_short_session_and_those_of_an_absent_station_are_handed_on():
    absent = SolvedPosition(EARLIER["S001"].position + 5000.0, np.full(3, 0.001), MIDNIGHT - DAY)
    result = engine.run(short_inputs(), earlier=EARLIER | {"GONE": absent})

    assert SERVED in " ".join(result.summary["warnings"])
    assert largest_baseline_error_m(result) < 0.003  # twice their sigma after a day's wander
    baseline_m = result.coordinates["GONE"].position - result.coordinates["S001"].position
    assert np.allclose(baseline_m, 5000.0, rtol=0, atol=0.003)


def test_those_of_an_antenna_that_has_moved_are_named_and_not_used():
    before = EARLIER["S002"]
    lower = replace(before, position=before.position - 0.3 * local_axes(before.position)[2])
    result = engine.run(short_inputs(), earlier=EARLIER | {"S002": lower})

    assert "S002: against the other stations" in " ".join(result.summary["warnings"])
    assert largest_baseline_error_m(result) < 0.04  # what 72 minutes give, and far from 0.3
