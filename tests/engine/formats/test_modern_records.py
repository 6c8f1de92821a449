"""RINEX 4's CNAV, CNV1, CNV2 and CNV3 are read, and the signals and ephemerides that are not used are named."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pytest
import sidereon

from engine.core.array_file import Archive, write_archive
from engine.core.arrays import Floats, Texts
from engine.formats.rinex.writing import write_navigation, write_signals
from engine.formats.rtcm.ephemerides import encode_ephemerides
from engine.geodesy.time import HOUR, WEEK
from engine.gnss.broadcast import ELEMENTS, BroadcastOrbits
from engine.gnss.nominal import nominal_orbits
from engine.gnss.systems import BROADCAST_GM
from tests.support.modern_records import HEADER, RATES, record
from tests.support.reading import assert_same, content, read, refusal
from tests.support.rtcm_samples import START, made_up, messages
from tests.support.stream_samples import modern_navigation

#: Its records are for the first second of a week.
ORBITS = nominal_orbits(START, START, "GCJ")
ORBITS = ORBITS[abs(ORBITS.clock_time - START) < 600]
ROWS = {name[0]: row for row, name in enumerate(ORBITS.satellite.tolist())}
KINDS = ["G CNAV", "G CNV2", "J CNAV", "J CNV2", "C CNV1", "C CNV2", "C CNV3"]
TIMES = START + np.array([-3000.0, 0.0, 3500.0])


def navigation(*records):
    return content(HEADER + "".join(records))


def states(orbits, times=TIMES):
    return orbits.states(times, [str(orbits.satellite[0])])


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_rates_a_modern_record_gives_the_legacy_orbit(kind):
    row = ROWS[kind[0]]
    found = states(navigation(record(ORBITS, row, kind[2:])))
    assert np.isfinite(found.position).all()
    assert_same(found, states(ORBITS[row : row + 1]), atol=0.001)


@pytest.mark.parametrize("kind", KINDS[4:])
def test_beidous_rates_change_the_axis_and_the_mean_motion(kind):
    """At any one time, a record with rates equals one without them whose axis and mean anomaly are of that time."""
    row = ROWS["C"]
    time = ORBITS.clock_time[row : row + 1] + 3000
    moved = ORBITS[np.array([row])]
    root, m0 = ELEMENTS.index("sqrt_a"), ELEMENTS.index("m0")
    axes_m = moved.elements[0, root] ** 2 + np.array([0, RATES[0] * 3000])
    motions = np.sqrt(BROADCAST_GM["C"] / axes_m**3)
    moved.elements[0, root] = np.sqrt(axes_m[1])
    moved.elements[0, m0] += (motions[0] - motions[1]) * 3000 + RATES[1] * 3000**2 / 2

    found = states(navigation(record(ORBITS, row, kind[2:], RATES)), time)
    assert_same(found.position, states(moved, time).position, atol=0.002)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_sidereon_computes_the_same_orbit_with_the_rates(kind):
    """It does not read BeiDou's modern records."""
    text = HEADER + record(ORBITS, ROWS[kind[0]], kind[2:], RATES)
    [theirs] = sidereon.parse_rinex_nav_records(text)
    seconds = TIMES % WEEK
    expected = [theirs.evaluate(second).position_m for second in seconds]
    assert_same(states(content(text)).position[:, 0], expected, atol=0.002)


@pytest.mark.parametrize(
    ("kind", "health", "is_usable"),
    [("G CNAV", 1, True), ("G CNAV", 2, False), ("G CNAV", 4, False), *((kind, 1, False) for kind in KINDS[1:])],
)
def test_health_is_read_and_only_the_flag_of_gps_l5_is_passed_over(kind, health, is_usable):
    orbits = navigation(record(ORBITS, ROWS[kind[0]], kind[2:], health=health))
    assert np.isfinite(states(orbits).position).all() == is_usable
    assert orbits.unhealthy(TIMES, orbits.satellite.tolist()).all() != is_usable


