"""A station is a place; nothing in a RINEX file is dropped in silence; metadata follow the right rule."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from engine.formats.rinex.writing import write_observations
from engine.geodesy.frames import local_axes, to_geodetic
from engine.gnss.antennas import Antennas
from engine.gnss.broadcast import ELEMENTS, BroadcastOrbits
from engine.gnss.calibrations import Antenna
from engine.inputs.epochs import shifts_s
from engine.inputs.gather import Inputs
from engine.simulation.network import Simulation
from tests.support import rinex
from tests.support.reading import content, read, readings
from tests.support.simulated import SMALL, START, gather, run, small_files, small_result, varied


def observed(name):
    return small_files()[f"{name}00SIM_U_20241041000_MO.rnx"].decode()


def anonymous(text, marker=""):
    """As a converter leaves it."""
    text = rinex.with_header(text, "MARKER NAME", marker)
    return rinex.with_header(text, "APPROX POSITION XYZ", f"{0:14.4f}" * 3)


def part(text, start, stop):
    header, epochs = rinex.split(text)
    return "".join([header, *epochs[start:stop]])


@cache
def orbits(name="orbits.sp3"):
    return readings(small_files()[name], name)


def inputs_of(files, orbit_file="orbits.sp3", **hints):
    own = [reading for name, text in files.items() for reading in readings(text, name, **hints)]
    return Inputs.gather(own + orbits(orbit_file) if orbit_file else own)


def names(files, **choices):
    return [station.name for station in inputs_of(files, **choices).stations]


@pytest.mark.parametrize("orbit_file", ["orbits.sp3", "broadcast.rnx"])
@pytest.mark.parametrize("marker", ["", "UNKNOWN", "base"])
def test_nameless_receivers_are_told_apart_and_joined_by_their_code(marker, orbit_file):
    files = {}
    for number, name in enumerate(("S001", "S002", "S003")):  # in turns, so that only the place can tell
        files[f"{name}/base.obs"] = part(anonymous(observed(name), marker), 20 * number, 20 * number + 20)
        files[f"{name}/more/base.obs"] = part(anonymous(observed(name), marker), 100 + 20 * number, 120 + 20 * number)

    stations = inputs_of(files, orbit_file).stations

    assert [len(station.observations.times) for station in stations] == [40, 40, 40]
    found = np.array([station.observations.position for station in stations])
    true = np.array([SMALL.stations[name] for name in ("S001", "S002", "S003")])
    assert np.linalg.norm(found - true, axis=1).max() < 8  # ten minutes of code


def test_one_receiver_in_files_of_many_names_is_one_station_and_the_run_says_so():
    files = {f"log_{k}.obs": part(anonymous(observed("S001")), 30 * k, 30 * k + 30) for k in range(4)}
    inputs = inputs_of(files)
    assert [len(station.observations.times) for station in inputs.stations] == [120]
    assert "log_1.obs, log_2.obs and log_3.obs: taken as station log_0" in inputs.warnings[0]


def test_simultaneous_files_are_told_apart_with_no_orbits_at_all():
    files = {f"{name}/base.obs": part(anonymous(observed(name)), 0, 20) for name in ("S001", "S002")}
    assert names(files, orbit_file=None) == ["base", "base-2"]


def test_a_header_that_was_copied_to_another_receiver_does_not_join_them():
    header = rinex.split(observed("S001"))[0]
    inputs = inputs_of(
        {"a": part(observed("S001"), 0, 20), "b": header + "".join(rinex.split(observed("S002"))[1][30:50])}
    )
    assert [station.name for station in inputs.stations] == ["S001", "S001-2"]
    assert "from where its code puts it" in " ".join(inputs.warnings)


def test_nameless_twins_two_metres_apart_stay_two_stations():
    place = SMALL.stations["S001"]
    twins = Simulation(varied(hours=0.2, stations={"A": place, "B": place + 2 * local_axes(place)[0]}))
    files = {f"{n}/base.obs": anonymous(write_observations(twins.record(n).observations, "")) for n in "AB"}
    assert names(files) == ["base", "base-2"]


@pytest.mark.parametrize(
    ("markers", "expected"),
    [
        (("ABCD10NLD", "ABCD00NLD"), ["ABCD", "ABCD10NLD"]),
        (("ABCD00NLD", "abcd"), ["ABCD"]),
        (("s001", "S001"), ["S001"]),
        (("Roof A", "roof_a"), ["Roof A"]),
        (("Roof of the institute", "S001"), ["S001"]),
        (("ABCD", "WXYZ"), ["ABCD", "WXYZ"]),
    ],
)
def test_two_markers_at_one_place(markers, expected):
    texts = [rinex.with_header(part(observed("S001"), 20 * k, 20 * k + 20), "MARKER NAME", markers[k]) for k in (0, 1)]
    assert names(dict(zip("ab", texts, strict=True))) == expected


def test_each_monument_takes_its_own_coordinates():
    place = SMALL.stations["S001"]
    files = {m: rinex.with_header(part(observed("S001"), 0, 9), "MARKER NAME", m) for m in ("ABCD00NLD", "ABCD10NLD")}
    rows = [f"ABCD{k}0NLD,{','.join(map(str, place + k))}\n" for k in (0, 1)]
    stations = inputs_of(files | {"table": "name,x,y,z\n" + "".join(rows)}).stations
    assert [station.given_position[0] - place[0] for station in stations] == pytest.approx([0, 1])


def test_a_hint_for_all_files_does_not_make_one_station_of_two_places():
    assert names({name: part(observed(name), 0, 9) for name in ("S001", "S002")}, site="HERE") == ["HERE", "HERE-2"]


@pytest.mark.parametrize("late_s", [3, 15])
def test_a_station_that_logs_seconds_apart_gives_the_same_delays(late_s):
    """Its file is cut from a faster one of the same atmosphere; only the receiver's noise is another."""
    faster = Simulation(varied(interval_s=float(late_s))).record("S002").observations
    rows = faster.times % 30 == late_s
    late = replace(faster, **{k: getattr(faster, k)[rows] for k in ("times", "phase_cycles", "code_m", "lost_lock")})

    result = run(small_files() | {"S00200SIM_U_20241041000_MO.rnx": write_observations(late, "simulated")})

    assert f"S002 logs up to {late_s} s off" in " ".join(result.summary["warnings"])
    assert result.summary["ambiguities"]["fixed_fraction"] > 0.95
    assert result.series.ztd_m == pytest.approx(small_result().series.ztd_m, abs=0.005)  # their sigma


