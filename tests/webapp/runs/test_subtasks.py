"""A large day's subtasks on other workers: the same result, whatever happens to those."""

import gc
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from engine.core.shelf import shelvable
from engine.core.subtasks import in_subtasks, named_step, using_workers
from engine.simulation.network import scattered
from tests.support.simulated import files_in, varied, write
from tests.support.site import dataset_of, run_of
from webapp.catalog.cleaning import stored_files
from webapp.runs import execution, jobs, results
from webapp.runs.models import Task
from webapp.runs.queue.leases import Lease, LostLeaseError
from webapp.runs.queue.payloads import is_payload
from webapp.runs.queue.workers import workers_for

NUMBERS = [1.0, 4.0, 9.0, 16.0, 25.0, 36.0]
ROOTS = [1, 2, 3, 4, 5, 6]


@pytest.fixture
def helper(settings, monkeypatch):
    """Call it with what another worker does on hearing of a subtask. It returns the list of subtasks heard of."""
    settings.CELERY_BROKER_URL = "redis://127.0.0.1:1/0"  # never called
    monkeypatch.setattr("engine.core.subtasks.thread_count", lambda: 1)
    monkeypatch.setattr("django.db.transaction.on_commit", lambda action, **_: action())

    def with_helper(action):
        heard = []

        def send_due():
            for task in Task.objects.filter(kind="piece", status="queued"):
                heard.append(task.pk)
                action(task)

        monkeypatch.setattr("webapp.runs.queue.broker.send_due", send_due)
        return heard

    return with_helper


@pytest.fixture
def lease(world):
    return Lease.take(jobs.start_run(world.dataset, send=False).tasks.get().pk)


@named_step("test: take roots")
def root(number, take=None):
    return (take or np.sqrt)(number)


def roots(lease, work=root):
    with using_workers(workers_for(lease)):
        return in_subtasks(work, NUMBERS)


def payloads():
    return [name for name in stored_files() if is_payload(name)]


def works(task):
    execution.execute(task.pk)


def is_busy(task):
    pass


def dies(task):
    Lease.take(task.pk)
    Task.objects.filter(pk=task.pk).update(heartbeat=timezone.now() - timedelta(days=1))


def finds_it_changed(task):
    with default_storage.open(task.given.name, "ab") as file:
        file.write(b".")
    works(task)
    assert not Task.objects.get(pk=task.pk).part


def loses_its_outcome(task):
    works(task)
    default_storage.delete(Task.objects.get(pk=task.pk).part.name)


@pytest.mark.parametrize("action", [works, is_busy, dies, finds_it_changed, loses_its_outcome])
def test_all_subtasks_come_back_in_order_and_leave_nothing(helper, lease, action):
    heard = helper(action)

    assert roots(lease) == ROOTS
    assert heard
    assert not payloads()
    assert lease.task.run.tasks.get() == lease.task
    assert lease.task.run.if_active().filter(interrupted=False).exists()


def test_nothing_is_offered_while_whole_tasks_wait(helper, lease, world):
    heard = helper(works)
    jobs.start_run(world.dataset, send=False)

    assert roots(lease) == ROOTS
    assert not heard


@pytest.mark.parametrize("work", [np.sqrt, lambda number: number**0.5, partial(root, take=root)])
def test_no_function_is_sent_to_another_worker(helper, lease, work):
    heard = helper(works)

    assert roots(lease, work) == ROOTS
    assert not heard
    assert not payloads()


@shelvable("values")
@dataclass
class Series:
    values: np.ndarray


@named_step("test: make series")
def make_series(number):
    return Series(np.full(100_000, number))


@named_step("test: sum series")
def sum_series(series):
    return float(series.values.sum())


@pytest.mark.parametrize("backend", ["", "django.core.files.storage.InMemoryStorage"])
def test_a_helpers_arrays_are_mapped_and_go_back_to_it_as_references(helper, lease, settings, backend):
    if backend:
        settings.STORAGES = settings.STORAGES | {"default": {"BACKEND": backend}}
    sizes = []

    def works_and_measures(task):
        works(task)
        task.refresh_from_db()
        sizes.append((task.step, task.given.size, task.part.size))

    helper(works_and_measures)
    with using_workers(workers_for(lease)):
        all_series = in_subtasks(make_series, NUMBERS)
        assert in_subtasks(sum_series, all_series) == [100_000 * number for number in NUMBERS]

    made = [outcome_size for step, _, outcome_size in sizes if step == "test: make series"]
    sent_back = [input_size for step, input_size, _ in sizes if step == "test: sum series"]
    assert min(made) > 800_000
    assert max(sent_back) < 1000
    with pytest.raises(ValueError, match="read-only"):
        all_series[-1].values[0] = 0.0

    # The next step deletes the outcomes that nothing refers to any more.
    assert len(payloads()) == len(made)
    del all_series
    gc.collect()
    helper(works)
    roots(lease)
    assert not payloads()


def test_cancelling_ends_the_subtasks(helper, lease):
    helper(lambda task: jobs.cancel(task.run))

    with pytest.raises(LostLeaseError):
        roots(lease)
    assert not payloads()
    assert not lease.task.run.tasks.exists()


@pytest.mark.long
def test_a_network_on_a_shelf_and_two_workers_has_the_result_of_one(helper, world, settings, monkeypatch):
    network = varied(stations=scattered(20, seed=2), systems="G", hours=1.1, interval_s=60.0)
    dataset = dataset_of(world.bob, files_in(write(network)))
    outcomes = []
    steps = set()

    def works_and_tells(task):
        works(task)
        outcomes.append(Task.objects.get(pk=task.pk).part.name)
        steps.add(task.step)

    helper(works_and_tells)
    with monkeypatch.context() as patch:
        patch.setattr("engine.inputs.stations._EPOCHS_IN_MEMORY", 0)
        patch.setattr("engine.network.estimates._STATIONS_AT_ONCE", 7)
        shared = run_of(dataset)
    settings.CELERY_BROKER_URL = ""
    alone = run_of(dataset)

    assert len(outcomes) > 5
    assert all(outcomes)
    assert steps >= {
        *("model stations", "position stations", "learn patches", "validate rays", "validate zenith folds"),
        *("validate the ionosphere", "correct left-out stations"),
    }
    assert not payloads()
    assert shared.ambiguities == alone.ambiguities
    assert shared.validation == alone.validation
    assert shared.rtk == alone.rtk
    np.testing.assert_array_equal(results.result_of(shared).series.ztd_m, results.result_of(alone).series.ztd_m)
