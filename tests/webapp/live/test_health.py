"""One judgement of each live station, on every page and route."""

import io
import json
import os
from datetime import timedelta

import pytest
from django.core.management import call_command
from django.utils import timezone

from engine.geodesy.time import WEEK, from_datetime
from tests.support.casters import small_inputs, whole_stream
from tests.support.faulty_streams import LEAP_S, ROLLOVER_S, Mistimed, joining
from tests.support.site import API, finished
from webapp.catalog.models import Dataset
from webapp.live import feeds
from webapp.live.health import stations_of
from webapp.live.models import Feed, Stream
from webapp.live.planner import Planner
from webapp.live.timing import Reach
from webapp.operations.management.commands.live import _news
from webapp.runs.models import PredictionRun


def observations(number):
    return small_inputs().stations[number].observations


def judged(network):
    return {station.name: station for station in stations_of(Feed.objects.get(pk=network.feed.pk))}


@pytest.mark.parametrize(
    ("error_s", "words"),
    [
        (-LEAP_S, "18 s behind GPS time, which looks like UTC in place of GPS time"),
        (-ROLLOVER_S, "2004-08-28, 1,024 weeks behind, which looks like a missed rollover"),
        (WEEK, "its week is wrong: it dates its epochs 2024-04-20, 1 week ahead"),
    ],
)
def test_a_station_that_sends_and_is_left_out_is_sick_everywhere(network, world, alice, admin_client, error_s, words):
    PredictionRun.objects.filter(pk=world.run.pk).update(status="failed")
    network.sources[3] = Mistimed(observations(3), error_s)
    network.solve(66)
    network.report()

    feed = alice.get(f"{API}/live/{network.feed.pk}/").json()
    assert feed["sick_stations"] == ["S004"]
    assert [station["health"] for station in feed["stations"]] == ["good", "good", "good", "left_out"]
    assert (feed["streams"][3]["state"], feed["streams"][3]["health"]) == ("sending", "left_out")
    assert words in feed["streams"][3]["reason"]

    for address in ("/", "/live/"):
        page = alice.get(address).text
        assert words in page
        assert "Silent" not in page

    metrics = admin_client.get("/metrics").text
    assert f'tropnet_live_sick_stations{{dataset="{network.feed.pk}"}} 1.0' in metrics
    assert f'tropnet_station_healthy{{dataset="{network.feed.pk}",station="S004"}} 0.0' in metrics
    assert f'tropnet_station_healthy{{dataset="{network.feed.pk}",station="S001"}} 1.0' in metrics

    printed = io.StringIO()
    call_command("live", "--status", stdout=printed)
    (status,) = json.loads(printed.getvalue())
    assert status["stations"] == feed["stations"]
    assert any(line.startswith("S004 is left out") and words in line for line in _news(status))


def test_a_sound_station_that_joins_late_is_never_sick(network):
    network.sources[3] = joining(observations(3), 62)
    network.solve(60)
    healths = []
    for minutes, solves in ((63, False), (70, True), (120, True)):
        network.solve(minutes) if solves else network.play(minutes)
        network.report()
        healths.append(judged(network)["S004"].health)
        assert not any(station.flags for station in judged(network).values())
    assert healths == ["joining", "joining", "good"]


def test_silence_and_the_owners_wish_overrule_the_solution_and_nothing_is_known_without_live(network, alice):
    network.solve(65)
    network.report()
    Stream.objects.filter(mount="S002").update(connected=False, error="The caster hung up.")
    network.dataset.stations.filter(code="S003").update(left_out=True)
    assert [station.health for station in judged(network).values()] == ["good", "silent", "unused", "good"]

    Feed.objects.update(heartbeat=None)
    assert [station.health for station in judged(network).values()] == ["unknown", "unknown", "unused", "unknown"]


def test_a_renamed_station_is_listed_once(network):
    network.solve(65)
    network.dataset.stations.filter(code="S003").update(name="Hilltop")
    network.solve(70)
    network.report()
    assert [(name, one.mount, one.health) for name, one in judged(network).items()][:2] == [
        ("Hilltop", "S003", "good"),
        ("S001", "S001", "good"),
    ]
    assert len(judged(network)) == 4


def test_the_clock_decides_where_half_of_the_streams_have_a_wrong_week(network, alice):
    now = timezone.now()
    rolled = now - timedelta(seconds=ROLLOVER_S)
    Feed.objects.update(heartbeat=now)
    Stream.objects.update(connected=True, heard=now, newest=now)
    Stream.objects.filter(mount__in=["S001", "S002"]).update(newest=rolled)
    assert [station.health for station in judged(network).values()] == ["left_out", "left_out", "unknown", "unknown"]

    for recorder, stream in zip(network.recorders, Stream.objects.all(), strict=True):
        recorder.heard, recorder.monitor.newest = now, from_datetime(stream.newest)
    assert Reach.of(network.recorders, []).streams == [from_datetime(now)] * 2

    # When such a stream then stops, it has not been silent for 19 years.
    Stream.objects.filter(mount="S001").update(connected=False)
    assert f"since {rolled.year}" not in alice.get("/").text

    Stream.objects.update(newest=rolled)
    assert not alice.get(f"{API}/live/{network.feed.pk}/").json()["replay"]


def test_stations_that_come_as_files_are_judged_too(people, tmp_path, admin_client):
    for number in range(4):
        stream = Mistimed(observations(3), -LEAP_S).until(float("inf")) if number == 3 else whole_stream(number)
        (tmp_path / f"S00{number + 1}.rtcm3").write_bytes(stream)
        os.utime(tmp_path / f"S00{number + 1}.rtcm3", (0, 0))
    feed = feeds.set_up(Dataset(name="From files", owner=people.alice), folder=tmp_path)
    Planner(feed.pk, list).step()
    run = finished(feed.dataset.runs.exclude(live_until=None).get())
    assert [(one.mount, one.health) for one in stations_of(feed)] == [(None, "good")] * 3 + [(None, "left_out")]

    feed.dataset.files.filter(stations__code="S002").update(last=run.end - timedelta(hours=3))
    assert stations_of(feed)[1].health == "silent"
    page = admin_client.get("/live/").text
    assert "Its files end at" in page
    assert "looks like UTC" in page


def test_the_tab_stations_has_the_faults_of_the_home_page(network, alice):
    network.sources[3] = Mistimed(observations(3), -LEAP_S)
    network.solve(66)
    feeds.add(network.dataset, ["ntrip://127.0.0.1:9/NEVER"])
    Feed.objects.update(heartbeat=timezone.now())
    Stream.objects.filter(mount__in=["S001", "S003", "S004"]).update(connected=True, heard=timezone.now())

    address = f"/datasets/{network.feed.pk}/stations/"
    page = alice.get(address)
    healths = {row["name"]: row["health"] for row in page.context["page"]}
    assert healths == {"S004": "look", "NEVER": "silent", "S002": "silent", "S001": "good", "S003": "good"}
    assert "looks like UTC" in page.text
    assert f"{address}NEVER" not in page.text
    assert alice.get(f"{address}S002/").context["station"]["health"] == "silent"
    for key in ("name", "rank", "last_day", "completeness"):
        assert alice.get(address, {"sort": key}).status_code == 200

    feeds.remove_stream(network.feed, "S004")
    assert "No station needs a look" not in alice.get(address).text


def test_a_dead_stream_whose_station_has_results_is_not_said_to_have_sent_nothing(network):
    network.solve(66)
    network.report()
    Stream.objects.filter(mount="S004").update(heard=None, newest=None)
    station = judged(network)["S004"]
    assert (station.health, "from earlier data" in station.reason) == ("silent", True)