def test_a_network_that_logs_every_20_s_keeps_its_epochs():
    """It meets the clocks' epochs each minute, so carrying the others would only add noise."""
    times = content(write_observations(Simulation(varied(interval_s=20.0)).record("S002").observations, "")).times
    assert (times % 30 != 0).any()
    assert not shifts_s(times, 30.0, 0.0).any()


@pytest.mark.parametrize("label", ["ANTENNA: DEL", "ANTENNA: DELTA H/E", "Antenna: delta H/E/N"])
def test_a_label_that_is_cut_short_is_read(label):
    reading = read(part(observed("S001"), 0, 3).replace("ANTENNA: DELTA H/E/N", label))
    assert reading.contents[0].setups[0].eccentricity[2] == 0.25
    assert "was read as ANTENNA: DELTA H/E/N" in reading.warnings[0]


def test_a_line_that_lost_its_label_is_named():
    warnings = read(part(observed("S001"), 0, 3).replace("ANTENNA: DELTA H/E/N", "")).warnings
    assert "has lost its label" in warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("C1C L1C C5Q", "C7Q L7Q C5Q", "Galileo is not used.*E5a and E5b"),
        ("C2W L2W", "C1W L1W", "GPS is not used.*came with L1,"),
        (r"(?m)^E(?=\d\d|    4)", "I", "Not used: NavIC"),
        (r"(?m)^(G[01]\d.{32}).*", r"\1", r"second frequency are left out: G[01]\d"),
    ],
)
def test_signals_and_constellations_that_are_not_used_are_named(old, new, named):
    assert re.search(named, " ".join(read(re.sub(old, new, part(observed("S001"), 0, 3))).warnings))


def entry(file, serial, since=-np.inf, until=np.inf, name="BLOCK"):
    return Antenna(name, serial, (since, until), "", file, 1)


