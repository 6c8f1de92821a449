"""Positions through the page, the API and the command. The data are simulated."""

import csv
import io
import json
import os
import time
import zipfile
from unittest import mock

import numpy as np
import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command
from django.urls import reverse

from engine.geodesy.frames import local_axes
from tests.support.simulated import START, small_files, small_folder
from tests.support.site import API, body, dataset_of, error_of, finished, uploads
from tests.support.small_rover import MARKER, rover_text
from tests.webapp.conftest import signed_in
from webapp.catalog import cleaning
from webapp.catalog.models import DataFile, Dataset
from webapp.dashboard.tags import sexagesimal
from webapp.operations.backups import back_up
from webapp.runs import clearing, execution
from webapp.runs.models import Position, Task
from webapp.runs.positions.queueing import start_position

ROUTE = f"{API}/positions/"
PRODUCTS = ("orbits.sp3", "broadcast.rnx", "antennas.atx")


def rover(name="secret-site.obs", text=None):
    return uploads({name: text or rover_text()})


def network_files(*starts):
    return {name: data for name, data in small_files().items() if name.startswith(starts) and "_MM" not in name}


def base_files():
    return uploads(network_files("S001", *PRODUCTS))


def ended(response):
    """Do the job that a request has queued."""
    assert response.status_code == 202, response.content[:300]
    position = Position.objects.get(pk=response.json()["id"])
    execution.finish(position)
    return position


def sent(client, **fields):
    return ended(client.post(ROUTE, {"rover": rover()} | fields))


def changed(client, position, **fields):
    return ended(client.patch(f"{ROUTE}{position.pk}/", fields, content_type="application/json"))


def form_of(client, position):
    """What a browser would send of the form under the report, if nothing is changed."""
    context = client.get(position.get_absolute_url()).context
    return {field.name: field.value() for field in [*context["main_fields"], *context["further_fields"]]}


def error_m(report):
    """East, north and up, against the simulation's truth."""
    (point,) = report["points"]
    return local_axes(MARKER) @ (np.array([point[axis] for axis in "xyz"]) - MARKER)


def assert_within_sigma(report):
    (point,) = report["points"]
    sigma_m = np.array([point[f"{axis}_sigma_m"] for axis in ("east", "north", "up")])
    assert (abs(error_m(report)) < 4 * sigma_m).all()


def stored():
    return set(cleaning.stored_files("positions"))


def command(*words):
    call_command("position", *map(str, words), stdout=(out := io.StringIO()), stderr=io.StringIO())
    return out.getvalue()


@pytest.fixture
def rover_path(tmp_path):
    (path := tmp_path / "rover.obs").write_text(rover_text())
    return path


def test_a_file_alone_is_positioned_against_the_record_that_covers_it(world, alice):
    files_before = DataFile.objects.count()
    position = sent(alice)
    answer = alice.get(f"{ROUTE}{position.pk}/").json()
    report = answer["report"]

    assert (answer["status"], answer["dataset"], answer["run"]) == ("done", world.dataset.pk, world.run.pk)
    assert (report["method"], report["motion"], answer["simulated"]) == ("network", "static", True)
    assert answer["header"]["antenna_height_m"] == 0.25
    assert_within_sigma(report)
    assert abs(error_m(report)).max() < 0.05  # a wrong integer would cost a decimetre
    assert DataFile.objects.count() == files_before

    everything = zipfile.ZipFile(io.BytesIO(body(alice.get(f"{ROUTE}{position.pk}/files/all.zip/"))))
    assert everything.namelist() == report["files"]
    for name in report["files"]:
        assert body(alice.get(f"{ROUTE}{position.pk}/files/{name}/")) == everything.read(name)
    error_of(alice.get(f"{ROUTE}{position.pk}/files/cameras.csv/"), 404)

    page = alice.get(position.get_absolute_url()).text
    (point,) = report["points"]
    for words in ("Simulated", f"{point['latitude']:.9f}", f"{point['height']:.3f}", "Secret network", "KML"):
        assert words in page


