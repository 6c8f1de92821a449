"""Virtual stations and the ionosphere: against a real antenna's own data, simulated truth, and RTKLIB."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import engine
from engine.core.errors import InputError
from engine.exports.virtual.files import rinex, rtcm
from engine.exports.virtual.order import Order, Place, expect
from engine.exports.virtual.station import make_station
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.signals import LOST_LOCK
from tests.support import rover
from tests.support.reading import read


def mountain():
    return rover.mountain(hours=3, seed=1)


def made(order, result=None, inputs=None, **more):
    return make_station(result or mountain().result, order, lambda *_: inputs or mountain().inputs, **more)


@cache
def at_the_rover():
    return made(Order(rover.place_of(mountain().rover.marker)))


def test_rtklib_fixes_on_a_mountain_with_a_virtual_station_and_not_with_the_nearest():
    nearest, virtual = (track.score() for track in rover.on_a_mountain(hours=3).values())
    assert virtual["fixed_fraction"] >= 0.9
    assert virtual["fixed_fraction"] > 1.45 * nearest["fixed_fraction"]
    assert virtual["wrong_fraction"] < 0.005


def test_the_files_say_what_they_are_and_hold_the_same_values():
    station = at_the_rover()
    files = rinex(station, simulated=True)
    header = files[""].decode().partition("END OF HEADER")[0]
    assert all(words in header for words in ("VIRTUAL REFERENCE", "NON_PHYSICAL", "NULLANTENNA", "Frame:", "Epoch:"))
    assert read(files[""]).simulated
    assert read(files[".nav"]).kind == "navigation"

    own = station.observations
    for data in (files[""], rtcm(station, simulated=True)[""]):
        again = read(data, every_epoch="yes").contents[0]
        assert again.position == pytest.approx(own.position, abs=1e-4)  # both formats hold 0.1 mm
        assert np.nanmax(abs(again.code_m - own.code_m)) < 0.001


def test_a_change_of_master_is_flagged_on_every_signal():
    inputs = mountain().inputs
    first = at_the_rover().sources[0].name
    end = inputs.stations[0].observations.times[0] + 2.75 * HOUR  # it stays healthy
    stations = [
        replace(own, observations=own.observations.between(0, end)) if own.name == first else own
        for own in inputs.stations
    ]
    inputs = replace(inputs, stations=stations)
    station = made(Order(rover.place_of(mountain().rover.marker)), engine.run(inputs), inputs)

    before, after = station.sources
    assert before.name == first != after.name
    signals = station.observations.all_signals
    at_change = signals[(signals.time == after.start) & np.isfinite(signals.phase_cycles)]
    assert len(at_change) > 10
    assert (at_change.flags & LOST_LOCK).all()


def test_in_the_frame_of_given_coordinates_it_observes_from_the_same_spot():
    """The stations are given in a frame that is 0.7 m from the orbits'. A mistaken sign would show as 1.4 m."""
    shift_m = np.array([0.5, -0.4, 0.3])
    solved = {row["name"]: np.array([row[axis] for axis in "xyz"]) for row in mountain().result.summary["stations"]}
    stations = [replace(own, given_position=solved[own.name] + shift_m) for own in mountain().inputs.stations]
    inputs = replace(mountain().inputs, stations=stations)

    marker = mountain().rover.marker
    given = made(Order(rover.place_of(marker + shift_m), frame="given"), engine.run(inputs), inputs).observations
    assert given.position == pytest.approx(marker + shift_m, abs=1e-4)
    # Holding the coordinates moves the run's delays by millimetres, which low rays magnify.
    assert np.nanmedian(abs(given.code_m - at_the_rover().observations.code_m)) < 0.01


def test_the_outlook_worsens_away_from_the_network():
    place = rover.place_of(mountain().rover.marker)
    inside, outside = (
        expect(mountain().result, Order(own)) for own in (place, place._replace(latitude=place.latitude + 2))
    )
    assert inside["left_mm"] < outside["left_mm"] / 2
    assert outside["chance"] == "unlikely"


def test_the_outlook_ends_with_the_orbits(monkeypatch):
    result = mountain().result
    orbits = result.field_of(0).orbits
    end = result.epochs[-1]
    monkeypatch.setattr(orbits, "times", np.linspace(orbits.times[0], end - 600, len(orbits.times)))

    outlook = expect(result, Order(rover.place_of(mountain().rover.marker), start=end - 900, end=end))
    assert outlook["end"] == outlook["masters"][-1]["end"] == to_iso(end - 600)
    assert "the last 10 min" in outlook["warnings"][0]


def test_the_ionosphere_is_validated_with_an_honest_sigma():
    score = mountain().result.summary["rtk"]["ionosphere"]
    assert score["corrected_mm"] < score["raw_mm"]
    assert 0.88 < score["coverage_95"] <= 0.995  # a few hundred independent errors


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"place": Place(0.0, 0.0, 0.0)}, "km away"),
        ({"start": 1e9, "end": 1e9 + 60}, "no fixed phases at that time"),
        ({"start": 2.0, "end": 1.0}, "before the start"),
        ({"interval_s": 0.5}, "whole seconds"),
        ({"frame": "given"}, "no coordinates"),
    ],
)
def test_an_order_that_cannot_be_served_is_refused_with_the_cause(choices, words):
    with pytest.raises(InputError, match=words):
        made(Order(**{"place": rover.place_of(mountain().rover.marker)} | choices))
