"""What users see of a live dataset, and who may change it."""

import io
import json
from datetime import timedelta

import pytest
from django.core.management import CommandError, call_command
from django.utils import timezone
from django.utils.html import escape
from prometheus_client.parser import text_string_to_metric_families

from engine.geodesy.time import to_datetime
from tests.support.casters import Caster
from tests.support.reading import content
from tests.support.simulated import START, WHERE
from tests.support.site import API, body, error_of
from tests.webapp.live.conftest import PASSWORD
from webapp.catalog.models import Dataset
from webapp.invocation import program
from webapp.live.models import Feed, Stream
from webapp.runs.models import PredictionRun

ADDRESS = f"ntrip://me:{PASSWORD}@127.0.0.1:9/S009"


@pytest.fixture
def solved(network, world):
    PredictionRun.objects.filter(pk=world.run.pk).update(status="failed")
    return network.solve(65)


def set_clock(monkeypatch, minutes):
    monkeypatch.setattr(timezone, "now", lambda: to_datetime(START + 60 * minutes))


def test_now_is_answered_while_the_data_are_fresh_and_stale_data_are_called_so(solved, alice, monkeypatch):
    def ask(**more):
        return alice.get(f"{API}/delay/", WHERE | more)

    set_clock(monkeypatch, 68)
    answer = ask().json()
    assert (answer["run"], answer["live"], answer["forecast"], answer["age_s"]) == (solved.pk, True, False, 180)
    assert answer["time"] == "2024-04-13T11:07:42Z"
    assert ask(time="now").json() == answer
    assert alice.get(f"{API}/live/{solved.dataset_id}/").json()["current"]
    assert b"data-if-stale hidden" in b" ".join(body(alice.get("/")).split())

    set_clock(monkeypatch, 185)
    assert "are of 2024-04-13T11:04:42Z" in error_of(ask(), 404)
    assert "forecast=true" in ask().json()["error"]["remedy"]
    forecast = ask(forecast="true").json()
    assert (forecast["forecast"], forecast["age_s"]) == (True, 7200)
    assert forecast["warnings"][0].startswith("This is a forecast")
    assert forecast["ztd_sigma_m"] > answer["ztd_sigma_m"]
    assert not alice.get(f"{API}/live/{solved.dataset_id}/").json()["current"]
    page = b" ".join(body(alice.get("/")).split())
    assert b"data-if-current hidden" in page
    assert b"2 h</span> ago" in page

    set_clock(monkeypatch, 500)
    error_of(ask(forecast="true"), 404)


