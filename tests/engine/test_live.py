"""Live solutions of a simulated network: from the past alone, up to the data's end, and against the truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from engine.core.arrays import rms
from engine.core.errors import InputError
from engine.covariance.terms import ORBIT
from engine.geodesy.time import HOUR
from engine.gnss.points import Points
from engine.pipeline.live import solve_live
from tests.support import simulated
from tests.support.casters import small_inputs
from tests.support.simulated import START

#: Five minutes past a knot of the zenith series.
END = START + HOUR + 35 * 60


@cache
def solution():
    return solve_live(small_inputs(), END)


def cut(inputs, end, names):
    stations = [
        replace(one, observations=one.observations.between(0, end)) if one.name in names else one
        for one in inputs.stations
    ]
    return replace(inputs, stations=stations)


def test_it_ends_with_its_data_and_is_as_near_to_the_truth_as_it_says():
    result = solution()
    assert result.epochs[-2:].tolist() == [END - 300, END]
    assert result.summary["verdict"][0].startswith("Wet delay at the stations is good to about")
    assert "live solution" in " ".join(result.summary["verdict"])

    rows = [row for row in simulated.truth(simulated.small_folder(), "points") if "11:29" in row["time"]]
    answer = result.predict(simulated.points(rows))
    error_m = answer.ztd_m - simulated.numbers(rows, "ztd_m")
    assert rms(error_m) < 0.012  # between stations 60 km apart, the simulated air leaves 5 to 10 mm
    assert np.mean(abs(error_m) < 1.96 * answer.ztd_sigma_m) >= 0.9


def test_nothing_that_is_measured_later_changes_it():
    inputs = small_inputs()
    stations = []
    for station in inputs.stations:
        own = station.observations
        later = (own.times > END)[:, None, None]
        stations.append(replace(station, observations=replace(own, phase_cycles=own.phase_cycles + 0.3 * later)))
    weather = replace(inputs.weather, pressure_hpa=inputs.weather.pressure_hpa + 9 * (inputs.weather.time > END))
    radiometry = replace(inputs.radiometry, wet_m=inputs.radiometry.wet_m + 0.05 * (inputs.radiometry.time > END))

    spoiled = solve_live(replace(inputs, stations=stations, weather=weather, radiometry=radiometry), END)
    assert spoiled.series.zwd_m.tolist() == solution().series.zwd_m.tolist()
    assert spoiled.summary["comparisons"] == solution().summary["comparisons"]


def test_a_station_that_has_stopped_has_no_value_for_now():
    result = solve_live(cut(small_inputs(), END - 900, ["S002"]), END)
    assert set(result.series.station[result.series.time == END]) == {"S001", "S003", "S004"}
    assert any(text.startswith("S002: no data in the last five minutes") for text in result.summary["warnings"])


def test_with_one_station_left_the_solution_is_as_old_as_the_network():
    result = solve_live(cut(small_inputs(), END - 1200, ["S002", "S003", "S004"]), END)
    assert result.epochs[-1] == END - 1200
    assert not result.covers(np.array([END]))[0]


def test_the_anchor_is_the_best_that_reaches_now():
    """Ultra-rapid clocks are measured for the earlier hours only."""
    inputs = small_inputs()
    clocks = inputs.precise.clocks
    is_predicted = np.broadcast_to((clocks.times > START + HOUR)[:, None], clocks.clock_s.shape)
    ultra_rapid = replace(inputs, precise=replace(inputs.precise, clocks=replace(clocks, predicted=is_predicted)))

    assert solution().summary["anchor"] == "ppp"
    assert solve_live(ultra_rapid, END).summary["anchor"] == "wvr"


def test_a_full_day_lends_its_coordinates_and_its_covariance_but_not_its_trust_in_the_orbits():
    full_day = simulated.small_result()
    on_broadcast = replace(small_inputs(), precise=None)
    alone, helped = (solve_live(on_broadcast, START + HOUR, full_day=day) for day in (None, full_day))

    def height_sigma_m(result):
        return result.coordinates["S002"].sigma_m[2]

    def variances(result):
        return result.field_of(0).slant.schedules[0].covariances[0].variances

    assert height_sigma_m(helped) < 0.8 * height_sigma_m(alone)
    assert variances(helped) not in (variances(alone), variances(full_day))
    assert variances(helped)[ORBIT] > 10 * variances(full_day)[ORBIT]
    assert full_day.summary["verdict"][0] in " ".join(helped.summary["verdict"][1:])


def test_zenith_delays_of_others_are_cut_to_the_past_too():
    table, _ = simulated.zenith_table(simulated.SMALL.stations, hours=6)
    inputs = simulated.gather({"delays.csv": table})
    result = solve_live(inputs, START + 3.5 * HOUR)
    assert result.epochs[-1] == START + 3 * HOUR + 18
    assert np.isfinite(result.predict(Points.zenith(result.epochs[-1], result.series.position)).ztd_m).all()
    with pytest.raises(InputError, match="no data in the hours before"):
        solve_live(inputs, START - HOUR)
