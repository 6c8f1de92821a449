"""The report and the files of a rover's positions, from a simulated flight whose truth is known."""

import csv
import io
import json
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from engine.exports.positions import deliver
from engine.formats.identify import read_upload
from engine.geodesy.frames import local_axes, to_cartesian
from engine.geodesy.time import WEEK, from_calendar
from engine.gnss.observations import EXTERNAL_EVENT, NEW_OCCUPATION, ReceiverEvents
from engine.positioning.camera import Shutters, interpolated, shutters_of
from engine.positioning.solution import Base, Occupations, Positions, Track
from tests.support.camera_samples import dji_marks
from tests.support.real import program
from tests.support.simulated import small_files

START = from_calendar(2024, 4, 13, 10)
HOME = to_cartesian(np.radians(49.0), np.radians(11.0), 500.0)
AXES = local_axes(HOME)
KML = "{http://www.opengis.net/kml/2.2}"


def circling(seconds):
    """East, north and up on a circle of 50 m, at 10 m/s."""
    return np.column_stack([50 * np.cos(seconds / 5), 50 * np.sin(seconds / 5), 0.1 * seconds])


def track_of(seconds, local_m):
    covariance = np.tile(np.diag([0.01, 0.02, 0.03]) ** 2, (len(seconds), 1, 1))
    return Track(START + seconds, HOME + local_m @ AXES, covariance, seconds >= 2, np.full(len(seconds), 9))


def flight(motion="kinematic", names=(), **changes):
    seconds = np.r_[0:20:0.5, 30:40:0.5]
    track = track_of(seconds, circling(seconds))
    points = track[np.arange(len(names)) + 10]
    occupations = Occupations(np.array(names, str), points.time - 1, points.time + 1)
    positions = Positions(
        rover="ROVR", method="base", motion=motion, track=track, points=points, occupations=occupations, epochs=80,
        frame="IGS20", reference_sigma_m=np.full(3, 0.005), bases=[Base("BASE", HOME, 0.05)], antenna="",
        antenna_height_m=0.5, systems=["GPS"], failure_rate=0.001, simulated=True, doubts=["Its own."],
    )  # fmt: skip
    return replace(positions, **changes)


def rows_of(delivery, name):
    return list(csv.DictReader(io.StringIO(delivery.files[name].decode())))


def local_of(rows):
    return (np.array([[float(row[axis]) for axis in "xyz"] for row in rows]) - HOME) @ AXES.T