def test_a_dataset_with_no_run_lends_its_nearest_station(people):
    far = dataset_of(people.bob, network_files("S004", *PRODUCTS))
    near = dataset_of(people.bob, network_files("S001", "S002"))  # its orbits are the other's
    position = sent(signed_in(people.bob))

    assert (position.dataset, position.run, position.report["method"]) == (near, None, "base")
    assert [base["name"] for base in position.report["bases"]] == ["S001"]
    assert "has no run" in position.warnings[0]
    assert changed(signed_in(people.bob), position, dataset=far.pk).report["bases"][0]["name"] == "S004"


def test_with_only_orbits_it_is_positioned_alone_and_says_why(people):
    dataset = dataset_of(people.bob, network_files(*PRODUCTS))
    position = sent(signed_in(people.bob))
    assert (position.dataset, position.report["method"]) == (dataset, "alone")
    assert "No dataset covers the file" in position.warnings[0]
    assert_within_sigma(position.report)


def test_a_base_that_is_sent_goes_before_any_dataset(world, alice):
    position = sent(alice, files=[*base_files(), *rover("the rover again"), *uploads({"notes.doc": b"\0\1"})])
    assert (position.dataset, position.report["method"]) == (None, "base")
    assert "notes.doc" in position.warnings[-1]


def test_a_file_that_nothing_covers_is_told_why_and_can_be_given_a_base(world, bob):
    position = sent(bob)  # Alice's dataset is private
    assert position.status == "failed"
    assert "No station has observations of that place or time" in position.error
    assert "Add a navigation file or SP3 orbits of that time, which is enough" in position.error
    assert "Add a base's observations" in position.error

    page = bob.post(position.get_absolute_url(), {"files": base_files()}, follow=True)
    assert "Waiting for a worker" in page.text
    assert finished(Position.objects.get()).report["method"] == "base"


def test_a_file_of_another_day_is_told_which_days_there_are(world, alice):
    next_week = rover_text().replace("> 2024 04 13", "> 2024 04 20").replace("2024     4    13", "2024     4    20")
    position = sent(alice, rover=rover(text=next_week))
    assert f"Dataset {world.dataset.pk} has a station 3 km away" in position.error
    assert "to 2024-04-13 11:59 UTC" in position.error


def test_the_antennas_height_is_corrected_without_the_file(world, alice):
    position = sent(alice)
    height_m = position.report["points"][0]["height"]
    form = form_of(alice, position)
    assert (form["antenna"].split(), form["antenna_height"]) == (["SIMULATED", "NONE"], "0.25")

    alice.post(position.get_absolute_url(), form | {"antenna_height": "2.0"})
    position = finished(Position.objects.get())
    assert position.report["points"][0]["height"] == pytest.approx(height_m - 1.75, abs=0.001)
    assert position.options["antenna"] == ""  # it is still the header's


def test_another_frame_keeps_the_solution_even_when_the_dataset_is_gone(
    world, alice, django_capture_on_commit_callbacks
):
    position = sent(alice, run=world.run.pk)
    before = stored()
    world.dataset.delete()

    form = form_of(alice, position) | {"crs": "EPSG:32632"}
    with django_capture_on_commit_callbacks(execute=True):
        alice.post(position.get_absolute_url(), form)
    position = finished(Position.objects.get())
    assert position.report["points"][0]["easting"] > 100_000
    assert len(stored()) == len(before)  # the earlier zip is gone
    assert "Secret network" not in alice.get(position.get_absolute_url()).text
    assert "has been deleted" in changed(alice, position, mode="kinematic").error


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"crs": "EPSG:1"}, "EPSG:1"),
        ({"epoch": "last year"}, "epoch cannot be"),
        ({"mode": "fast"}, "mode cannot be"),
        ({"antenna_height": "1,85"}, "height cannot be"),
        ({"date": "13.4.2024"}, "date cannot be"),
        ({"base_position": "48.7 N, 10.5 E, 470 m", "crs": "EPSG:25832"}, "unnamed frame"),
        ({"antena": "x"}, "not known"),
        ({"dataset": 1, "run": 1}, "cannot go together"),
        ({"rover": []}, "rover"),
    ],
)
def test_a_slip_is_refused_at_once_and_nothing_is_stored(people, fields, words):
    before = stored()
    assert words in error_of(signed_in(people.bob).post(ROUTE, {"rover": rover()} | fields), 400)
    assert (Position.objects.count(), stored()) == (0, before)


