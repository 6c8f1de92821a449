"""The order in which free workers take tasks, a job's place in the queue, and a user's limits."""

import io
from datetime import timedelta
from importlib import import_module
from types import SimpleNamespace

import pytest
from django.apps import apps
from django.core.files.storage import default_storage
from django.db import connection
from django.utils import timezone

from engine.simulation.network import scattered
from tests.support.simulated import as_bytes, zenith_table
from tests.support.site import API, dataset_of, error_of, uploads
from tests.webapp.conftest import signed_in
from webapp.catalog import quotas
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset
from webapp.live.days import FullDays
from webapp.live.models import Feed
from webapp.runs import execution, jobs
from webapp.runs.models import Export, Fetch, Position, PredictionRun, Study, Task
from webapp.runs.queue import turns
from webapp.runs.queue.pool import Pool
from webapp.sources.folders import WatchedFolder

KINDS = {"runs": "window", "studies": "study", "exports": "export", "fetches": "download", "positions": "position"}


def queued(user, route="runs", tasks=1, kind=None):
    """A job with bare rows, which is enough for the queue."""
    dataset = Dataset.objects.create(owner=user, name="Network")
    column, job = {
        "runs": ("run", PredictionRun(dataset=dataset)),
        "studies": ("study", Study(owner=user, kind="budget")),
        "exports": ("export", Export(owner=user, dataset=dataset, format="zenith-csv")),
        "fetches": ("fetch", Fetch(dataset=dataset)),
        "positions": ("position", Position(owner=user, name="rover")),
    }[route]
    job.save()
    Task.objects.bulk_create(Task(kind=kind or KINDS[route], **{column: job}) for _ in range(tasks))
    return job


def taken(count, ending=True):
    """The jobs of the next tasks. With `ending`, each ends before the next is taken, as with one worker."""
    order = []
    for _ in range(count):
        task = turns.take_next().task
        order.append(task.job)
        if ending:
            task.delete()
    return order


@pytest.mark.parametrize("route", KINDS)
def test_a_job_of_any_kind_passes_another_users_flood(people, route):
    flood = [queued(people.alice) for _ in range(87)]
    assert taken(2) == flood[:2]

    small = queued(people.bob, route)
    assert taken(3) == [small, flood[2], flood[3]]


@pytest.mark.parametrize("route", KINDS)
def test_users_take_turns_whatever_their_jobs(people, route):
    first = [queued(people.alice, route) for _ in range(3)]
    season = queued(people.bob, tasks=180)
    last = queued(people.carol)

    assert taken(7) == [first[0], season, last, first[1], season, first[2], season]


def test_the_user_with_fewer_workers_goes_first_though_served_later(people):
    season = queued(people.alice, tasks=180)
    taken(2, ending=False)
    small = [queued(people.bob) for _ in range(3)]

    assert taken(4) == [*small, season]


def test_a_users_own_small_job_passes_their_season(people):
    season = queued(people.alice, tasks=180)
    export = queued(people.alice, "exports")
    assert taken(2) == [export, season]


def test_live_goes_first_and_costs_no_turn_and_subtasks_go_last(people):
    shared = queued(people.carol, kind="piece")
    first, second = queued(people.alice), queued(people.bob)
    live = queued(people.alice, kind="live")

    assert taken(4, ending=False) == [live, first, second, shared]
    assert turns.take_next() is None


def test_a_dead_workers_task_is_taken_again_and_counts_as_no_worker(people):
    lost = queued(people.alice)
    taken(1, ending=False)
    flood = [queued(people.bob) for _ in range(3)]
    assert taken(1) == flood[:1]

    lost.tasks.update(heartbeat=timezone.now() - timedelta(days=1))
    assert taken(2) == [lost, flood[1]]


def test_the_local_pool_serves_users_in_turn_and_has_a_standby_for_live(people, settings, monkeypatch):
    settings.LOCAL_WORKERS = 2
    pool = Pool()
    monkeypatch.setattr(pool, "_start_worker", lambda task_id: pool._workers.update({task_id: None}))
    monkeypatch.setattr(pool, "_forget_ended_workers", lambda: None)

    def started():
        pool._tick()
        return [Task.objects.get(pk=task_id).job for task_id in pool._workers]

    flood = [queued(people.alice) for _ in range(5)]
    small = queued(people.bob)
    assert started() == [flood[0], small]

    live = [queued(people.carol, kind="live") for _ in range(2)]
    assert started() == [flood[0], small, live[0]]


@pytest.mark.parametrize("route", KINDS)
def test_a_job_shows_its_place_and_nothing_of_the_others(people, route):
    for _ in range(3):
        queued(people.alice)
    job = queued(people.bob, route)
    bob = signed_in(people.bob)

    def place():
        return bob.get(f"{API}/{route}/{job.pk}/").json()["queue_place"]

    page = bob.get(job.get_absolute_url()).content.decode()
    assert "It is number 2 in the queue." in page
    assert "alice" not in page
    assert place() == 2
    assert bob.get(f"{API}/{route}/").json()["results"][0]["queue_place"] == 2
    assert bob.get(f"{API}/{route}/{job.pk}/?short=true").json()["queue_place"] == 2

    taken(1)
    assert place() == 1
    assert "It is next in the queue." in bob.get(job.get_absolute_url()).content.decode()

    taken(1, ending=False)
    assert place() is None


