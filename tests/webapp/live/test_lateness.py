"""Solutions that take longer than their interval, or find no worker."""

import socket
from datetime import timedelta

import pytest
from django.db.models.functions import Now
from django.utils import timezone

from engine.geodesy.time import from_datetime
from tests.support.simulated import START
from webapp.celery import app
from webapp.live import planner
from webapp.runs import execution, jobs
from webapp.runs.models import PredictionRun, Task
from webapp.runs.queue.leases import Lease
from webapp.runs.steps.live import process_live


@pytest.fixture
def first(network, monkeypatch):
    """The first solution, which waits for a worker."""
    monkeypatch.setattr(planner, "_WORKER_START_S", 0.0)
    network.play(65)
    return network.step()


def minutes_of(run):
    return round(from_datetime(run.live_until) - START) / 60


def test_a_slow_solution_finishes_however_long_it_takes_and_the_next_starts_from_the_newest_data(network, first):
    lease = Lease.take(first.tasks.get().pk)
    began = timezone.now() - timedelta(minutes=40)
    PredictionRun.objects.filter(pk=first.pk).update(status="running", created=began, started=began)

    network.play(106)
    assert network.step() == first
    assert "A solution takes longer" in network.feed.problem

    process_live(lease)
    second = network.step()
    assert (minutes_of(second), network.feed.solved, network.feed.skipped) == (105, 1, 7)
    assert "A solution takes longer" in network.feed.problem

    execution.finish(second)
    network.step()
    assert (network.feed.solved, network.feed.problem) == (2, "")


def test_a_worker_that_comes_late_for_a_solution_makes_the_newest(network, first):
    task_id = first.tasks.get().pk
    for minutes in (70, 75):
        network.play(minutes)
        newest = network.step()
    assert "no worker is at work" in network.feed.problem

    execution.execute(task_id)
    newest.refresh_from_db()
    assert (newest.status, minutes_of(newest), network.feed.skipped) == ("done", 75, 2)


def test_busy_workers_are_named_and_not_the_broker(network, first, world):
    Lease.take(jobs.start_run(world.dataset).tasks.get().pk)
    network.play(70)
    network.step()
    assert "no worker is free" in network.feed.problem
    assert "broker" not in network.feed.problem


def test_a_solution_whose_worker_is_silent_is_left_for_that_worker_or_the_next(network, first):
    Lease.take(first.tasks.get().pk)
    PredictionRun.objects.filter(pk=first.pk).update(status="running", started=Now())
    Task.objects.update(heartbeat=timezone.now() - timedelta(hours=1))
    network.play(70)
    assert network.step() == first
    assert "has fallen silent" in network.feed.problem


def test_the_broker_is_named_when_it_is_away(network, first, settings, monkeypatch):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        settings.CELERY_BROKER_URL = f"redis://127.0.0.1:{refusing.getsockname()[1]}/0"
        connect = app.connection_for_write
        monkeypatch.setattr(app, "connection_for_write", lambda **more: connect(settings.CELERY_BROKER_URL, **more))
        network.play(70)
        network.step()
    assert "the broker cannot be reached" in network.feed.problem
