"""Do some work again and again, with the disk filling one step later each time, until it gets through.

test_full_disk.py runs this as a program on a `SmallDisk`. It prints how often each piece of work failed.
"""

import gzip
import io
import itertools
import json
import os
import sys
from functools import partial
from pathlib import Path

import django
import hatanaka
import ncompress
import numpy as np
from django.conf import settings
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command
from django.db import OperationalError, connection
from django.test import Client

os.environ["DJANGO_SETTINGS_MODULE"] = "webapp.settings"
django.setup()

# ruff: noqa: E402
from engine.exports import FORMATS
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.formats import unpack
from engine.geodesy.time import from_calendar
from engine.inputs import stations
from engine.simulation.network import scattered
from tests.storage.small_disk import SmallDisk
from tests.support import archives
from tests.support.mintpy_files import hdf5, placement
from tests.support.simulated import WHEN, WHERE, files_in, small_files, varied, write, zenith_table
from tests.support.site import API, dataset_of, run_of, uploads
from tests.support.small_rover import rover_text
from tests.support.terrain_samples import geotiff, grid_around
from webapp import disk as site_disk
from webapp.accounts.identity import local_owner
from webapp.catalog import cleaning, selection
from webapp.catalog.models import Dataset
from webapp.runs import execution, jobs
from webapp.runs.models import ACTIVE, Export, Fetch, Position, PredictionRun, Study, Task
from webapp.runs.queue import leases

DISK = SmallDisk(os.environ["SMALL_DISK_STATE"])
OUTPUT = Path(os.environ["SMALL_DISK_FOLDER"]) / "output"
INPUT = OUTPUT.parent / "input"
failures = {}


class Refused(Exception):
    """The work failed, and told its user this."""


def at_each_step(name, work):
    """`work` returns a measure of what it made. That must be the same whenever it says that it has succeeded."""
    DISK.make_room()
    expected = work()
    failures[name] = 0

    for step in itertools.count(1):
        _prepare()
        DISK.fill_at(step)
        try:
            assert work() == expected, (name, step)
        except Refused as refusal:
            assert DISK.has_filled and "The disk is full" in str(refusal), (name, step, str(refusal))
            failures[name] += 1
        has_filled = DISK.has_filled

        DISK.make_room()
        _assert_nothing_is_left(name, step)
        if not has_filled:
            return


def _prepare():
    site_disk.keep_reserve()
    with connection.cursor() as cursor:  # so that each transaction needs new room
        cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _assert_nothing_is_left(*where):
    # A task that could not even be taken waits for the next worker.
    for task in Task.objects.filter(status__in=ACTIVE):
        assert task.status == "queued", where
        execution.finish(task.job)

    stored = {*cleaning.stored_files("datasets"), *cleaning.stored_files("positions")}
    assert stored == cleaning.referenced_files(), where
    assert not list(OUTPUT.rglob("*.part")), where


# ---- The three ways to ask


def answered(response):
    if response.status_code == 507:
        raise Refused(response.text)
    assert response.status_code < 400, (response.status_code, response.content[:500])
    return response


def size_of(response):
    response = answered(response)
    size = len(b"".join(response.streaming_content) if response.streaming else response.content)
    response.close()
    return _Size(size)


class _Size(int):
    """Equal to a size that differs only by the packing of an id or of a time."""

    __hash__ = int.__hash__

    def __eq__(self, other):
        return abs(self - other) <= 64


def worked(job):
    """Do a job's tasks as the queue would. A worker that cannot take a task is followed by another."""
    try:
        execution.finish(job)
    except OperationalError as error:
        assert site_disk.is_disk_full(error) and not job.tasks.filter(status="running").exists()
        execution.finish(job)

    if job.status != "done":
        raise Refused(job.error)
    for lost_day in getattr(job, "left_out", []):
        assert job.interrupted
        raise Refused(lost_day["error"])
    return job


