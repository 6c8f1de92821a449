"""What a live solution says of simulated stations that are mistimed, new or moved."""

from dataclasses import replace

import numpy as np
import pytest

from engine.geodesy.frames import local_axes
from engine.geodesy.time import HOUR
from engine.gnss.observations import join_observations
from engine.gnss.time_tags import wrong_time_tags
from engine.pipeline.job import solved_stations
from engine.pipeline.live import solve_live
from engine.pipeline.live_stations import moved_stations
from tests.support.casters import small_inputs
from tests.support.faulty_streams import LEAP_S, six_stations, stamped
from tests.support.simulated import START, small_result

END = START + 175 * 60


def changed(inputs, **changes):
    stations = [
        replace(one, observations=changes[one.name](one.observations)) if one.name in changes else one
        for one in inputs.stations
    ]
    return replace(inputs, stations=stations)


@pytest.mark.parametrize(
    ("error_s", "words"),
    [
        (0, ""),
        (-18, "its epochs are 18 s behind GPS time, which looks like UTC in place of GPS time"),
        (18, "its epochs are 18 s ahead of GPS time, which looks like leap seconds that were added twice"),
        (-14, "its epochs are 14 s behind GPS time, which looks like BeiDou time in place of GPS time"),
        (1, "its epochs are 1 s ahead of GPS time"),
        (-600, "its epochs are 600 s behind GPS time"),
    ],
)
def test_wrong_time_tags_are_measured_and_named(error_s, words):
    inputs = small_inputs()
    observations = inputs.stations[1].observations.between(START + HOUR, START + HOUR + 900)
    assert wrong_time_tags(stamped(observations, error_s), [inputs.broadcast]) == words


def test_code_that_is_merely_bad_is_not_blamed_on_the_time():
    inputs = small_inputs()
    observations = inputs.stations[1].observations
    noise_m = np.random.default_rng(0).normal(0, 500, observations.code_m.shape)
    assert wrong_time_tags(replace(observations, code_m=observations.code_m + noise_m), [inputs.broadcast]) == ""


def test_mistimed_stations_are_left_out_with_the_reason_and_late_ones_are_sound():
    def turning_to_utc(observations):
        before = observations.between(0, END - 1500)
        return join_observations([before, stamped(observations.between(END - 1440, np.inf), -LEAP_S)])

    inputs = changed(
        six_stations(),
        S003=turning_to_utc,
        S004=lambda observations: stamped(observations, -LEAP_S),
        S005=lambda observations: observations.between(END - 20 * 60, np.inf),
        S006=lambda observations: observations.between(END - 70 * 60, np.inf),
    )
    summary = solve_live(inputs, END).summary

    findings = summary["diagnostics"]["live_stations"]
    assert list(findings["left_out"]) == ["S003", "S004"]
    assert all("looks like UTC" in reason for reason in findings["left_out"].values())
    assert any(warning.startswith("S004 was left out, as its epochs are 18 s") for warning in summary["warnings"])
    assert list(findings["joining"]) == ["S005"]

    late = next(row for row in summary["stations"] if row["name"] == "S006")
    assert (late["flags"], late["health"]) == ([], "good")
    assert late["completeness"] > 0.9


def test_a_station_with_a_long_gap_is_still_incomplete():
    def with_gap(observations):
        return join_observations([observations.between(0, START + 1800), observations.between(END - HOUR, np.inf)])

    rows = solve_live(changed(six_stations(), S002=with_gap), END).summary["stations"]
    assert "of the rays that were in view" in rows[1]["flags"][0]


def test_a_move_is_told_from_a_shift_of_the_frame():
    solved = solved_stations(small_result().report_of(0))
    earlier = {name: replace(one, position=one.position + 0.7) for name, one in small_result().coordinates.items()}
    assert moved_stations(solved, earlier) == {}

    east = local_axes(earlier["S002"].position)[0]
    earlier["S002"] = replace(earlier["S002"], position=earlier["S002"].position - 0.08 * east)
    assert moved_stations(solved, earlier) == {
        "S002": "it has moved by 80 mm east, 0 mm north and 0 mm up since the last full day"
    }


def test_a_station_away_from_its_place_on_the_full_day_is_flagged(monkeypatch):
    place = small_result().coordinates["S002"]
    lower = replace(place, position=place.position - 0.3 * local_axes(place.position)[2])
    monkeypatch.setitem(small_result().coordinates, "S002", lower)

    rows = solve_live(small_inputs(), START + 115 * 60, full_day=small_result()).summary["stations"]
    assert [row["health"] for row in rows] == ["good", "look", "good", "good"]
    assert rows[1]["flags"][0].startswith("it has moved by")