def marks(seconds, name="100_0001_Timestamp.MRK"):
    rows = [(n, (START + t) % WEEK, int(START // WEEK), 30, -20, 190) for n, t in enumerate(seconds, 1)]
    return shutters_of(read_upload(name, dji_marks(rows).encode()))


def test_a_track_has_a_row_for_each_epoch_and_the_report_is_its_json():
    delivery = deliver(flight())
    rows = rows_of(delivery, "positions.csv")

    assert ",".join(rows[0]).startswith("time,latitude,longitude,height,east_sigma_m,north_sigma_m,up_sigma_m,fixed,")
    assert [(row["time"], row["fixed"]) for row in rows[3:5]] == [
        ("2024-04-13T09:59:43.500000Z", "false"),
        ("2024-04-13T09:59:44Z", "true"),
    ]
    assert (len(rows), rows[0]["north_sigma_m"], rows[0]["frame"], rows[0]["simulated"]) == (
        60,
        "0.02",
        "IGS20",
        "true",
    )
    assert json.loads(delivery.files["report.json"]) == delivery.report
    assert delivery.report["files"] == list(delivery.files)
    assert (delivery.report["fixed_share"], delivery.report["doubts"]) == (0.9333, ["Its own."])


def test_a_static_rover_has_one_row_and_a_survey_its_points_with_names_that_stay_text():
    assert len(rows_of(deliver(flight("static", ["A"])), "positions.csv")) == 1

    survey = deliver(flight("stop-and-go", ["=1+1", "<b>&\x01"], rover="a\nb"))
    assert [row["name"] for row in rows_of(survey, "points.csv")] == ["'=1+1", "<b>&\x01"]
    assert len(rows_of(survey, "positions.csv")) == 60
    names = [name.text for name in ElementTree.fromstring(survey.files["positions.kml"]).iter(f"{KML}name")]
    assert names == ["a?b", "=1+1", "?b?&?"]
    assert b"% rover     : a b\n" in survey.files["positions.pos"]


def test_the_users_frame_moves_the_tables_and_widens_the_sigmas_and_leaves_the_maps_alone():
    plain, moved = deliver(flight()), deliver(flight(), "EPSG:25832", 2010.0)
    before, after = (rows_of(delivery, "positions.csv")[0] for delivery in (plain, moved))

    # Europe has drifted 25 mm a year since 1989.
    assert np.linalg.norm(local_of([after]) - local_of([before])) == pytest.approx(0.025 * 35.3, abs=0.03)
    assert float(after["east_sigma_m"]) == pytest.approx(np.hypot(0.01, moved.report["frame"]["accuracy_m"]), abs=1e-4)
    assert float(after["east_sigma_m"]) > 0.015
    assert (after["epoch"], after["grid_unit"], after["easting"][:3]) == ("2010.0", "metre", "646")
    for name in ("positions.geojson", "positions.kml"):
        assert moved.files[name] == plain.files[name]

    # A rover that follows a base in ETRF2000 is brought to WGS 84 for the maps.
    given = deliver(flight(frame="EPSG:7931"))
    first, second = (json.loads(one.files["positions.geojson"])["features"][0]["geometry"] for one in (plain, given))
    assert first["coordinates"][:2] == pytest.approx((11.0007, 49.0), abs=1e-4)
    assert 111_000 * (second["coordinates"][1] - first["coordinates"][1]) == pytest.approx(0.6, abs=0.1)
    assert deliver(flight(frame="given")).report["frame"]["epoch"] is None


def test_the_kml_breaks_its_line_at_a_gap_and_where_the_integers_are_fixed():
    root = ElementTree.fromstring(deliver(flight()).files["positions.kml"])
    assert [len(line.text.split()) for line in root.iter(f"{KML}coordinates")] == [5, 36, 20]
    assert [style.text for style in root.iter(f"{KML}styleUrl")] == ["#float", "#fixed", "#fixed"]


def test_rtklib_reads_the_pos_file(tmp_path):
    delivery = deliver(flight())
    (tmp_path / "a.pos").write_bytes(delivery.files["positions.pos"])
    subprocess.run([program("pos2kml"), "-tu", "-q", "1", "-o", "a.kml", "a.pos"], cwd=tmp_path, check=True)

    root = ElementTree.parse(tmp_path / "a.kml").getroot()
    theirs = [point.findtext("{*}coordinates").split(",") for point in root.findall(".//{*}Point")]
    ours = [row for row in rows_of(delivery, "positions.csv") if row["fixed"] == "true"]
    expected = [[row["longitude"], row["latitude"]] for row in ours]
    assert np.array(theirs, float)[:, :2] == pytest.approx(np.array(expected, float), abs=2e-9)
    assert root.find(".//{*}when").text.startswith("2024-04-13T09:59:44")


def test_the_cameras_are_the_track_at_the_shutter_with_the_antennas_height_and_the_offsets():
    seconds = np.array([-1, 0.2, 7.3, 19.5, 25, 39.4, 41])
    delivery = deliver(flight(), shutters=marks(seconds))
    rows = rows_of(delivery, "cameras.csv")

    # A cubic misses this circle by up to r (ω h)⁴ / 24, or 0.2 mm; a straight line would by 60 mm.
    truth_m = circling(seconds[[1, 2, 3, 5]]) + np.array([-0.02, 0.03, 0.5 - 0.19])
    assert local_of(rows) == pytest.approx(truth_m, abs=4e-4)
    assert [row["fixed"] for row in rows] == ["false", "true", "true", "true"]
    assert [(lost["image"][-8:-4], lost["reason"]) for lost in delivery.report["cameras"]["left_out"]] == [
        ("0001", "before the track"),
        ("0005", "in a gap of the track"),
        ("0007", "after the track"),
    ]

    header, first, *_ = (line.split() for line in delivery.files["geo.txt"].decode().splitlines())
    assert (header, first[0], len(first)) == (["EPSG:4326"], "100_0001_0002.JPG", 9)
    expected = [rows[0][name] for name in ("longitude", "latitude", "height", "north_sigma_m", "up_sigma_m")]
    assert np.array(first[1:4] + first[7:], float) == pytest.approx(np.array(expected, float))
    assert deliver(flight(), "EPSG:25832", None, marks(seconds)).files["geo.txt"].startswith(b"EPSG:25832\n")
    assert "geo.txt" not in deliver(flight(), shutters=marks([50])).files


@pytest.mark.parametrize("interval", [20, 100])
def test_the_sigma_of_the_interpolation_is_that_of_its_errors(interval):
    """In gusts, which push the drone at random."""
    seconds = np.arange(60_000) * 0.02
    local_m = np.cumsum(np.cumsum(np.random.default_rng(1).normal(0, 1.0, (len(seconds), 3)), 0), 0) * 0.02**2
    truth = track_of(seconds, local_m)
    truth.covariance *= 0

    between = truth[interval // 3 : -interval : interval]
    cameras = interpolated(truth[::interval], between.time).track
    error_m = (cameras.position - between.position) @ AXES.T

    # 1,800 errors or more give their RMS to 2 %, and neighbours are correlated.
    assert np.sqrt(np.mean(error_m**2) / np.mean(cameras.sigma_m**2)) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("images", "names", "doubt"),
    [
        ("", ["event_0001.JPG", "event_0002.JPG", "event_0003.JPG"], "are not known"),
        ("IMG_0099.JPG", ["IMG_0099.JPG", "IMG_0100.JPG", "IMG_0101.JPG"], None),
        ("c.jpg\r\nC:\\flight\\b.jpg, a.jpg\n", ["c.jpg", "b.jpg", "a.jpg"], None),
        ("DJI_9_0003_V.JPG,DJI_7_0001_V.JPG", ["DJI_7_0001_V.JPG", "event_0002.JPG", "DJI_9_0003_V.JPG"], "1 image"),
        ("a.jpg,b.jpg", ["event_0001.JPG", "event_0002.JPG", "event_0003.JPG"], "were not used"),
        ("a 1.jpg", ["a_1.jpg", "a_2.jpg", "a_3.jpg"], "underscores"),
    ],
)
def test_the_images_get_the_users_names(images, names, doubt):
    delivery = deliver(flight(), shutters=marks([3, 4, 5], "DJI_202404131000_001_Timestamp.MRK"), images=images)
    assert [line.split()[0] for line in delivery.files["geo.txt"].decode().splitlines()[1:]] == names
    assert doubt in " ".join(delivery.report["doubts"]) if doubt else delivery.report["doubts"] == ["Its own."]


def test_rinex_events_serve_without_a_file_of_marks_and_are_placed_at_the_marker():
    name, data = next((name, data) for name, data in small_files().items() if name.endswith("MO.rnx"))
    (reading,) = read_upload(name, data)
    assert shutters_of([reading]) is None

    flags = np.array([EXTERNAL_EVENT, NEW_OCCUPATION, EXTERNAL_EVENT])
    events = ReceiverEvents(START + np.array([3.25, 4, 5.25]), flags, np.full(3, ""))
    shutters = shutters_of([replace(reading, contents=[replace(reading.contents[0], events=events)])])
    assert isinstance(shutters, Shutters)

    delivery = deliver(flight(), shutters=shutters)
    assert local_of(rows_of(delivery, "cameras.csv")) == pytest.approx(circling(np.array([3.25, 5.25])), abs=4e-4)
    assert "no offset" in " ".join(delivery.report["doubts"])


def test_photographs_on_a_slow_track_have_their_own_sigmas_and_a_doubt_and_are_not_fixed():
    seconds = np.arange(10.0, 100, 10)
    delivery = deliver(flight(track=track_of(seconds, circling(seconds))), shutters=marks([30, 43, 55]))
    rows, cameras = rows_of(delivery, "cameras.csv"), delivery.report["cameras"]

    assert [row["fixed"] for row in rows] == ["true", "false", "false"]  # the first is at an epoch
    assert cameras["worst_sigma_m"]["east"] == max(float(row["east_sigma_m"]) for row in rows)
    assert cameras["worst_sigma_m"]["east"] > cameras["median_sigma_m"]["east"] > 1
    assert all(words in delivery.report["doubts"][1] for words in ("every 10 s", "2 of 3 photographs", "Log faster"))


def test_another_flights_marks_are_told_with_both_spans():
    report = deliver(flight(), shutters=marks([3600, 3660], "other.MRK")).report
    _, doubt = report["doubts"]
    assert "from 2024-04-13 10:59:42 to 11:00:42 UTC" in doubt
    assert "from 2024-04-13 09:59:42 to 10:00:21 UTC" in doubt
    assert report["cameras"]["text"] == "No photograph has a position."


def test_a_frame_is_not_named_after_heights_that_are_not_given():
    delivery = deliver(flight(), "EPSG:25832+5703")  # America's heights have no geoid in Bavaria
    frame = delivery.report["frame"]
    assert (frame["name"], frame["height_system"]) == ("ETRS89 / UTM zone 32N", None)
    assert "NAVD88" not in frame["text"] + delivery.files["positions.csv"].decode()


def test_on_a_classical_datum_each_file_names_its_frames_and_has_their_sigmas():
    positions = flight("static", ["A"])
    positions.track.position[:] = positions.points.position[:] = to_cartesian(*np.radians([52.1, 5.2]), 50.0)
    on_grid, in_etrf = deliver(positions, "EPSG:28992"), deliver(positions, "ETRF2000")
    (row,), (row_in_etrf,) = (rows_of(delivery, "positions.csv") for delivery in (on_grid, in_etrf))

    frames = [row[name] for name in ("latitude_longitude_frame", "height_xyz_frame", "sigma_frame")]
    assert frames == ["Amersfoort", "ETRF2000", "Amersfoort"]
    assert float(row["east_sigma_m"]) > float(row_in_etrf["east_sigma_m"])
    assert row["start"] < row["time"] < row["end"]

    lines, lines_in_etrf = (one.files["positions.pos"].decode().splitlines() for one in (on_grid, in_etrf))
    assert any(line.startswith("% frame     : ETRF2000") for line in lines)
    assert lines[-1] == lines_in_etrf[-1]
