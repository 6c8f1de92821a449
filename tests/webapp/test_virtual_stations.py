"""Virtual stations through the API, the page and the command."""

import io
import zipfile

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command

from engine.geodesy.frames import to_cartesian
from tests.support.reading import read
from tests.support.simulated import WHEN, WHERE, small_files
from tests.support.site import API, body, error_of, finished
from webapp.runs import virtual_stations
from webapp.runs.models import Export, PredictionRun

POSITION = to_cartesian(np.radians(WHERE["latitude"]), np.radians(WHERE["longitude"]), WHERE["height"])


@pytest.fixture
def route(world):
    return f"{API}/runs/{world.run.pk}/"


def rover_file():
    name = next(name for name in sorted(small_files()) if name.endswith("MO.rnx"))
    return SimpleUploadedFile(name, small_files()[name])


def observations_in(response):
    archive = zipfile.ZipFile(io.BytesIO(body(response)))
    assert [name.rpartition(".")[2] for name in archive.namelist()] == ["rnx", "nav", "conf"]
    base, navigation, settings = archive.namelist()
    assert f"rnx2rtkp -k {settings} -o rover.pos ROVER.obs {base} {navigation}\n" in archive.read(settings).decode()
    assert b"\nant2-postype=rinexhead\n" in archive.read(settings)
    return read(archive.read(archive.namelist()[0])).contents[0]


def test_a_run_gives_the_ionosphere_and_its_validation(alice, route):
    rtk = alice.get(route).json()["rtk"]
    assert len(rtk["stations"]) == 4
    assert rtk["virtual"]["fixed_fraction"] >= rtk["nearest"]["fixed_fraction"]

    points = [{"time": WHEN, **WHERE, "satellite": f"G{number:02}"} for number in range(1, 25)]
    answers = alice.post(f"{route}predict/", points, content_type="application/json").json()["results"]
    assert sum(answer["ionosphere_sigma_m"] is not None for answer in answers) >= 5
    assert alice.get(f"{route}predict/", {"time": WHEN, **WHERE}).json()["ionosphere_m"] is None


def test_a_station_is_downloaded_at_once_or_as_a_job(alice, route, monkeypatch):
    order = WHERE | {"start": WHEN, "interval_s": 300}
    at_once = observations_in(alice.get(f"{route}export/vrs-rinex/", order))
    assert at_once.position == pytest.approx(POSITION, abs=1e-4)
    assert set(np.diff(at_once.times)) == {300}
    assert read(body(alice.get(f"{route}export/vrs-rtcm/", order))).format == "RTCM 3"

    monkeypatch.setattr(virtual_stations, "EPOCHS_AT_ONCE", 3)
    assert "over 3 epochs" in error_of(alice.get(f"{route}export/vrs-rinex/", order), 400)
    queued = alice.post(f"{route}export/vrs-rinex/", order, content_type="application/json").json()
    export = finished(Export.objects.get(pk=queued["id"]))
    later = observations_in(alice.get(f"{API}/exports/{export.pk}/file/"))
    assert np.array_equal(later.phase_cycles, at_once.phase_cycles, equal_nan=True)
    assert "Make another base station" in alice.get(export.get_absolute_url()).text


def test_a_rovers_file_gives_the_place_and_the_time(alice, route, world):
    outlook = alice.post(f"{route}virtual-station/", {"rover": rover_file()}).json()
    assert outlook["masters"][0]["distance_km"] < 0.1
    assert "its own file may serve better" in outlook["in_words"]

    page = alice.post(f"/runs/{world.run.pk}/base-station/rover/", {"rover": rover_file()}, follow=True)
    assert outlook["in_words"] in page.text
    assert "as the orbits. Epoch: 2024.28" in outlook["frame_in_words"]
    assert outlook["frame_in_words"] in page.text
    junk = SimpleUploadedFile("notes.txt", b"no data")
    assert "notes.txt" in error_of(alice.post(f"{route}virtual-station/", {"rover": junk}), 400)


def test_the_page_says_what_to_expect_or_what_is_wrong(alice, route, world, monkeypatch):
    page = f"/runs/{world.run.pk}/base-station/"
    text = alice.get(page, WHERE).text
    assert alice.get(f"{route}virtual-station/", WHERE).json()["in_words"] in text
    assert "Download RINEX 3" in text
    assert f"rnx2rtkp -k run-{world.run.pk}-vrs-rinex-simulated.rnx.conf" in text
    assert "A rover has none" not in text
    assert "A rover has none for the last" in alice.get(page, WHERE | {"end": "2024-04-13T13:00"}).text
    assert "km away" in alice.get(page, WHERE | {"latitude": 0}).text

    monkeypatch.setattr(virtual_stations, "EPOCHS_AT_ONCE", 3)
    queued = alice.post(alice.get(page, WHERE).context["downloads"][0]["job"])
    assert queued.url == Export.objects.get(format="vrs-rinex").get_absolute_url()
    assert "Write RINEX 3" in alice.get(page, WHERE).text


def test_the_map_has_the_layer_with_fixed_colours(alice, route):
    answer = alice.get(f"{route}levels/", {"layer": "rover"}).json()
    values_m = np.array(answer["values_m"], float)
    assert answer["range_m"] == [0, 0.048]
    assert np.nanmin(values_m) < np.nanmax(values_m) / 2  # it grows away from the stations


def test_a_stranger_gets_none_of_it(bob, route, world):
    for ending in ("virtual-station/", "export/vrs-rinex/", "export/vrs-rtcm/"):
        assert bob.get(route + ending, WHERE).status_code == 404
    for ending in ("rover/", "queue/"):
        assert bob.post(f"/runs/{world.run.pk}/base-station/{ending}").status_code == 404
    assert bob.post(f"{route}export/vrs-rinex/", WHERE, content_type="application/json").status_code == 404


def test_the_command_writes_the_station_and_its_navigation_data(world, tmp_path):
    file = tmp_path / "base.obs"
    call_command("export", world.run.pk, "vrs-rinex", file, "--position", *WHERE.values(), stderr=io.StringIO())
    assert read(file.read_bytes()).contents[0].position == pytest.approx(POSITION, abs=1e-4)
    assert read((tmp_path / "base.obs.nav").read_bytes()).kind == "navigation"

    with pytest.raises(CommandError, match="needs a place"):
        call_command("export", world.run.pk, "vrs-rinex", file)


def test_a_station_that_was_renamed_for_the_run_is_still_found(world):
    run = PredictionRun.objects.get(pk=world.run.pk)
    run.corrections = {"OLDN": {"name": "NEWN"}}
    assert virtual_stations._codes(run, ["NEWN", "ELSE"]) == ["OLDN", "ELSE"]
