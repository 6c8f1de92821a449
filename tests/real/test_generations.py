"""Real BeiDou-3 satellites on low numbers: as they are sent since April 2026, and moved there by the test."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from engine import Result, run
from engine.geodesy.time import HOUR
from engine.gnss.generations import renumbered_beidou
from engine.gnss.systems import pair_of, satellite_label, satellite_number
from engine.inputs.gather import Inputs
from engine.positioning import job
from engine.positioning.options import PositionOptions
from tests.support import real
from tests.support.positions import rover_of

#: BeiDou-3 satellites, and numbers that no satellite has in Tibet. The order of the numbers is kept.
MOVED = {219: 215, 220: 216, 221: 217, 222: 218}


def test_the_basque_receivers_show_which_numbers_have_passed_on():
    links = {link for station in real.inputs("basque").stations for link in station.observations.link_counts()}
    families = {(link[:3], pair_of(link).family) for link in links if "C" < link < "C19"}
    assert families == {("C06", "C3"), ("C09", "C"), ("C12", "C3"), ("C13", "C3"), ("C14", "C3")}


@cache
def tibet():
    """Two hours of June 2026 in which C19 to C22 are in view."""
    inputs = Inputs.read(*sorted(real.data("rtcm", "tibet").glob("*.tar.gz")))
    signals = inputs.stations[0].observations.all_signals
    middle = np.median(signals.time[(signals.satellite == 221) & (signals.time < signals.time.min() + 8 * HOUR)])
    span = (middle - HOUR, middle + HOUR)
    return replace(
        inputs, stations=[replace(one, observations=one.observations.between(*span)) for one in inputs.stations]
    )


def test_receivers_that_track_no_new_signal_on_the_low_numbers_are_served_by_the_date():
    """They track B2I on every satellite that sends it, so its absence is an independent check of the table."""
    signals = Inputs.read(min(real.data("rtcm", "tibet").glob("*.tar.gz"))).stations[0].observations.all_signals
    low = signals[signals.satellite < 219]
    without_b2i = set(low.satellite.tolist()) - set(low.satellite[low.band == 7].tolist())
    assert len(without_b2i) == 10
    assert set(low.band.tolist()) == {2, 6, 7}
    assert renumbered_beidou([signals]) == without_b2i


def moved(inputs):
    """Give four satellites low numbers that no table knows of, so that only their signals can tell their generation."""
    new_number = np.arange(500, dtype=np.int16)
    new_number[list(MOVED)] = list(MOVED.values())

    stations = []
    for station in inputs.stations:
        signals = station.observations.all_signals
        signals = replace(signals, satellite=new_number[signals.satellite])
        stations.append(replace(station, observations=replace(station.observations, all_signals=signals)))

    names = [satellite_label(new_number[satellite_number(name)]) for name in inputs.broadcast.satellite]
    return replace(inputs, stations=stations, broadcast=replace(inputs.broadcast, satellite=np.array(names)))


def stored(result):
    file = io.BytesIO()
    result.save(file)
    return Result.load(file)


@pytest.mark.long
def test_a_network_s_result_does_not_depend_on_its_satellites_numbers():
    as_sent, changed = stored(run(tibet())), stored(run(moved(tibet())))
    assert set(MOVED.values()) & set(changed.rtk_session(0).ionosphere.rays.satellite.tolist())

    # The same equations are solved, so only rounding may differ.
    for key in ("ambiguities", "validation", "rtk"):
        assert as_sent.summary[key] == changed.summary[key]
    for own, other in zip(as_sent.summary["stations"], changed.summary["stations"], strict=True):
        assert [own[axis] for axis in "xyz"] == pytest.approx([other[axis] for axis in "xyz"], abs=2e-4)


@pytest.mark.long
def test_a_rover_s_track_does_not_depend_on_its_satellites_numbers():
    def track(inputs):
        base, rover = inputs.stations
        options = PositionOptions(mode="kinematic")
        return job.against_files(rover_of(rover.observations), replace(inputs, stations=[base]), options).track

    as_sent, changed = track(tibet()), track(moved(tibet()))
    assert np.array_equal(as_sent.satellites, changed.satellites)
    assert abs(as_sent.position - changed.position).max() < 1e-4
