"""Alarms for the stations of daily datasets, and for moves. All data are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from engine.analysis.coordinate_series import CoordinateSeries
from tests.support.casters import small_inputs, whole_stream
from tests.support.daily import network_days
from tests.support.faulty_streams import LEAP_S, Mistimed
from tests.support.site import dataset_of, run_of
from tests.webapp.alarms.conftest import LiveNetwork, told
from webapp.alarms import conditions, subscribing
from webapp.runs.queries import station_days, station_troubles


@pytest.mark.long
def test_a_station_that_a_daily_run_leaves_out_is_told_until_its_owner_leaves_it_out_too(hook, clock, people):
    files = {f"S00{number + 1}.rtcm3": whole_stream(number) for number in range(3)}
    files["S004.rtcm3"] = Mistimed(small_inputs().stations[3].observations, -LEAP_S).until(np.inf)
    dataset = dataset_of(people.alice, files)
    run_of(dataset)
    clock.run(1)
    assert told(hook) == [[("open", "S004 is left out")]]
    assert "looks like UTC" in hook.received[0]["text"]

    dataset.stations.filter(code="S004").update(left_out=True)
    clock.run(20, step=5)
    assert told(hook)[1:] == [[("over", "S004 is left out")]]


def test_a_flagged_station_of_a_daily_dataset_is_told(world, hook, clock):
    world.run.stations.filter(name="S002").update(flags=["it is 3.0 times as noisy as the others"])
    conditions._troubles_at.cache_clear()
    clock.run(1)
    conditions._troubles_at.cache_clear()
    assert told(hook) == [[("open", "S002 is sick")]]
    assert "It is 3.0 times as noisy" in hook.received[0]["text"]


@pytest.mark.long
def test_one_move_is_told_once_from_the_live_solution_to_the_old_jump(world, hook, clock, monkeypatch):
    subscribing.subscribe(world.alice, kinds=["moved"])
    days = network_days(1, stations=4, days=80, moves=[(1, 40, np.array([0.03, 0, 0]))], gaps=0, bad=0)
    names = np.array(["S001", "S002", "S003", "S004"])
    days = replace(days, station=names[np.unique(days.station, return_inverse=True)[1]])

    def have_days(count):
        known = days[days.day < days.day.min() + count]
        tables = station_days.Daily(known, CoordinateSeries.of(known), set())
        monkeypatch.setattr(station_troubles, "daily", lambda _: tables)
        conditions._troubles_at.cache_clear()
        clock.run(20, step=5)
        return [alarm.title for alarm in world.alice.alarms.filter(closed=None)]

    network = LiveNetwork(world.dataset, clock)
    assert have_days(40) == []

    station = world.run.stations.get(name="S002")
    station.pk, station.run = None, network.solution
    station.save()
    network.find(moved={"S002": "it has moved by 30 mm east"})
    assert have_days(40) == ["S002 has moved"]

    network.find()
    assert have_days(41) == ["S002 may have moved"]
    assert have_days(45) == ["S002 has moved"]
    assert "jumped by" in world.alice.alarms.get().detail
    assert have_days(80) == []
    assert told(hook) == [[("open", "S002 has moved")], [("over", "S002 has moved")]]
    conditions._troubles_at.cache_clear()