def test_a_current_legacy_record_goes_first_and_a_modern_one_serves_the_other_hours():
    day = nominal_orbits(START, START + 6 * HOUR, "G")
    day = day[(day.satellite == "G05") & (day.clock_time > START)]
    modern = [record(day, row, "CNAV", RATES) for row in range(3)]
    legacy = record(day, 0, "LNAV")
    both = navigation(*modern, legacy, record(day, 2, "CNV2", health=1))

    early, late = day.clock_time[0] + np.array([-1800.0, 3000.0]), day.clock_time[2] + np.array([-1800.0, 3000.0])
    assert_same(states(both, early), states(navigation(legacy), early))
    assert_same(states(both, late), states(navigation(*modern), late))
    assert np.isfinite(states(both, late).position).all()


def test_beidous_clock_refers_to_the_same_signals_in_every_message():
    row = ROWS["C"]
    legacy = record(ORBITS, row, "D1", group_delay=9e-9)
    expected_s = states(navigation(legacy)).clock_s
    assert_same(states(navigation(record(ORBITS, row, "CNV1", group_delay=9e-9))).clock_s, expected_s, atol=1e-13)

    # CNV3 has no delay in the upper band, and borrows that of another record, even of another day.
    stale = replace(ORBITS, clock_time=ORBITS.clock_time - 24 * HOUR)
    for other in (record(stale, row, "D1", group_delay=9e-9), record(stale, row, "CNV2", group_delay=9e-9)):
        assert_same(states(navigation(other, record(ORBITS, row, "CNV3"))).clock_s, expected_s, atol=1e-13)


def test_modern_records_are_not_written_as_legacy_ones():
    orbits = content(modern_navigation())
    assert (len(orbits), len(content(write_navigation(orbits, ""))), len(messages(encode_ephemerides(orbits)))) == (
        7,
        1,
        1,
    )


def test_orbits_that_were_stored_without_messages_and_rates_still_open():
    @dataclass
    class Earlier:
        STORED_AS = "BroadcastOrbits"
        satellite: Texts
        clock_time: Floats
        elements: Floats

    modern = content(modern_navigation())
    write_archive(
        file := io.BytesIO(), [("old", Earlier(ORBITS.satellite, ORBITS.clock_time, ORBITS.elements)), ("new", modern)]
    )
    assert_same(Archive(file).load("old", BroadcastOrbits), ORBITS)
    assert_same(Archive(file).load("new", BroadcastOrbits), modern)


def test_a_cut_or_garbled_modern_record_is_counted():
    whole = record(ORBITS, ROWS["C"], "CNV1", RATES)
    cut = "".join(whole.splitlines(keepends=True)[:9])
    reading = read(HEADER + cut + whole.replace("-1.200000000000e-02", "-1.2000000x0000e-02") + whole)
    assert reading.records == 1
    assert reading.warnings == ["Left out 2 records for being cut or garbled (the first at line 4)."]


def test_unknown_ephemerides_are_named_also_where_there_is_no_other():
    known = record(ORBITS, ROWS["G"], "LNAV")
    name = ORBITS.satellite[ROWS["G"]]
    unknown = known.replace(name, "R07").replace("LNAV", "L3OC") + known.replace(name, "I02")
    names = 'ephemerides of NavIC and GLONASS in the message "L3OC"'
    assert read(HEADER + unknown + known).warnings == [f"Not used: the {names}."]
    assert f"{names}, which TropNet does not use" in refusal(HEADER + unknown)


def test_unknown_signals_in_rinex_are_named_and_not_called_absent():
    text = write_signals(made_up(), "").replace("C2P L2P", "C4A L4A").replace("C5Q L5Q S5Q  ", "C5Z L5Z S5Z  ")
    named, glonass = read(text).warnings
    assert named.startswith("Not used: the signals that TropNet does not support (")
    assert "GLONASS 4A; QZSS 5Z" in named
    assert "came with G1 and unsupported signals" in glonass
