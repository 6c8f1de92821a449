"""A station's coordinates from its earlier days serve its later ones, within a run and from run to run."""

from datetime import date
from unittest import mock

import numpy as np
import pytest

import engine
from tests.support.short_sessions import SERVED, long_day_files, short_day_files
from tests.support.simulated import gather
from tests.support.site import dataset_of, finished, run_of
from webapp.runs import execution, jobs
from webapp.runs.models import Task
from webapp.runs.queue.leases import LostLeaseError
from webapp.runs.results import result_of


def height_sigmas_m(run):
    return [station.sigma_m[2] for station in result_of(run).coordinates.values()]


def was_served(run):
    return any(SERVED in warning for warning in run.warnings)


@pytest.mark.long
def test_a_short_day_takes_coordinates_from_the_days_before_it_and_from_no_other(people):
    dataset = dataset_of(people.bob, long_day_files() | short_day_files())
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


def test_a_run_keeps_its_first_solutions_if_the_second_fails(people, monkeypatch, caplog):
    run = jobs.start_run(dataset_of(people.bob, long_day_files() | short_day_files()))
    for task in list(run.tasks.all()):
        execution.execute(task.pk)
    solve_again = mock.Mock(side_effect=[LostLeaseError, np.linalg.LinAlgError("Singular matrix")])
    monkeypatch.setattr("webapp.runs.steps.join.solve_again", solve_again)

    # A worker that has lost its task stops, and publishes nothing.
    join = run.tasks.filter(kind=Task.Kind.JOIN)
    execution.execute(join.get().pk)
    run.refresh_from_db()
    assert (run.status, caplog.text) == ("running", "")

    join.update(status="queued")
    finished(run)
    assert (run.start.day, run.end.day, run.left_out, was_served(run)) == (13, 14, [], False)
    assert "Singular matrix" in caplog.text