def test_a_grid_of_another_place_fails_and_is_put_right_with_no_new_solution(world, alice):
    position = sent(alice, crs="EPSG:2263")  # Long Island
    assert "outside the area" in position.error

    with mock.patch("webapp.runs.steps.position.solve", side_effect=AssertionError):
        assert changed(alice, position, crs=None).status == "done"


def test_a_system_that_is_refused_for_the_place_keeps_the_report(world, alice):
    position = sent(alice)
    for fields, words in [
        ({"crs": "EPSG:2263"}, "outside the area"),
        ({"crs": "EPSG:2263", "antenna_height": "2"}, "outside the area"),
        ({"crs": "EPSG:25832", "frame": "given"}, "unnamed frame"),
    ]:
        assert words in error_of(alice.patch(f"{ROUTE}{position.pk}/", fields, content_type="application/json"), 400)
        assert words in alice.post(position.get_absolute_url(), fields | {"only_check": "yes"}).json()["slip"]
    assert (Position.objects.get().status, Position.objects.get().report) == ("done", position.report)

    page = alice.get(changed(alice, position, crs="EPSG:31468").get_absolute_url()).text  # on the datum DHDN
    assert page.index("Easting") < page.index("Latitude") < page.index("in DHDN</small>")
    assert ">Transformation</th>" in page


def test_the_forms_choices_are_checked_without_its_files(people):
    bob = signed_in(people.bob)
    assert "cannot be at" in bob.post("/positions/", {"base_position": "1 2", "only_check": "yes"}).json()["slip"]
    assert bob.post("/positions/", {"crs": "ETRF2000", "only_check": "yes"}).json() == {"slip": None}

    unnamed = {"base_position": "48.7, 10.5, 470", "crs": "ETRF2000", "only_check": "yes"}
    slip = bob.post("/positions/", unnamed).json()["slip"]
    assert ("Frame of given coordinates" in slip, "--given-crs" in slip) == (True, False)
    assert not Position.objects.exists()


def test_a_base_among_the_rovers_files_is_moved_and_a_file_removed(people, django_capture_on_commit_callbacks):
    bob = signed_in(people.bob)
    position = sent(bob, rover=[*rover(), *base_files(), *uploads({"notes.doc": b"\0\1"})])
    assert "different receivers" in position.error
    address, files = position.get_absolute_url(), position.files
    base, notes = files.get(name__startswith="S001"), files.get(name="notes.doc")

    assert "with no file" in bob.post(address, {"remove": [file.pk for file in files.all()]}).text
    with django_capture_on_commit_callbacks(execute=True):
        bob.post(address, {"move": base.pk, "remove": notes.pk})
    assert finished(Position.objects.get()).report["method"] == "base"
    assert (files.count(), notes.file.name in stored()) == (5, False)


def test_a_drones_photographs_are_placed(world, alice):
    week, second = divmod(START + 3700.3, 7 * 86_400)
    rest = "6,N\t-18,E\t193,V\t48.75,Lat\t10.53,Lon\t474.0,Ellh\t1.0, 1.2, 3.0\t16,Q"
    marks = "".join(f"{number}\t{second + 30 * number:.6f}\t[{week:.0f}]\t{rest}\n" for number in (1, 2, 3))
    position = sent(alice, rover=[*rover(), *uploads({"100_0001_Timestamp.MRK": marks})], images="IMG_0007.JPG")

    assert position.report["cameras"]["placed"] == 3
    download = alice.get(f"{ROUTE}{position.pk}/files/geo.txt/")
    assert (download.filename, b"IMG_0009.JPG" in body(download)) == ("geo.txt", True)
    page = alice.get(position.get_absolute_url()).text
    assert all(words in page for words in ("cameras.csv", "Their median sigma", "Their worst sigma"))