def test_the_places_are_the_order_in_which_jobs_start(people):
    waiting = [queued(people.alice, tasks=count) for count in (3, 1, 2)]
    waiting += [queued(people.bob, route) for route in KINDS]
    waiting += [queued(people.carol, tasks=2), queued(people.carol, kind="live")]
    places = turns.Places()

    expected = sorted(waiting, key=places.of)
    assert list(dict.fromkeys(taken(Task.objects.count()))) == expected


def limited(settings, **limits):
    settings.LIMITS = settings.LIMITS | limits


def start_each_kind(client, world):
    requests = {
        "runs": {"dataset": world.dataset.pk},
        f"runs/{world.run.pk}/repeat": {},
        "studies": {"kind": "budget"},
        "exports": {"run": world.run.pk, "format": "zenith-csv"},
        "fetches": {"dataset": world.dataset.pk},
    }
    for route, body in requests.items():
        yield client.post(f"{API}/{route}/", body, content_type="application/json")
    yield client.post(f"{API}/positions/", {"rover": uploads({"rover.obs": "text"})})


def test_the_limit_of_jobs_holds_for_every_kind_and_only_for_its_user(world, alice, bob, settings):
    limited(settings, waiting_jobs=2)
    first, _ = queued(world.alice), queued(world.alice, "studies")

    for response in start_each_kind(alice, world):
        assert "limit of 2 jobs" in error_of(response, 400)
    assert "TROPNET_MAX_WAITING_JOBS" in alice.post(f"/datasets/{world.dataset.pk}/run/", follow=True).content.decode()
    assert "2 of at most 2" in alice.get("/account/").content.decode()
    assert bob.post(f"{API}/studies/", {"kind": "budget"}, content_type="application/json").status_code == 202

    jobs.cancel(first)
    assert next(start_each_kind(alice, world)).status_code == 202


def test_the_limit_of_storage_refuses_files_and_jobs_until_there_is_room(world, alice, bob, settings):
    used = quotas.storage_of(world.alice)
    assert used.results == default_storage.size(world.run.result.name)
    assert used.files == sum(upload.file.size for upload in world.dataset.uploads.all())

    # There is room for the jobs, and not for another two megabytes.
    limited(settings, storage_mb=sum(used) // 2**20 + 1)
    large = {"notes.txt": "x" * 2**21}
    stored_before = default_storage.listdir(f"{world.dataset.folder}/uploads")
    refused = alice.post(f"{API}/datasets/{world.dataset.pk}/files/", {"files": uploads(large)})
    assert "these files have 2.0 MB" in error_of(refused, 400)
    assert "may store" in error_of(alice.post(f"{API}/positions/", {"rover": uploads(large)}), 400)
    assert default_storage.listdir(f"{world.dataset.folder}/uploads") == stored_before

    limited(settings, storage_mb=1)
    for response in start_each_kind(alice, world):
        assert "may store 1 MB" in error_of(response, 400)
    assert "You are over the limit." in alice.get("/account/").content.decode()
    assert bob.post(f"{API}/datasets/", {"files": uploads({"notes.txt": "x"})}).status_code == 201

    assert alice.delete(f"{API}/datasets/{world.dataset.pk}/").status_code == 204
    assert alice.post(f"{API}/datasets/", {"files": uploads({"notes.txt": "x"})}).status_code == 201


def test_the_migration_measures_earlier_results_and_passes_over_a_lost_one(world):
    lost = PredictionRun.objects.create(dataset=world.dataset, result="lost.npz")
    PredictionRun.objects.update(result_size=0)

    migration = import_module("webapp.runs.migrations.0017_turns_and_result_sizes")
    migration.measure_results(apps, SimpleNamespace(connection=connection))
    sizes = dict(PredictionRun.objects.values_list("pk", "result_size"))
    assert sizes == {world.run.pk: default_storage.size(world.run.result.name), lost.pk: 0}


def test_no_limit_stops_a_live_dataset(people, settings):
    table = as_bytes(zenith_table(scattered(9), 18)[0])
    dataset = dataset_of(people.alice, {"notes.txt": "x"})
    limited(settings, storage_mb=0, waiting_jobs=0)

    add_files(dataset, [("zenith.csv", io.BytesIO(table).read)], recorded_from="folder")
    live = jobs.start_live(dataset, {}, 1.4e9, dataset.files.all())
    assert quotas.jobs_under_way(people.alice) == 0
    jobs.cancel(live)

    assert FullDays(Feed.objects.create(dataset=dataset), data_time=2e9).start_days()


def test_a_watched_file_that_found_no_room_is_taken_once_there_is(people, settings, tmp_path):
    (tmp_path / "notes.txt").write_text("x")
    folder = WatchedFolder(tmp_path, Dataset.objects.create(owner=people.bob), {}, 0)

    limited(settings, storage_mb=0)
    assert not folder.import_new()
    assert "TROPNET_MAX_STORAGE_MB" in folder.refusals[0]

    limited(settings, storage_mb=1)
    assert folder.import_new()


def test_a_nudge_does_the_most_urgent_task(people):
    flood = [jobs.start_study("budget", people.alice, {}) for _ in range(2)]
    small = jobs.start_study("budget", people.bob, {})
    for _ in range(2):
        execution.execute_next()

    assert list(Study.objects.filter(status="done").order_by("id")) == [flood[0], small]


def test_an_export_that_waited_is_not_written_once_its_owner_is_over_the_limit(world, alice, settings):
    export_id = alice.post(f"{API}/exports/", {"run": world.run.pk, "format": "zenith-csv"}).json()["id"]
    limited(settings, storage_mb=0)
    execution.execute_next()

    export = alice.get(f"{API}/exports/{export_id}/").json()
    assert export["status"] == "failed"
    assert "may store 0 MB" in export["error"]
