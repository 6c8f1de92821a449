"""Virtual stations through the API, the page and the command."""

import html
import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command

from engine.geodesy.frames import to_cartesian
from engine.pipeline.result import Result
from tests.support.reading import read
from tests.support.simulated import WHEN, WHERE, small_files
from tests.support.site import API, body, error_of, finished
from webapp.runs import results, virtual_stations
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
    assert outlook["masters"][0]["keeps_unfixed"]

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


def refusals(alice, route, world, order):
    """What the page and a request for a job say against an order. The page must then promise and offer nothing."""
    page = alice.get(f"/runs/{world.run.pk}/base-station/", order).text
    assert "likely to fix" not in page
    assert "Download RINEX" not in page
    return page, error_of(alice.post(f"{route}export/vrs-rinex/", order, content_type="application/json"), 400)


@pytest.mark.parametrize(("kind", "words"), [("observations", "observations of"), ("orbits", "run's orbits")])
def test_no_fix_is_promised_when_the_files_are_gone(alice, route, world, kind, words):
    world.dataset.files.filter(kind=kind).delete()
    assert all(words in html.unescape(text) for text in refusals(alice, route, world, WHERE))
    assert words in error_of(alice.get(f"{route}export/vrs-rinex/", WHERE), 400)
    outlook = alice.get(f"{route}virtual-station/", WHERE).json()
    assert (outlook["chance"], words in outlook["in_words"]) == ("none", True)


@pytest.mark.parametrize(("start", "end", "more"), [("00:20", "00:30", {}), ("01:00", "03:00", {"interval_s": 300})])
def test_no_fix_is_promised_between_two_epochs(alice, route, world, start, end, more):
    order = WHERE | more | {"start": f"2024-04-13T11:{start}Z", "end": f"2024-04-13T11:{end}Z"}
    assert all("no epoch in that time" in text for text in refusals(alice, route, world, order))
    assert "no epoch in that time" in error_of(alice.get(f"{route}export/vrs-rinex/", order), 400)


def test_no_fix_is_promised_for_too_many_epochs(alice, route, world, monkeypatch):
    monkeypatch.setattr(virtual_stations, "MOST_EPOCHS", 100)
    assert all("over 100 epochs" in text for text in refusals(alice, route, world, WHERE))


def test_the_page_tells_the_interval_that_the_file_will_have(alice, route, world):
    order = WHERE | {"start": WHEN, "end": "2024-04-13T11:05:00Z", "interval_s": 20}
    assert "no shorter interval than 30 s" in alice.get(f"/runs/{world.run.pk}/base-station/", order).text
    assert set(np.diff(observations_in(alice.get(f"{route}export/vrs-rinex/", order)).times)) == {30}


def test_a_rovers_file_is_read_across_its_occupations(alice, route):
    file = rover_file()
    whole = file.read()
    event = b">" + b" " * 30 + b"3  1\n" + b"NEXT".ljust(60) + b"MARKER NAME\n"
    second_epoch = whole.index(b"\n>", whole.index(b"\n>") + 1) + 1
    moved = SimpleUploadedFile(file.name, whole[:second_epoch] + event + whole[second_epoch:])

    first, second = (alice.post(f"{route}virtual-station/", {"rover": own}).json() for own in (rover_file(), moved))
    assert (second["end"], second["warnings"]) == (first["end"], first["warnings"])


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


def test_the_page_offers_and_advises_only_what_suits_the_run(alice, world, monkeypatch):
    page = f"/runs/{world.run.pk}/base-station/"
    assert f"/datasets/{world.dataset.pk}/at/base-station/" in alice.get(world.dataset.get_absolute_url()).text

    session = results.result_of(world.run).rtk_session(0)
    for shift_m, is_offered in [(np.zeros(3), True), (None, False)]:
        changed = replace(session, frame_shift_m=shift_m)
        monkeypatch.setattr(Result, "rtk_session", lambda *_, changed=changed: changed)
        assert ('value="given"' in alice.get(page).text) == is_offered
    assert "was given no coordinates" in alice.get(page, WHERE | {"frame": "given"}).text

    assert "no navigation data" not in alice.get(page, WHERE).text
    world.dataset.files.filter(kind="navigation").delete()
    assert "no navigation data" in alice.get(page, WHERE).text


def test_the_page_gives_the_sigma_that_decides_its_outlook(alice, world):
    page = alice.get(f"/runs/{world.run.pk}/base-station/", WHERE)
    median_mm = np.median([moment["left_mm"] for moment in page.context["outlook"]["series"]])
    assert page.context["median_mm"] == pytest.approx(median_mm, rel=0.1)
    assert (page.context["median_mm"] < 20) == (page.context["outlook"]["chance"] == "likely")
    assert "goes by the median" in page.text


def test_the_outlook_says_that_a_file_may_outlast_the_precise_orbits(alice, route, monkeypatch):
    def cut_short(result, planned):
        return [(number, span._replace(end=span.end - 150)) for number, span in planned]

    assert alice.get(f"{route}virtual-station/", WHERE).json()["warnings"] == []
    monkeypatch.setattr("engine.exports.virtual.order._within_orbits", cut_short)
    assert "The file may go on until" in alice.get(f"{route}virtual-station/", WHERE).json()["warnings"][0]


def test_a_direction_beside_a_satellite_is_answered_with_a_warning(alice):
    ray = {"time": WHEN, **WHERE, "azimuth": 10, "elevation": 40}
    plain, named = (alice.get(f"{API}/delay/", ray | more).json() for more in ({}, {"satellite": "G05"}))
    assert (named["elevation"], named["warnings"][:-1]) == (40, plain["warnings"])
    assert "along that direction" in named["warnings"][-1]

    quick_start = alice.get(f"{API}/docs/").text
    assert ("satellite=G05" in quick_start, "<code>dataset" in quick_start) == (True, True)
    assert " token</code>" not in quick_start
