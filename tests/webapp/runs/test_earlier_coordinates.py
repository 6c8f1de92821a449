"""A station's coordinates from its earlier days serve its later ones, within a run and from run to run."""

from datetime import date

import pytest

import engine
from tests.support.short_sessions import SERVED, long_day_files, short_day_files
from tests.support.simulated import gather
from tests.support.site import dataset_of, finished, run_of
from webapp.runs import jobs
from webapp.runs.results import result_of


def height_sigmas_m(run):
    return [station.sigma_m[2] for station in result_of(run).coordinates.values()]


def was_served(run):
    return any(SERVED in warning for warning in run.warnings)


def test_a_short_day_takes_coordinates_from_the_days_before_it_and_from_no_other(world):
    dataset = dataset_of(world.bob, long_day_files() | short_day_files())
    alone = finished(jobs.start_run(dataset, day=date(2024, 4, 14)))
    together = run_of(dataset)
    in_the_engine = engine.run(gather(long_day_files() | short_day_files()))
    first_day = finished(jobs.start_run(dataset, day=date(2024, 4, 13)))
    afterwards = finished(jobs.start_run(dataset, day=date(2024, 4, 14)))

    assert [was_served(run) for run in (alone, together, first_day, afterwards)] == [False, True, False, True]
    assert max(height_sigmas_m(afterwards)) < 0.7 * max(height_sigmas_m(alone))
    assert height_sigmas_m(afterwards) == pytest.approx(height_sigmas_m(together), rel=0.01)
    assert height_sigmas_m(together) == pytest.approx(
        [one.sigma_m[2] for one in in_the_engine.coordinates.values()], rel=0.01
    )
