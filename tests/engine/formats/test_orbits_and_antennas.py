import re

import numpy as np
import pytest

from engine.formats.gnss.sp3 import write_sp3
from engine.gnss.antennas import Antennas
from engine.gnss.orbits import Clocks, PreciseOrbits
from tests.support import rinex
from tests.support.reading import assert_same, content, read, refusal
from tests.support.simulated import START, gather, small_files


def sp3():
    return small_files()["orbits.sp3"].decode()


def test_versions_a_c_and_d_read_the_same():
    assert_same(content(sp3().replace("#dP", "#cP")), content(sp3()))
    gps = re.sub(r"^PE.*\n", "", sp3(), flags=re.M)
    version_a = re.sub(r"^PG(\d\d)", lambda m: f"P{int(m[1]):3d}", gps.replace("#dP", "#aP"), flags=re.M)
    assert_same(content(version_a), content(gps))


def test_over_99_satellites():
    own = content(sp3())
    names = [f"{letter}{k:02d}" for letter in "CEG" for k in range(1, 41)]
    columns = np.arange(120) % len(own.satellites)
    many = PreciseOrbits(
        own.times, names, own.positions[:, columns], Clocks(own.times, names, own.clocks.clock_s[:, columns])
    )
    assert_same(content(write_sp3(many, "simulated")), many)


@pytest.mark.parametrize(
    ("record", "has_position"),
    [("", False), ("PG05" + "      0.000000" * 3 + " 999999.999999\n", False), (r"\1 999999.999999\n", True)],
    ids=["omitted", "zeros", "no clock"],
)
def test_a_missing_record_costs_that_satellite_at_that_epoch(record, has_position):
    expected = content(sp3())
    column = expected.satellites.index("G05")
    expected.clocks.clock_s[0, column] = np.nan
    expected.positions[0, column] *= 1 if has_position else np.nan
    assert_same(content(re.sub(r"(PG05.{42}).*\n", record, sp3(), count=1)), expected)


def test_broadcast_orbits_are_within_metres_of_the_precise_ones():
    inputs, times = gather(small_files()), START + np.arange(0, 7200, 450.0)
    apart = np.subtract(*(o.states(times, ["G03", "E11"]).position for o in (inputs.precise, inputs.broadcast)))
    assert 0.01 < abs(apart).max() < 4  # the simulator's error along the track is 1 m RMS


def test_a_clock_file_goes_before_the_orbits_own_clocks():
    header = rinex.line("     3.00           C", "RINEX VERSION / TYPE") + rinex.line("", "END OF HEADER")
    clocks = header + "AS G05  2024 04 13 10 00  0.000000  1    0.123456789012E-03\n"
    orbits = gather({"o": sp3(), "c": clocks}).precise
    assert orbits.clocks.at(np.array([START]), ["G05"], exact=True) == pytest.approx(0.123456789012e-3, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "fallback", "sigma_m"),
    [
        ("simulated none", "", 0),
        ("SIMULATED       SCIS", "without a radome", 0.003),
        ("OTHER", "not in the ANTEX", 0.01),
        ("", "names no antenna", 0.01),
    ],
)
def test_an_antenna_falls_back_in_steps(name, fallback, sigma_m):
    calibration = Antennas(read(small_files()["antennas.atx"]).contents).receiver(name)
    assert fallback in calibration.fallback
    assert calibration.zenith_sigma_m == sigma_m


def test_relative_calibrations_are_refused():
    relative = rinex.with_header(small_files()["antennas.atx"].decode(), "PCV TYPE / REFANT", "R")
    assert "relative" in refusal(relative)


SITE_LOG = """     S001 Site Information Form (site log)
1.   Site Identification of the GNSS Monument
     Four Character ID        : S001
4.   GNSS Antenna Information
4.1  Antenna Type             : OLD_ONE         NONE
     Marker->ARP Up Ecc. (m)  :   0.1000
     Antenna Radome Type      : NONE
     Date Installed           : 2001-02-03
4.2  Antenna Type             : TRM59800.00     SCIS
     Marker->ARP Up Ecc. (m)  :   0.0083
     Marker->ARP North Ecc(m) :   0.0020
     Marker->ARP East Ecc(m)  :  -0.0010
     Antenna Radome Type      : SCIS
     Date Installed           : 2020-05-06T09:30Z
4.x  Antenna Type             : (A20, from rcvr_ant.tab; see instructions)
     Date Installed           : (CCYY-MM-DDThh:mmZ)
"""


def test_a_site_log_gives_the_antenna_of_that_day():
    (setup,) = gather(small_files() | {"s001.log": SITE_LOG}).stations[0].observations.setups
    assert (setup.antenna, setup.eccentricity) == ("TRM59800.00     SCIS", (-0.001, 0.002, 0.0083))
