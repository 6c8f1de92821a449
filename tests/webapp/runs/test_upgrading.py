"""What a later engine adds needs no migration, and what an earlier one left behind still serves."""

import csv
import io
import zipfile

import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from engine import __version__
from engine.core.errors import InputError
from engine.pipeline.result import Result
from engine.simulation.network import scattered
from tests.support.simulated import as_bytes, zenith_table
from tests.support.site import API, body, dataset_of, finished
from webapp.catalog import decoding, selection
from webapp.runs import execution, jobs
from webapp.runs.models import Task
from webapp.runs.queue.leases import Lease
from webapp.runs.steps.publishing import publish


def test_a_new_method_and_a_new_kind_of_validation_reach_the_api_and_the_csv(world, alice):
    with default_storage.open(world.run.result.name) as file:
        result = Result.load(io.BytesIO(file.read()))
    summary = result.summary
    score = summary["validation"]["new_station"] | {"spline_mm": 12.5}
    baseline = summary["baselines"][0] | {"kind": "a_kind_with_a_long_name", "spline_mm": 7.25}
    del baseline["idw_mm"]
    summary["validation"]["a_kind_with_a_long_name"] = score
    summary["stations"][0]["a_kind_with_a_long_name"] = score
    summary["baselines"].append(baseline)

    run = jobs.start_run(world.dataset)
    publish(Lease.take(run.tasks.get().pk), result)

    address = f"{API}/runs/{run.pk}"
    assert alice.get(f"{address}/").json()["validation"]["a_kind_with_a_long_name"] == score
    assert alice.get(f"{address}/stations/").json()["results"][0]["a_kind_with_a_long_name"] == score
    rows = alice.get(f"{address}/baselines/", {"kind": "a_kind_with_a_long_name"}).json()["results"]
    assert rows == [baseline | {"run": run.pk, "idw_mm": None}]

    first, *_, last = csv.DictReader(io.StringIO(body(alice.get(f"{address}/export/baselines-csv/")).decode()))
    assert list(last)[-1] == "spline_mm"
    assert (first["spline_mm"], last["spline_mm"], last["idw_mm"]) == ("", "7.25", "")


@pytest.fixture
def old_dataset(world):
    """A zip with two copies of one table, as an earlier engine left it: today's cannot open its decoded copy."""
    table = as_bytes(zenith_table(scattered(5), 3)[0])
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.csv", table)
        archive.writestr("copy.csv", table)

    dataset = dataset_of(world.bob, {"delays.zip": packed.getvalue()})
    unreadable = default_storage.save(f"{dataset.folder}/decoded/old", ContentFile(b"other types"))
    dataset.uploads.update(engine_version="0.0.1", decoded=unreadable)
    return dataset


def test_an_earlier_engines_upload_is_read_again_only_once(old_dataset, monkeypatch):
    assert finished(jobs.start_run(old_dataset)).zenith_delays.count() == 15
    assert old_dataset.uploads.get().engine_version == __version__

    monkeypatch.delattr(decoding, "read_upload")
    assert finished(jobs.start_run(old_dataset)).zenith_delays.count() == 15


def test_a_file_that_is_now_taken_for_another_kind_comes_from_the_upload_and_its_copy_does_not(old_dataset):
    old_dataset.files.filter(kind="zenith").update(kind="weather")
    assert [reading.kind for reading in decoding.load(selection.usable_files(old_dataset))] == ["zenith"]
    assert old_dataset.uploads.get().engine_version == "0.0.1"


def test_a_file_that_can_no_longer_be_unpacked_is_named(old_dataset, settings):
    settings.LIMITS = settings.LIMITS | {"unpacked_mb": 0}
    with pytest.raises(InputError, match=r"a\.csv.*no longer be unpacked"):
        decoding.load(selection.usable_files(old_dataset))


def test_sessions_from_before_an_upgrade_are_processed_again(world):
    run = jobs.start_run(world.dataset)
    start, end = run.tasks.get().session
    middle = (start + end) / 2
    run.tasks.update(window=[middle, end])
    unreadable = default_storage.save(f"{run.dataset.folder}/parts/old", ContentFile(b"other types"))
    run.tasks.create(kind=Task.Kind.WINDOW, window=[start, middle], status="done", part=unreadable)

    execution.finish(run)

    assert run.status == "done", run.error
    assert (run.start, run.end) == (world.run.start, world.run.end)