def test_a_slip_in_a_correction_keeps_the_report_and_what_was_typed(world, alice):
    position = sent(alice)
    page = alice.post(position.get_absolute_url(), {"antenna_height": "1,85", "crs": "EPSG:32632"}).text
    assert "height cannot be" in page
    assert 'value="EPSG:32632"' in page
    assert Position.objects.get().report == position.report


@pytest.mark.parametrize(
    ("files", "words"),
    [({"notes.txt": "no data"}, "notes.txt"), ({"empty.obs": ""}, "empty.obs"), ("orbits.sp3", "hold no observations")],
)
def test_a_file_that_is_no_rovers_is_named(people, files, words):
    files = network_files(files) if isinstance(files, str) else files
    assert words in sent(signed_in(people.bob), rover=uploads(files)).error


def test_a_user_has_limits(people, settings):
    bob = signed_in(people.bob)
    for _ in range(5):
        bob.post(ROUTE, {"rover": rover()})
    assert "5 positions under way" in error_of(bob.post(ROUTE, {"rover": rover()}), 400)
    assert bob.post(f"{ROUTE}{Position.objects.first().pk}/cancel/").json()["status"] == "cancelled"

    settings.LIMITS = settings.LIMITS | {"positions_mb": 1}
    almost_a_megabyte = rover(text="x" * (2**20 - 1))
    assert "limit of 1 MB" in error_of(bob.post(ROUTE, {"rover": almost_a_megabyte}), 400)
    assert signed_in(people.carol).post(ROUTE, {"rover": rover(text="x" * (2**20 - 1))}).status_code == 202


def test_a_position_on_a_public_dataset_is_nobody_elses_to_see(world, alice, bob, admin_client, client):
    Dataset.objects.update(visibility="public")
    position = sent(bob)
    assert position.dataset == world.dataset
    queued = start_position(world.bob, rover())

    for other in (alice, admin_client, client):
        for name in ("position", "api:positions-detail"):
            assert other.get(reverse(name, args=[position.pk])).status_code in (302, 404)
        assert other.get(f"{ROUTE}{position.pk}/files/positions.csv/").status_code == 404
        assert other.get(ROUTE).json()["count"] == 0
        assert "secret-site" not in other.get("/positions/").text

        for name in ("position", "cancel-position", "delete-position", "api:positions-cancel"):
            other.post(reverse(name, args=[queued.pk]), {"mode": "static"})
        other.patch(f"{ROUTE}{queued.pk}/", {"mode": "static"}, content_type="application/json")
        other.delete(f"{ROUTE}{queued.pk}/")

    queued.refresh_from_db()
    assert (queued.status, queued.options["mode"]) == ("queued", "auto")
    assert admin_client.get("/admin/runs/task/").context["cl"].result_count == 0
    assert "secret-site" in bob.get("/positions/").text


def test_only_what_may_be_read_can_be_chosen(world, bob):
    for fields in ({"dataset": world.dataset.pk}, {"run": world.run.pk}):
        error_of(bob.post(ROUTE, {"rover": rover()} | fields), 404)
    for value in (f"dataset:{world.dataset.pk}", f"run:{world.run.pk}"):
        assert "not yours to read" in bob.post("/positions/", {"rover": rover(), "against": value}).text
        assert "Secret network" not in bob.get("/positions/", {"against": value}).text

    Dataset.objects.update(visibility="public")
    queued = bob.post(ROUTE, {"rover": rover(), "run": world.run.pk})
    Dataset.objects.update(visibility="private")
    assert "no longer shared" in ended(queued).error


def test_a_visitor_is_asked_to_sign_in(client):
    assert "to position a file" in client.get("/positions/").text
    assert "/sign-in/" in client.post("/positions/", {"rover": rover()})["Location"]
    error_of(client.post(ROUTE, {"rover": rover()}), 401)