def test_the_last_hour_is_at_a_steady_address_and_every_page_of_a_solution_opens(solved, network, alice):
    address = f"{API}/live/{solved.dataset_id}/cost716/"
    response = alice.get(address)
    assert "202404131000_202404131059" in response["Content-Disposition"]
    assert b"SIMULATED                " in response.content  # the receiver that the streams name
    delays = content(body(response))
    assert sorted(set((delays.time - START - 18) // 60)) == [0, 15, 30, 45, 59]
    own = solved.zenith_delays.get(station="S002", time=to_datetime(START + 1800))
    (written_m,) = delays.total_m[(delays.station == "S002") & (delays.time == START + 1818)]
    assert written_m == pytest.approx(own.ztd_m, abs=5e-5)  # the format has tenths of a millimetre

    later = network.solve(120)
    assert "202404131100" in alice.get(address)["Content-Disposition"]
    assert "202404131000" in alice.get(address, {"hour": "2024-04-13T10:00:00Z"})["Content-Disposition"]
    error_of(alice.get(address, {"hour": "2024-04-13T15:00:00Z"}), 422)

    for page in ("", "validation/", "stations/", "what-if/", "diagnostics/", "details/", "report/", "base-station/"):
        body(alice.get(f"/runs/{later.pk}/{page}"))
    assert alice.get(f"/live/{later.dataset_id}/stations/")["Location"] == f"/runs/{later.pk}/stations/"
    later.stations.filter(name="S003").update(flags=["it is noisy"])
    assert b"Look at S003 (it is noisy)" in body(alice.get("/"))

    # In a fast replay, a stream that was heard a moment ago may have ended an hour before the map's time.
    Feed.objects.update(heartbeat=timezone.now())
    Stream.objects.update(connected=True, heard=timezone.now(), newest=to_datetime(START + 7200))
    Stream.objects.filter(mount__in=["S001", "S002"]).update(newest=to_datetime(START + 3600))
    assert "S002 since 2024-04-13 11:00 UTC" in alice.get("/").text
    streams = alice.get(f"{API}/live/{later.dataset_id}/").json()["streams"]
    assert [(stream["state"], stream["behind_s"]) for stream in streams[1:3]] == [("silent", 3600), ("sending", 0)]
    assert "years</td>" not in alice.get("/live/").text

    body(alice.get(f"/datasets/{later.dataset_id}/"))
    assert [run["id"] for run in alice.get(f"{API}/runs/?live=true").json()["results"]] == [later.pk, solved.pk]
    assert "not repeated" in error_of(alice.post(f"{API}/runs/{later.pk}/repeat/"), 400)


def test_the_streams_state_is_on_the_page_in_the_api_and_in_the_metrics(network, admin_client, alice, client):
    now = timezone.now()
    gap = {"start": "2024-04-13T10:00:00Z", "end": "2024-04-13T10:07:00Z"}
    Stream.objects.update(connected=True, heard=now, newest=now - timedelta(seconds=40), satellites={"G": 9, "E": 7})
    Stream.objects.filter(mount="S002").update(connected=False, error="It is <b>down</b>.", gaps=[gap], gap_count=3)

    def states():
        return [stream["state"] for stream in alice.get(f"{API}/live/").json()["results"][0]["streams"]]

    assert states() == ["not recorded"] * 4
    assert "Recording is about to start" in alice.get("/live/").text
    Feed.objects.update(set_up_at=now - timedelta(minutes=2))
    assert "<code>tropnet live</code>" in alice.get("/live/").text
    assert f"<code>{escape(program())} live</code>" in admin_client.get("/live/").text
    Feed.objects.update(heartbeat=now, failed=2)
    assert states() == ["sending", "down", "sending", "sending"]
    page = body(alice.get("/live/")).decode()
    assert all(words in page for words in ("GPS&nbsp;9", "&lt;b&gt;down", "7 min"))
    assert "no antenna file" not in page

    response = admin_client.get(
        "/metrics", headers={"Accept": "application/openmetrics-text;version=1.0.0,text/plain;q=0.5"}
    )
    families = text_string_to_metric_families(body(response).decode())
    samples = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    dataset = str(network.feed.pk)
    assert samples["tropnet_live_failures_total", dataset] == 2
    assert samples["tropnet_stream_up", dataset, "S002"] == 0
    assert samples["tropnet_stream_satellites", dataset, "S001"] == 16
    assert samples["tropnet_stream_age_seconds", dataset, "S001"] >= 40
    assert samples["tropnet_tasks", "queued"] == 0
    error_of(alice.get("/metrics"), 403)
    error_of(client.get("/metrics"), 401)


@pytest.mark.parametrize("visibility", ["private", "public"])
def test_a_feed_is_as_readable_as_its_dataset_and_only_an_administrator_changes_it(
    network, alice, bob, client, visibility
):
    Dataset.objects.update(visibility=visibility)
    route = f"{API}/live/{network.feed.pk}/"
    for stranger in (bob, client):
        assert (b"Streamed network" in body(stranger.get("/live/"))) == (visibility == "public")
        assert (b"Streamed network" in body(stranger.get("/"))) == (visibility == "public")
        assert stranger.get(f"{API}/live/").json()["count"] == (visibility == "public")
        assert (stranger.get(f"/live/{network.feed.pk}/stations/").status_code == 404) == (visibility == "private")
        assert stranger.get(f"{route}cost716/").status_code == (409 if visibility == "public" else 404)

    # Not even the dataset's owner may.
    for user in (alice, bob, client):
        assert b"127.0.0.1:9" not in body(user.get("/live/")) + user.get(route).content
        user.post(f"{API}/live/", {"addresses": [ADDRESS], "dataset": network.feed.pk}, content_type="application/json")
        user.post("/live/add/", {"addresses": ADDRESS, "name": "Streamed network"})
        user.post(f"/live/{network.feed.pk}/remove/")
        user.post(f"{route}stop/")
        user.delete(f"{route}streams/S001/")
    assert [stream.mount for stream in Stream.objects.all()] == ["S001", "S002", "S003", "S004"]


def test_an_administrator_adds_and_removes_streams_and_never_sees_the_password(admin_client, caplog):
    caplog.set_level("DEBUG")
    table = b"SOURCETABLE 200 OK\r\n\r\nSTR;A;;RTCM 3.3;\r\nSTR;B;;RTCM 3.3;\r\nENDSOURCETABLE\r\n"
    with Caster(lambda _, connection: connection.sendall(table)) as caster:
        whole_caster = f"ntrip://me:{PASSWORD}@127.0.0.1:{caster.port}"
        answers = [admin_client.post("/live/add/", {"addresses": f"{whole_caster}\n\n", "name": "Mine"}, follow=True)]
    answers += [
        admin_client.post(f"{API}/live/", {"addresses": [ADDRESS], "name": "Mine"}, content_type="application/json"),
        admin_client.post("/live/add/", {"addresses": f"{ADDRESS} x"}, follow=True),
        admin_client.post(f"{API}/live/", {"addresses": [f"{ADDRESS} x"]}, content_type="application/json"),
        admin_client.get("/admin/"),
    ]
    assert [answer.status_code for answer in answers] == [200, 201, 200, 400, 200]
    assert list(Stream.objects.values_list("mount", "password")) == [(name, PASSWORD) for name in ("A", "B", "S009")]
    assert b"127.0.0.1:9/S009" in answers[2].content
    assert b"There is no antenna file" in answers[0].content
    assert not any(PASSWORD.encode() in answer.content for answer in answers)
    assert PASSWORD not in caplog.text

    feed = Feed.objects.get()
    assert admin_client.delete(f"{API}/live/{feed.pk}/streams/A/").status_code == 204
    admin_client.post(f"/live/{feed.pk}/remove/", {"mount": "B"})
    assert [stream.mount for stream in Stream.objects.all()] == ["S009"]
    assert admin_client.post(f"{API}/live/{feed.pk}/stop/").json()["streams"] == []


def test_the_command_adds_lists_and_removes():
    def live(*words):
        printed = io.StringIO()
        call_command("live", *words, stdout=printed, stderr=printed)
        assert PASSWORD not in printed.getvalue()
        return printed.getvalue()

    assert "is live, with 1 stream" in live(ADDRESS, "--add", "--set", "mask_deg=10")
    assert json.loads(live("--status"))[0]["streams"][0]["address"] == "ntrip://127.0.0.1:9/S009"
    with pytest.raises(CommandError, match="Its streams are: S009"):
        live("--remove", "S001")
    live("--remove", "S009")
    assert (Stream.objects.count(), Feed.objects.get().options["mask_deg"]) == (0, 10)