def queued(model, route, fields, **request):
    return worked(model.objects.get(pk=answered(client.post(f"{API}/{route}", fields, **request)).json()["id"]))


def command(*words):
    printed, said = io.StringIO(), io.StringIO()
    try:
        call_command(*map(str, words), stdout=printed, stderr=said)
    except CommandError as error:
        raise Refused(f"{error} {said.getvalue()}") from None
    return printed.getvalue()


def saved(files):
    """Write files into a new folder, and return it."""
    folder = INPUT / str(len(list(INPUT.glob("*"))))
    folder.mkdir(parents=True)
    for name, data in files.items():
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder


# ---- The work


def exports():
    run = run_of(dataset_of(owner, small_files()))
    transform = grid_around(49, 11, "EPSG:32632", 5000, (6, 8))[0]
    flat = np.full((6, 8), 400, "f4")
    geometries = {
        "dem.tif": geotiff(flat, "EPSG:32632", transform),
        "geometryGeo.h5": hdf5({"height": flat, "incidenceAngle": flat / 10}, **placement(transform), EPSG=32632),
    }
    choices = {name: {"cells": 6, "time": WHEN} if form.is_map else {} for name, form in FORMATS.items()}
    choices["insar-stack"] = {"pixel_m": 20_000, "times": WHEN}
    del choices["insar-delay"]

    def by_request(name, query):
        return size_of(client.get(f"{API}/runs/{run.pk}/export/{name}/", query))

    def by_queue(route, fields, files=None):
        sent = {key: uploads({name: data})[0] for key, (name, data) in (files or {}).items()}
        return _Size(queued(Export, route, fields | sent).file.size)

    def by_command(name, file_name, flags):
        command("export", run.pk, name, OUTPUT / file_name, *flags)
        return _Size((OUTPUT / file_name).stat().st_size)

    def flags_of(query):
        return [f"--{key.replace('_', '-')}={value}" for key, value in query.items()]

    for name, query in choices.items():
        at_each_step(f"{name} by request", partial(by_request, name, query))
        at_each_step(f"{name} by queue", partial(by_queue, "exports/", query | {"run": run.pk, "format": name}))
        at_each_step(f"{name} by command", partial(by_command, name, name, flags_of(query)))

    folder = saved(geometries)
    for (like, data), suffix in zip(geometries.items(), (".zip", ".h5"), strict=True):
        query = {"times": WHEN, "incidence": 39}
        fields = query | {"run": run.pk, "format": "insar-delay"}
        flags = flags_of(query | {"like": folder / like})
        at_each_step(f"insar-delay {suffix} by queue", partial(by_queue, "exports/", fields, {"like": (like, data)}))
        at_each_step(f"insar-delay {suffix} by command", partial(by_command, "insar-delay", f"delay{suffix}", flags))

    for name in VIRTUAL_FORMATS:
        order = WHERE | {"start": WHEN, "interval_s": 300}
        flags = ["--position", *WHERE.values(), "--start", WHEN, "--interval", 300]
        at_each_step(f"{name} by request", partial(by_request, name, order))
        at_each_step(f"{name} by queue", partial(by_queue, f"runs/{run.pk}/export/{name}/", order))
        at_each_step(f"{name} by command", partial(by_command, name, name, flags))

    cube = {"bbox": "10.5,48.5,11.5,49.5", "resolution-x": 3, "resolution-y": 2, "f": "NetCDF4", "datetime": WHEN}
    at_each_step("EDR cube", lambda: size_of(client.get(f"{API}/edr/collections/{run.dataset_id}/cube", cube)))


