from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.geodesy import time
from engine.geodesy.frames import local_axes, look_angles, to_cartesian, to_geodetic
from engine.geodesy.geoid import undulation
from engine.geodesy.loading import ocean_loading
from engine.geodesy.outlines import outlines
from engine.geodesy.tides import solid_tide, sun_and_moon
from engine.gnss.nominal import nominal_orbits
from engine.gnss.orbits import Clocks, PreciseOrbits


@pytest.mark.parametrize(("date", "leap_s"), [((1997, 9, 29), 12), ((2008, 11, 15), 14), ((2017, 1, 1), 18)])
def test_gps_time_leads_utc_by_the_leap_seconds(date, leap_s):
    assert time.from_datetime(datetime(*date, tzinfo=UTC)) - time.from_calendar(*date) == leap_s


@given(st.datetimes(datetime(1981, 1, 1), datetime(2100, 1, 1)))
def test_a_moment_survives_the_way_to_gps_time_and_back(moment):
    moment = moment.replace(microsecond=0, tzinfo=UTC)
    assert time.to_datetime(time.from_datetime(moment)) == moment


@given(st.floats(-89.9, 89.9), st.floats(-179.9, 179.9), st.floats(-500, 12_000))
def test_coordinates_agree_with_proj(latitude, longitude, height):
    position = to_cartesian(np.radians(latitude), np.radians(longitude), height)
    expected = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978").transform(latitude, longitude, height)
    assert position == pytest.approx(expected, abs=1e-5)
    assert to_geodetic(position).height == pytest.approx(height, abs=1e-5)


def test_a_target_to_the_east_has_an_azimuth_of_90_degrees():
    site = to_cartesian(0.9, 0.2, 100.0)
    assert np.degrees(look_angles(site, site + np.array([1, 0, 1]) @ local_axes(site))) == pytest.approx([90, 45])


def test_the_geoid_has_the_undulation_that_gpt2_gives_for_vienna():
    # The two grids differ in spacing; a metre is 0.3 mm of delay.
    assert undulation(np.radians(48.2), np.radians(16.37)) == pytest.approx(44.06, abs=1.0)


def test_the_solid_tide_matches_the_iers_test_case():
    site = np.array([4075578.385, 931852.890, 4801570.154])
    sun = np.array([[137859926952.015, 54228127881.4350, 23509422341.6960]])
    moon = np.array([[-179996231.920342, -312468450.131567, -169288918.592160]])
    shift = solid_tide(site, np.array([time.from_calendar(2009, 4, 13)]), sun, moon)[0]
    # The out-of-phase terms and the small diurnal ones, which are left out, come to about a millimetre.
    assert shift == pytest.approx([0.0770042036, 0.0630405632, 0.0551656815], abs=0.0015)


def test_the_moon_covers_the_sun_in_the_eclipse_of_april_2024():
    sun, moon = (body[0] for body in sun_and_moon(np.array([time.from_calendar(2024, 4, 8, 18, 18)])))
    site = to_cartesian(np.radians(25.3), np.radians(-104.1), 0.0)
    assert np.degrees(look_angles(site, sun)) == pytest.approx(np.degrees(look_angles(site, moon)), abs=0.1)


def test_m2_loading_has_its_amplitude_and_period():
    block = np.zeros((6, 11))
    block[0, 0] = 0.01
    times = 1.3e9 + np.arange(0, 13 * 3600.0, 60)
    up = ocean_loading(block, times)[:, 2]
    assert up.max() == pytest.approx(0.01, rel=1e-3)
    assert ocean_loading(block, times + 12.4206012 * 3600)[:, 2] == pytest.approx(up, abs=1e-6)


def test_a_15_minute_table_is_interpolated_to_millimetres_and_never_extrapolated():
    true, names = nominal_orbits(1.3e9, 1.3e9 + 40_000), ["G01", "E07"]
    table = 1.3e9 + 900.0 * np.arange(40)
    clocks = Clocks(table, names, np.zeros((40, 2)))
    orbits = PreciseOrbits(table, names, true.states(table, names).position, clocks)
    between = table[5:-5] + 417
    assert abs(orbits.states(between, names).position - true.states(between, names).position).max() < 0.003
    assert np.isnan(orbits.states(table[-1:] + 30, names).position).all()


def test_outlines_cross_the_date_line_without_a_jump():
    longitude = outlines(176, 184, -20, -14)[:, 0]
    assert np.nanmin(longitude) < 180 < np.nanmax(longitude)
    assert np.nanmax(abs(np.diff(longitude))) < 2