@pytest.mark.parametrize("what", ["position", "account"])
def test_its_files_are_backed_up_and_go_with_it(world, bob, what, tmp_path, django_capture_on_commit_callbacks):
    before = stored()
    position = sent(bob, files=base_files())
    own = stored() - before
    assert len(own) == 5 + 2

    with mock.patch("webapp.operations.backups._hold_one_view"):  # PostgreSQL refuses that inside a test's transaction
        back_up(tmp_path / "all.zip")
    assert {f"files/{name}" for name in own} <= set(zipfile.ZipFile(tmp_path / "all.zip").namelist())

    with django_capture_on_commit_callbacks(execute=True):
        if what == "position":
            bob.post(reverse("delete-position", args=[position.pk]))
        else:
            world.bob.delete()
    assert (Position.objects.count(), Task.objects.count(), stored()) == (0, 0, before)


def test_a_file_that_a_crash_left_is_tidied(people):
    kept = start_position(people.bob, rover()).files.get().file.name
    left = default_storage.save("positions/left", ContentFile(b"x"))
    two_days_ago = time.time() - 2 * 86_400
    for name in (kept, left):
        os.utime(default_storage.path(name), (two_days_ago, two_days_ago))

    cleaning.delete_orphans()
    assert (default_storage.exists(kept), default_storage.exists(left)) == (True, False)


def test_a_position_does_not_keep_the_owner_from_clearing_a_run(world, bob):
    Dataset.objects.update(visibility="public")
    position = start_position(world.bob, rover(), against=world.run)
    world.study.delete()
    world.dataset.stretches.all().delete()
    with mock.patch.object(clearing, "_vouching_for_days", return_value=set()):
        assert clearing.clear(world.dataset).runs == [world.run.pk]
    execution.finish(position)
    assert "has been deleted" in position.error


def test_datasets_and_runs_lead_to_the_page(world, alice):
    of_dataset, of_run = f"against=dataset:{world.dataset.pk}", f"against=run:{world.run.pk}"
    assert of_dataset in alice.get(f"/datasets/{world.dataset.pk}/files/").text
    assert of_run in alice.get(f"/runs/{world.run.pk}/base-station/").text
    assert f'value="run:{world.run.pk}" selected' in alice.get(f"/positions/?{of_run}").text


def test_an_angle_in_seconds_carries_over():
    assert sexagesimal(-10.5125, "EW") == "10° 30′ 45.00000″ W"
    assert sexagesimal(48.9999999999, "NS") == "49° 00′ 00.00000″ N"


@pytest.mark.parametrize("against", ["", "latest", "dataset"])
def test_the_command_writes_the_files_and_stores_nothing(world, rover_path, tmp_path, against):
    run = {"": [], "latest": ["--run", "latest"], "dataset": ["--run", f"dataset:{world.dataset.pk}"]}[against]
    report = json.loads(command(rover_path, *run, "--output", tmp_path / "out", "--json"))
    assert (report["method"], report["run"], Position.objects.count()) == ("network", world.run.pk, 0)

    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(report["files"])
    (row,) = csv.DictReader((tmp_path / "out" / "positions.csv").read_text().splitlines())
    assert ",".join(row).startswith("time,latitude,longitude,height,east_sigma_m,north_sigma_m,up_sigma_m,fixed,")
    assert float(row["height"]) == report["points"][0]["height"]


def test_the_command_takes_a_folder_and_options(rover_path, tmp_path):
    words = ["--mode", "kinematic", "--antenna-height", "1.5", "--base", "S002"]
    printed = command(rover_path, "--with", small_folder() / "files", "--output", tmp_path, *words)
    assert all(words in printed for words in ("Simulated data.", "base S002", "1.500 m above", "Median sigma"))