def runs():
    stations._EPOCHS_IN_MEMORY = 0  # so that the shelf is used
    files = {}
    midnight = from_calendar(2024, 4, 14)
    for start in (midnight - 7200, midnight + 79_200):
        scenario = varied(stations=scattered(2), start=start, hours=2, interval_s=300.0, systems="G")
        files |= {f"{start:.0f}-{name}": data for name, data in files_in(write(scenario)).items()}
    two_days = dataset_of(owner, files)
    delays = saved({"delays.csv": zenith_table(scattered(5), 3)[0]})

    def run_by_queue():
        return queued(PredictionRun, "runs/", {"dataset": two_days.pk}).zenith_delays.count()

    def live_solution():
        start_solution = partial(jobs.start_live, two_days, {}, midnight - 300, selection.usable_files(two_days))
        try:
            run = start_solution()
        except OperationalError:  # `live` tries again at its next step
            site_disk.keep_reserve()
            run = start_solution()
        return worked(run).zenith_delays.count()

    at_each_step("run of two days by queue", run_by_queue)
    at_each_step("live solution", live_solution)
    at_each_step("run by command", lambda: json.loads(command("process", delays, "--json"))["status"])


def other_jobs():
    run = run_of(dataset_of(owner, small_files()))
    rover = saved({"rover.obs": rover_text()}) / "rover.obs"

    def position_by_queue():
        return queued(Position, "positions/", {"rover": uploads({"rover.obs": rover_text()})}).report["files"]

    def position_by_command():
        command("position", rover, "--run", run.pk, "--output", OUTPUT / "position")
        return (OUTPUT / "position" / "positions.csv").read_text()

    def study_by_queue():
        return queued(Study, "studies/", {"kind": "tec", "dataset": run.dataset_id}).findings["files"]

    at_each_step("position by queue", position_by_queue)
    at_each_step("position by command", position_by_command)
    at_each_step("study by queue", study_by_queue)
    at_each_step("study by command", lambda: command("study", "tec", run.pk))


def uploads_and_fetches():
    unpack._MOST_IN_MEMORY = 1000  # so that unpacking needs the temporary folder
    settings.FILE_UPLOAD_MAX_MEMORY_SIZE = 1000
    observations = list(archives.observations().items())[-2:]
    compact = hatanaka.rnx2crx(rover_text().encode())
    packed = {"a.crx.gz": gzip.compress(compact), "b.Z": ncompress.compress(observations[0][1])}

    def upload(route):
        answered(client.post(route, {"files": uploads(packed)}))
        return list(Dataset.objects.first().files.values_list("kind", "records", "warnings"))

    at_each_step("upload by request", partial(upload, f"{API}/datasets/"))
    at_each_step("upload by page", partial(upload, "/datasets/new/"))

    dataset = dataset_of(owner, dict(observations))

    def fetched(fetch):
        """Each try begins with no download in the dataset or in the cache."""
        try:
            fetch()
            return sorted(dataset.files.values_list("kind", flat=True))
        finally:
            has_filled = DISK.has_filled
            DISK.make_room()
            _assert_nothing_is_left("fetch")
            dataset.uploads.filter(origin__has_key="archive").delete()
            for name in list(cleaning.stored_files("archive")):
                default_storage.delete(name)
            DISK.fill_at(0 if has_filled else 10**9)

    with archives.Archive() as mirror:
        settings.ARCHIVE_MIRROR = mirror.url
        mirror.files = archives.products()
        at_each_step("fetch by queue", partial(fetched, partial(queued, Fetch, "fetches/", {"dataset": dataset.pk})))
        by_command = partial(command, "fetch", "--dataset", dataset.pk, "--no-run")
        at_each_step("fetch by command", partial(fetched, by_command))


if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    OUTPUT.mkdir()

    # Each heartbeat would be a step, and the slower the machine the more there would be.
    leases.BEAT_S = 600
    settings.LEASE_S = 2400

    owner = local_owner()
    client = Client(HTTP_HOST="localhost")
    client.force_login(owner)

    {work.__name__: work for work in (exports, runs, other_jobs, uploads_and_fetches)}[sys.argv[1]]()
    print(json.dumps(failures))
