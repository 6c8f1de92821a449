"""Virtual stations and the ionosphere: against a real antenna's own data, simulated truth, and RTKLIB."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import engine
from engine.core.errors import InputError
from engine.exports.virtual.files import rinex, rtcm
from engine.exports.virtual.order import Order, Place, expect, order_for_rover
from engine.exports.virtual.station import make_station
from engine.geodesy.frames import local_axes
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.signals import LOST_LOCK
from engine.gnss.systems import satellite_number
from engine.rtk import shrinkage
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


def phases_m(station):
    """On the first carrier, shape (epochs, satellites). GPS's and Galileo's have the same wavelength."""
    return station.observations.phase_cycles[..., 0] * 0.1903


def an_hour_at(position):
    return Order(rover.place_of(position), mountain().result.middle, mountain().result.middle + HOUR)


def test_beside_its_master_it_adds_none_of_the_masters_noise():
    """Over 100 m the geometry is smooth and the air the same. The ionosphere-free noise would be millimetres."""
    marker = mountain().nearest.marker
    on_it, beside = (made(an_hour_at(marker + east_m * local_axes(marker)[0])) for east_m in (0, 100))
    at_the_runs_epochs_m = (phases_m(beside) - phases_m(on_it))[::6]
    assert np.nanmedian(abs(np.diff(at_the_runs_epochs_m, 4, axis=0))) < 0.001


def test_an_unfixed_satellite_stays_and_its_correction_fades_without_a_step(monkeypatch):
    order = an_hour_at(mountain().rover.marker)
    session = mountain().result.rtk_session(0)
    monkeypatch.setattr(shrinkage, "HARMLESS_M", np.inf)
    whole = made(order)

    # The network loses one satellite for twenty minutes.
    column = np.isfinite(phases_m(whole)).sum(axis=0).argmax()
    rays = session.ionosphere.rays
    is_lost = rays.satellite == satellite_number(whole.observations.satellites[column])
    is_lost &= abs(rays.time - order.start - HOUR / 2) <= 600
    monkeypatch.setattr(session, "ionosphere", replace(session.ionosphere, rays=rays[~is_lost]))

    lacking_m = (phases_m(made(order)) - phases_m(whole))[:, column]
    assert abs(lacking_m).max() > 0.003
    assert abs(np.diff(lacking_m)).max() < abs(lacking_m).max() / 3

    monkeypatch.setattr(shrinkage, "HARMLESS_M", 0.0)
    assert np.isnan(phases_m(made(order))[60, column])


def test_only_an_older_result_sends_a_rover_to_the_real_station(monkeypatch):
    """The tests of the releases' stores check its values."""
    order = an_hour_at(mountain().nearest.marker + 1000)
    assert "own file" not in expect(mountain().result, order)["in_words"]
    monkeypatch.setattr(mountain().result.rtk_session(0), "correction_sums", None)
    assert "its own file may serve better" in expect(mountain().result, order)["in_words"]


@pytest.mark.parametrize(("measured_dbhz", "written_dbhz"), [(38.25, 38.25), (np.nan, 45)])
def test_the_masters_strengths_pass_through_and_a_nominal_one_is_declared(measured_dbhz, written_dbhz):
    def with_strength(station):
        signals = station.observations.all_signals or station.observations.table_signals()
        signals = replace(signals, strength_dbhz=np.full(len(signals), measured_dbhz, np.float32))
        return replace(station, observations=replace(station.observations, all_signals=signals))

    inputs = replace(mountain().inputs, stations=[with_strength(station) for station in mountain().inputs.stations])
    middle = mountain().result.middle
    station = made(Order(rover.place_of(mountain().rover.marker), middle, middle + 60), inputs=inputs)
    for data in (rinex(station, False)[""], rtcm(station, False)[""]):
        assert set(read(data).contents[0].all_signals.strength_dbhz.tolist()) == {written_dbhz}
        assert (b"nominal" in data.lower()) == np.isnan(measured_dbhz)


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


def test_a_moving_rover_with_no_header_position_gets_the_middle_of_its_track():
    """Simulated by adding to a still receiver's code what a drive of 6 km eastward would."""
    reading = read(mountain().rover.file.read_bytes())
    still = reading.contents[0].between(mountain().result.middle, mountain().result.middle + 1200)
    marker = mountain().rover.marker
    track = marker + np.linspace(0, 6000, len(still.times))[:, None] * local_axes(marker)[0]
    satellites = mountain().inputs.precise.states(still.times, still.satellites).position
    further_m = np.linalg.norm(satellites - track[:, None], axis=2) - np.linalg.norm(satellites - marker, axis=2)
    driven_m = still.code_m + further_m[..., None]
    reading.contents = [replace(still, position=np.zeros(3), code_m=driven_m, all_signals=None)]

    order = order_for_rover([reading], [mountain().inputs.precise])
    assert np.linalg.norm(order.position - track.mean(axis=0)) < 100  # it drives 150 m from epoch to epoch
    with pytest.raises(InputError, match="no orbits"):
        order_for_rover([reading], [])


def test_a_rovers_file_that_was_cut_at_its_first_marker_is_still_covered_and_says_so():
    head, _, tail = mountain().rover.file.read_bytes().rpartition(b"\n>")
    event = b"\n>" + b" " * 30 + b"3  1\n" + b"NEXT".ljust(60) + b"MARKER NAME"
    cut, whole = (
        order_for_rover([read(head + event + b"\n>" + tail, **hints)], []) for hints in ({}, {"rover": "yes"})
    )
    assert cut.end >= whole.end
    assert not whole.warnings
    assert "leaves its marker" in expect(mountain().result, cut)["warnings"][0]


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
