"""Each variant of a clean simulated file reads as the clean one does."""

import re
from dataclasses import replace
from functools import cache

import hatanaka
import numpy as np
import pytest

from engine.formats.rinex.writing import write_observations
from engine.geodesy.time import from_calendar
from engine.simulation.network import Simulation
from tests.support import rinex
from tests.support.reading import content, read, refusal, samples
from tests.support.simulated import gather, varied


@cache
def text(**changes):
    return write_observations(Simulation(varied(**{"hours": 0.5} | changes)).record("S001").observations, "simulated")


def clean():
    return samples(content(text()))


def without_epoch(number):
    time = content(text()).times[number]
    return {key: value for key, value in clean().items() if key[0] != time}


def spliced(*inserted):
    header, epochs = rinex.split(text())
    return "".join([header, *epochs[:20], *inserted, *epochs[20:]])


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"spare_types": 10},
        {"padding": 12},
        {"clock": " 0.000123456"},
        {"spell": lambda name: name[0] + f"{int(name[1:]):2d}"},
        {"spell": lambda name: name.replace("G0", "  ").replace("G", " ")},
    ],
    ids=["plain", "16 types", "over 24 satellites", "clock offset", "G 1", "no letter"],
)
def test_rinex_2_reads_as_rinex_3_does(style):
    assert samples(content(rinex.version_2(content(text()), **style))) == clean()


@pytest.mark.parametrize("version", ["3.00", "3.04", "4.00", "4.02"])
def test_each_version_is_read(version):
    assert samples(content(text().replace("3.05", version, 1))) == clean()


def test_over_13_types_and_a_clock_offset_in_rinex_3():
    spare = "S1C S2W D1C D2W C2L S2L D2L C5Q S5Q D5Q C1W S1W".split()  # noqa: SIM905
    label = "SYS / # / OBS TYPES"
    longer = rinex.line("G   16 " + " ".join([*spare, "C1C"]), label) + rinex.line("       L1C C2W L2W", label)
    variant = re.sub(rf"^G    4 .*{label}\n", longer, text(), flags=re.M)
    variant = re.sub(r"^(G\d\d)", r"\1" + " " * 16 * len(spare), variant, flags=re.M)
    assert samples(content(re.sub(r"^(> .*)", r"\1       0.000123456789", variant, flags=re.M))) == clean()


@pytest.mark.parametrize("flag", [2, 3, 4, 5])
@pytest.mark.parametrize("date", ["2024 04 13 10 09 45.0000000", " " * 27])
def test_events_in_mid_file_change_nothing(flag, date):
    reading = read(spliced(f"> {date}  {flag}  2\n", rinex.line("RINEX FILE SPLICE", "COMMENT") * 2))
    assert (samples(reading.contents[0]), reading.warnings) == (clean(), [])


def test_a_splice_with_a_blank_date_in_rinex_2():
    lines = rinex.version_2(content(text())).splitlines(keepends=True)
    at = [k for k, line in enumerate(lines) if line.startswith(" 24 ")][20]
    lines[at:at] = [f"{'':28}4  1\n", rinex.line("RINEX FILE SPLICE", "COMMENT")]
    assert samples(content("".join(lines))) == clean()


def test_records_of_repaired_slips_and_a_repeated_epoch_are_passed_over():
    epoch = rinex.split(text())[1][19]
    assert samples(content(spliced(epoch[:31] + "6" + epoch[32:]))) == clean()
    assert samples(content(spliced(epoch))) == clean()


def test_a_new_antenna_height_applies_from_there_on():
    event = rinex.line(f"{1.5:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")
    observations = content(spliced(f">{'':30}4  1\n", event))
    assert [s.eccentricity[2] for s in observations.setups] == [0.25, 1.5]
    assert observations.setups[1].since == observations.times[20]
    assert samples(observations) == clean()


@pytest.mark.parametrize("cut", [8, 40, 200])
def test_a_cut_last_epoch_is_left_out(cut):
    reading = read(text()[:-cut])
    assert samples(reading.contents[0]) == without_epoch(-1)
    assert "Left out 1 epoch" in reading.warnings[0]


def test_blank_lines_after_a_hatanaka_file_are_no_damage():
    reading = read(hatanaka.rnx2crx(text().encode()) + b"\n  \n\n")
    assert (reading.records, reading.warnings) == (read(text()).records, [])