@pytest.mark.parametrize("order", [1, -1])
def test_the_satellite_entry_is_that_of_the_day_whichever_file_came_first(order):
    old = [entry("old", "G04", 0), entry("old", "G05", 0)]
    new = [entry("new", "G04", 0, 100), entry("new", "G04", 200), entry("new", "G05", 0)]
    antennas = Antennas((old + new)[::order])
    assert [antennas.satellite("G04", time) for time in (50, 150, 250)] == [new[0], None, new[1]]
    assert antennas.satellite("G05", 50) == new[2]


def test_an_individual_calibration_is_found_by_its_serial_number():
    name = "LEIAR25.R4      LEIT"
    mean, first, second = (entry("file", serial, name=name) for serial in ("", "726444", "25058"))
    antennas = Antennas([first, mean, second])
    found = [antennas.receiver(name, serial).antenna for serial in ("726444", "725058", "1", "")]
    assert found == [first, second, mean, mean]
    assert "another serial number" in Antennas([first]).receiver(name, "1").fallback
    text = rinex.with_header(part(observed("S001"), 0, 3), "ANT # / TYPE", f"{'726444':<20}{name}")
    assert content(text).setups[0].serial == "726444"


def test_a_satellite_is_as_healthy_as_its_current_record():
    own = content(small_files()["broadcast.rnx"])
    record = own[own.satellite == "G03"][:1]
    three = BroadcastOrbits.join([replace(record, clock_time=np.array([START + k * 7200.0])) for k in range(3)])
    three.elements[1, ELEMENTS.index("health")] = 63
    usable = np.isfinite(three.states(START + 7200 * np.array([0, 0.9, 1.2, 2]), ["G03"]).clock_s[:, 0])
    assert usable.tolist() == [True, False, False, True]


def site_log(position):
    return (
        "S001 Site Information Form\n Four Character ID : S001\n"
        + "".join(f" {axis} coordinate (m) : {value:.1f}\n" for axis, value in zip("XYZ", position, strict=True))
        + "4.1  Antenna Type             : SIMULATED       NONE\n Marker->ARP Up Ecc. (m) : 0.2500\n"
        " Date Installed : 2020-05-06Thh:mmZ\n"
        "8.1.1 Humidity Sensor Model : A\n       Height Diff to Ant : -1.0 m\n"
        "8.2.1 Pressure Sensor Model : B\n       Height Diff to Ant : -3.0 m\n"
        "       Effective Dates : 2001-01-01/2019-12-31\n"
        "8.2.2 Pressure Sensor Model : C\n       Height Diff to Ant : -10.5 m\n"
        "       Effective Dates : 2020-01-01/CCYY-MM-DD\n"
        "8.2.x Pressure Sensor Model : \n       Height Diff to Ant : (m)\n"
    )


@pytest.mark.parametrize("order", [1, -1])
def test_the_users_table_goes_before_a_site_log(order):
    place = SMALL.stations["S001"]
    files = {"log": site_log(place + 3), "table": f"name,x,y,z\nS00100SIM,{','.join(map(str, place))}\n"}
    (station,) = inputs_of(dict([*files.items()][::order]) | {"o": part(observed("S001"), 0, 9)}).stations
    assert station.given_position == pytest.approx(place, abs=1e-6)


def test_the_barometers_height_is_the_headers_or_else_the_site_logs():
    place = SMALL.stations["S001"]
    marker_m = to_geodetic(place).height
    weather = next(data.decode() for name, data in small_files().items() if name.endswith("MM.rnx"))
    weather = rinex.with_header(weather, "MARKER NAME", "S001")
    files = {"o": part(observed("S001"), 0, 9), "log": site_log(place)}

    def height_m(stated_m):
        text = rinex.with_header(weather, "SENSOR POS XYZ/H", f"{0:14.4f}" * 3 + f"{stated_m:14.4f} PR")
        return to_geodetic(gather(files | {"m": text}).weather.position[0]).height

    assert height_m(marker_m - 20) == pytest.approx(marker_m - 20, abs=1e-3)
    assert height_m(0) == pytest.approx(marker_m + 0.25 - 10.5, abs=0.1)  # the log's coordinates are to 0.1 m
