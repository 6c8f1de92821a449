import errno
import json

import pytest
from django.core.files.storage import FileSystemStorage, default_storage

from tests.support.samples import valid_files
from tests.support.simulated import small_files
from tests.support.site import API, body, error_of, finished, uploads
from webapp.catalog.cleaning import stored_files
from webapp.catalog.models import Dataset
from webapp.runs.models import PredictionRun

JSON = {"content_type": "application/json"}
DOUBTFUL = "station,time,pressure,temperature\nS001,03/04/2024 10:00,971,11\n"


def upload(client, files, **data):
    response = client.post(f"{API}/datasets/", {"files": uploads(files), **data})
    assert response.status_code == 201, response.content
    return response.json()


def test_each_file_is_shown_with_what_it_was_taken_for_and_what_is_missing(bob):
    files = small_files(without=(".sp3", "broadcast.rnx"))
    dataset = upload(bob, files | {"bad.txt": "<html>Sign in</html>", "copy": files["antennas.atx"]})
    assert dataset["suggested_name"] == "4 stations, 2024-04-13"
    kinds = {file["name"]: file["kind"] for file in dataset["files"]}
    assert (kinds["antennas.atx"], kinds["bad.txt"], kinds["copy"], dataset["simulated"]) == (
        "antennas",
        "refused",
        "skipped",
        True,
    )
    assert dataset["findings"][0]["cause"] == "There are no orbits for 2024-04-13."
    assert "no orbits" in error_of(bob.post(f"{API}/runs/", {"dataset": dataset["id"]}, **JSON), 400)
    more = bob.post(f"{API}/datasets/{dataset['id']}/files/", {"files": uploads({"o": small_files()["orbits.sp3"]})})
    assert more.json()["findings"] == []


def test_an_upload_is_kept_unchanged(bob):
    (file,) = upload(bob, {'a"b.gz': valid_files()["gzip"]})["files"]
    assert body(bob.get(f"{API}/files/{file['id']}/download/")) == valid_files()["gzip"]


def test_hints_settle_a_table_at_upload_or_later(bob):
    (file,) = upload(bob, {"met.csv": DOUBTFUL})["files"]
    assert (file["kind"], file["preview"].strip()) == ("refused", DOUBTFUL.strip())
    again = bob.post(f"{API}/files/{file['id']}/hints/", {"hints": {"date_order": "dmy"}}, **JSON).json()
    assert again["first"] == "2024-04-03T10:00:00Z"
    (file,) = upload(bob, {"met.csv": DOUBTFUL}, hints=json.dumps({"met.csv": {"date_order": "mdy"}}))["files"]
    assert file["first"] == "2024-03-04T10:00:00Z"
    assert "no hint" in error_of(bob.post(f"{API}/files/{file['id']}/hints/", {"hints": {"order": "dmy"}}, **JSON), 400)


def test_a_filter_that_cannot_be_understood_is_refused(world, alice):
    for name, value in ("page_size", "many"), ("name", ""), ("simulated", "perhaps"):
        assert alice.get(f"{API}/datasets/", {name: value}).json()["error"]["message"].startswith(name)
    assert [alice.get(f"{API}/runs/", {"dataset": pk}).json()["count"] for pk in (10**40, -(10**40))] == [0, 0]
    for flag in (True, False):
        rows = alice.get(f"{API}/datasets/", {"simulated": flag}).json()["results"]
        assert (world.dataset.pk in [row["id"] for row in rows]) == (flag == world.dataset.simulated)


def test_lists_are_paged_and_filtered(world, alice):
    page = alice.get(f"{API}/weather/", {"site": "S004", "after": "2024-04-13T11:00:00Z", "page_size": 5}).json()
    assert (page["count"], len(page["results"]), page["results"][0]["time"]) == (12, 5, "2024-04-13T11:04:42Z")
    assert alice.get(f"{API}/sessions/", {"dataset": world.dataset.pk}).json()["results"][0]["epochs"] == 241
    assert alice.get(f"{API}/wvr/").json()["count"] == 121
    assert 0.1 < alice.get(f"{API}/soundings/").json()["results"][0]["zwd_m"] < 0.2
    assert alice.get(f"{API}/stations/", {"dataset": world.dataset.pk + 1}).json()["count"] == 0


def test_a_run_uses_and_records_a_stations_corrections(world, alice):
    first, *_, last = world.dataset.stations.all()
    alice.patch(f"{API}/stations/{first.pk}/", {"name": "Roof", "eccentricity_up": 1.25}, **JSON)
    alice.patch(f"{API}/stations/{last.pk}/", {"left_out": True}, **JSON)
    assert "no place" in error_of(alice.patch(f"{API}/stations/{first.pk}/", {"x": 1, "y": 2, "z": 3}, **JSON), 400)
    run = finished(PredictionRun.objects.get(pk=alice.post(f"{API}/runs/{world.run.pk}/repeat/").json()["id"]))
    assert [station.name for station in run.stations.all()] == ["Roof", "S002", "S003"]
    assert run.corrections["S001"]["eccentricity"] == [0, 0, 1.25]
    assert run.stations.first().height == pytest.approx(world.run.stations.first().height - 1, abs=0.01)


def test_deleting_a_dataset_frees_its_files(bob, django_capture_on_commit_callbacks):
    dataset = Dataset.objects.get(pk=upload(bob, {"z": valid_files()["SINEX_TRO"]})["id"])
    finished(PredictionRun.objects.get(pk=bob.post(f"{API}/runs/", {"dataset": dataset.pk}, **JSON).json()["id"]))
    assert len(list(stored_files(dataset.folder))) == 3
    with django_capture_on_commit_callbacks(execute=True):
        assert bob.delete(f"{API}/datasets/{dataset.pk}/").status_code == 204
    assert list(stored_files(dataset.folder)) == []


def test_removing_an_upload_lets_its_copy_take_over(bob):
    first, _ = upload(bob, {"a": valid_files()["weather"], "b": valid_files()["weather"]})["files"]
    bob.delete(f"{API}/files/{first['id']}/")
    assert [(file["name"], file["kind"]) for file in bob.get(f"{API}/files/").json()["results"]] == [("b", "weather")]


@pytest.mark.parametrize(
    ("limit", "value", "status", "words"),
    [
        ("gnss_stations", 3, 400, "3 stations with observations"),
        ("stations", 2, 400, "2 stations"),
        ("files", 5, 400, "5 files"),
        ("upload_mb", 1, 413, "limit is 1 MB"),
    ],
)
def test_past_a_limit_nothing_is_stored(bob, settings, limit, value, status, words):
    settings.LIMITS, before = settings.LIMITS | {limit: value}, set(stored_files())
    assert words in error_of(bob.post(f"{API}/datasets/", {"files": uploads(small_files())}), status)
    assert (bob.get(f"{API}/datasets/").json()["count"], set(stored_files())) == (0, before)


def test_a_full_disk_leaves_no_half_dataset(bob, monkeypatch):
    save, before, saved = FileSystemStorage._save, set(stored_files()), []

    def filling(self, name, content):
        saved.append(save(self, name, content))
        if len(saved) > 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        return saved[-1]

    monkeypatch.setattr(FileSystemStorage, "_save", filling)
    assert "disk is full" in error_of(bob.post(f"{API}/datasets/", {"files": uploads(small_files())}), 507)
    assert (bob.get(f"{API}/datasets/").json()["count"], set(stored_files())) == (0, before)
    assert not default_storage.exists(saved[0])