def test_a_cut_hatanaka_file_keeps_what_came_before():
    reading = read(hatanaka.rnx2crx(text().encode())[:-100])
    assert samples(reading.contents[0]) == without_epoch(-1)
    assert "cut short" in reading.warnings[0]


@pytest.mark.parametrize("column", [5, 48])
def test_a_garbled_epoch_is_left_out_with_its_line(column):
    header, epochs = rinex.split(text())
    epochs[20] = epochs[20][:column] + "#?" + epochs[20][column + 2 :]
    reading = read("".join([header, *epochs]))
    assert samples(reading.contents[0]) == without_epoch(20)
    assert f"line {''.join([header, *epochs[:20]]).count(chr(10)) + 1})" in reading.warnings[0]


def test_optional_header_lines_and_the_count_of_types_do_not_matter():
    variant = rinex.with_header(text(), "INTERVAL", None).replace("G    4 C1C", "G    7 C1C")
    assert samples(content(rinex.with_header(variant, "TIME OF FIRST OBS", None))) == clean()


def test_zeros_are_missing_values():
    header, epochs = rinex.split(text())
    name = epochs[3].split("\n")[1][:3]
    epochs[3] = re.sub(rf"({name}.{{16}}).{{14}}", r"\1         0.000", epochs[3], count=1)
    lost = clean().keys() - samples(content("".join([header, *epochs]))).keys()
    assert lost == {(content(text()).times[3], name)}


def test_overlapping_files_across_the_end_of_the_week_join():
    whole = text(start=from_calendar(2024, 4, 13, 23, 45))
    header, epochs = rinex.split(whole)
    files = {"c": epochs[40:], "a": epochs[:30], "b": epochs[25:45]}
    (station,) = gather({name: "".join([header, *own]) for name, own in files.items()}).stations
    assert samples(station.observations) == samples(content(whole))
    assert station.observations.epochs == len(epochs)


def test_files_of_1_15_and_30_seconds_join_and_no_flagged_slip_is_lost():
    header, epochs = rinex.split(text(hours=0.1, interval_s=1.0))
    epochs[47] = re.sub(r"^(G\d\d.{30}) ", r"\g<1>1", epochs[47], count=1, flags=re.M)
    files = {"1": epochs[:120], "15": epochs[120:240:15], "30": epochs[240::30]}
    (station,) = gather({name: "".join([header, *own]) for name, own in files.items()}).stations
    expected = content("".join([header, *epochs[::30]]))
    np.testing.assert_array_equal(station.observations.phase_cycles, expected.phase_cycles)
    slipped = expected.satellites.index(re.search(r"^G\d\d", epochs[47], re.M)[0])
    assert station.observations.lost_lock[2, slipped]
    assert not expected.lost_lock[2, slipped]


def on_l2c(names):
    """Those satellites have L2L in place of L2W."""
    variant = text().replace("G    4 C1C L1C C2W L2W        ", "G    6 C1C L1C C2W L2W C2L L2L")
    return re.sub(rf"^((?:{'|'.join(names)}).{{32}})", r"\1" + " " * 32, variant, flags=re.M)


def test_unlike_signals_are_read_and_fixed_only_if_aligned():
    names = [name for name in content(text()).satellites if name[0] == "G"][:2]
    reading = read(on_l2c(names))
    own = reading.contents[0]
    assert samples(own) == clean()
    assert np.array(own.satellites)[~own.fixable].tolist() == names
    assert "aligned" in reading.warnings[0]
    assert content(rinex.add_to_header(on_l2c(names), rinex.line("G L2L -0.25000", "SYS / PHASE SHIFT"))).fixable.all()


@pytest.mark.parametrize(
    ("marker", "file", "expected"),
    [
        ("", "abcd1040.24o", "ABCD"),
        ("Roof of the institute", "ABCD00DEU_R_2024.rnx", "ABCD"),
        ("wxyz", "abcd1040.24o", "WXYZ"),
    ],
)
def test_a_station_gets_its_name_from_the_marker_or_the_file(marker, file, expected):
    assert gather({file: rinex.with_header(text(), "MARKER NAME", marker)}).stations[0].name == expected


def test_one_code_in_two_places_is_two_stations():
    own = content(text())
    moved = {
        f"{metres}": write_observations(replace(own, position=own.position + metres), "") for metres in (0, 20, 9000)
    }
    assert [station.name for station in gather(moved).stations] == ["S001", "S001-2"]


def test_a_header_alone_is_refused():
    assert "no whole epoch" in refusal(rinex.split(text())[0])
    assert "END OF HEADER" in refusal(text()[:500])