def test_the_command_refuses_slips_before_it_writes(rover_path, tmp_path):
    output = tmp_path / "out"
    for words, message in [
        ([tmp_path / "none.obs", "--output", output], "no such file"),
        ([rover_path, "--output", rover_path], "output is a folder"),
        ([rover_path, "--run", "7", "--output", output], "There is no run"),
        ([rover_path, "--run", "7", "--with", tmp_path, "--output", output], "not allowed with"),
        ([rover_path, "--output", output, "--epoch", "nan"], "epoch cannot be"),
        ([rover_path, "--output", output], "No dataset covers"),
    ]:
        with pytest.raises(CommandError, match=message):
            command(*words)
    assert not output.exists()


def test_a_strangers_newer_network_serves_only_where_no_nearer_circle_has_one(world, alice):
    of_stranger = dataset_of(world.bob, small_files(), visibility="public")
    assert sent(alice).dataset == world.dataset

    # With its run gone, Alice's dataset has no more to offer than Bob's, and is older.
    world.run.delete()
    assert sent(alice).dataset == world.dataset

    world.dataset.delete()
    position = sent(alice)
    position.refresh_from_db()
    assert position.dataset == of_stranger
    assert "is not yours, your groups' or the site's own" in json.dumps(position.report)


def test_a_station_of_the_network_is_not_its_own_base_unless_it_is_named(world, alice):
    (data,) = network_files("S001").values()
    position = sent(alice, rover=rover(text=data[: data.index(b"\n>", len(data) // 10) + 1]))
    assert (position.report["method"], position.dataset) == ("network", world.dataset)
    assert "S001" not in [base["name"] for base in position.report["bases"]]
    assert "S001 was not used as a base" in position.warnings[0]
    assert "The base S001 and the rover are the same data" in changed(alice, position, base="S001").warnings[0]


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_dataset_is_ranked_without_the_rovers_own_station_and_says_so(people, is_whole):
    (data,) = network_files("S001").values()
    part = data[: data.index(b"\n>", len(data) // 10) + 1]
    holder = dataset_of(people.bob, {"S001.rnx": part if is_whole else data})
    other = dataset_of(people.bob, network_files("S002", *PRODUCTS))

    position = sent(signed_in(people.bob), rover=rover(text=part))
    assert position.dataset == other
    assert f"itself the station S001 of dataset {holder.pk}" in position.warnings[0]


def test_the_same_files_and_choices_lead_to_the_position_that_has_them(people):
    bob = signed_in(people.bob)
    first = bob.post("/positions/", {"rover": rover(), "form_key": "first"})
    again = bob.post("/positions/", {"rover": rover(), "form_key": "after-going-back"}, follow=True)
    assert (again.redirect_chain[-1][0], Position.objects.count()) == (first.url, 1)
    assert "has the same files and choices" in again.text

    other_file = rover(text=rover_text().replace("ROVR", "ELSE"))
    for change in ({"mode": "static"}, {"against": "files"}, {"files": base_files()}, {"rover": other_file}):
        bob.post("/positions/", {"rover": rover()} | change)
    signed_in(people.carol).post("/positions/", {"rover": rover()})
    assert Position.objects.count() == 6


def test_every_slip_of_the_form_is_marked_at_its_field(people):
    bob = signed_in(people.bob)
    slips = {"antenna_height": "1,8", "epoch": "yesterday", "crs": "Dutch grid"}
    assert bob.post("/positions/", slips | {"only_check": "yes"}).json()["fields"].keys() == slips.keys()

    page = bob.post("/positions/", slips | {"rover": rover()}).text
    assert (page.count('aria-invalid="true"'), page.count('class="errorlist"')) == (3, 3)
    assert page.index('name="crs"') < page.index("<details")
    assert not Position.objects.exists()


def test_an_antenna_below_its_marker_is_doubted_and_the_report_leads_to_a_base_station(world, alice):
    position = sent(alice, antenna_height="-1.8")
    assert any("-1.8 m, which puts the antenna below the marker" in doubt for doubt in position.warnings)

    page = alice.get(position.get_absolute_url())
    assert "make a base station here" in page.text
    assert "Download RINEX" in alice.get(page.context["base_station"]).text
