"""Streams from a caster's table that stay silent are dropped, and no others."""

import asyncio
import time

import pytest
from django.utils import timezone

from tests.support.casters import Caster, mount_of, serving, table_line
from tests.support.site import API
from webapp.catalog.models import Dataset
from webapp.live import dropping, feeds, service
from webapp.live.models import DroppedStream, Stream
from webapp.sources.streams import recorder
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.spool import Spool

LOGIN = "me:hunter-2"
TABLE = [table_line(name) for name in ("GOOD", "NEAREST")]


@pytest.fixture(autouse=True)
def _no_netrc(settings):
    settings.NETRC_FILE = ""


class Watched:
    """A feed from a table, whose recorders and clock the test moves by hand."""

    def __init__(self, owner, caster, monkeypatch):
        self.address = f"ntrip://127.0.0.1:{caster.port}/"
        self.feed = feeds.set_up(Dataset(name="Live network", owner=owner), [f"{LOGIN}@127.0.0.1:{caster.port}"])
        self.recorded = [(one, Recorder(one.address, Spool(None, one.mount))) for one in self.feed.streams.all()]
        self.good, self.silent = (own for _, own in self.recorded)
        self.watch = dropping.SilenceWatch()
        self.now_s = 0.0
        monkeypatch.setattr(dropping, "time", self)

    def monotonic(self):
        return self.now_s

    def wait(self, minutes, is_good_sending=True, is_silence=True, tries_each_minute=1):
        """Let some minutes pass in which one stream fails. Return the names of all that are dropped."""
        for _ in range(minutes):
            self.now_s += 60
            self.good.is_connected = is_good_sending
            if is_good_sending:
                self.good.heard = timezone.now()
                self.good.monitor.messages += 1
            else:
                self.good._note_failure("Nothing <b>came</b>.", is_silence)
            for _ in range(tries_each_minute):
                self.silent._note_failure("Nothing <b>came</b>.", is_silence)
            dropping.drop(self.watch.due(self.recorded))
        return [stream.mount for stream in DroppedStream.objects.all()]


@pytest.fixture
def watched(admin_user, monkeypatch):
    with Caster(serving(*TABLE)) as caster:
        yield Watched(admin_user, caster, monkeypatch)


def test_a_silent_stream_is_dropped_after_five_minutes_shown_and_taken_back_for_good(watched, admin_client):
    assert watched.wait(5) == []
    assert watched.wait(1) == ["NEAREST"]

    answer = admin_client.get(f"{API}/live/{watched.feed.pk}/").json()
    assert [stream["mount"] for stream in answer["streams"]] == ["GOOD"]
    assert answer["dropped_streams"][0]["address"] == f"{watched.address}NEAREST"
    page = admin_client.get("/live/").text
    assert all(words in page for words in ("Take back NEAREST", "Nothing &lt;b&gt;came"))
    assert "hunter" not in page + str(answer)

    for words in ("Tried again", "no longer among the dropped"):
        assert words in admin_client.post(f"/live/{watched.feed.pk}/take-back/", {"mount": "NEAREST"}, follow=True).text
    assert watched.wait(30) == []
    assert Stream.objects.get(mount="NEAREST").password == "hunter-2"


def test_entering_the_caster_again_gives_a_dropped_stream_another_try(watched):
    watched.wait(6)
    _, changes = feeds.add(watched.feed.dataset, [watched.address])
    assert next(iter(changes)).message.startswith("Added 1 stream: NEAREST. Tried again")
    assert Stream.objects.get(mount="NEAREST").from_table
    assert not DroppedStream.objects.exists()


def test_a_dropped_mount_point_gives_way_to_the_receivers_next(admin_user):
    with Caster(serving(table_line("ABCD_MSM7"), table_line("ABCD_RTCM31", details="1004(1)"))) as caster:
        feed = feeds.set_up(Dataset(name="A", owner=admin_user), [f"127.0.0.1:{caster.port}"])
        dropping.drop([DroppedStream(feed=feed, mount="ABCD_MSM7", host="127.0.0.1", port=caster.port)])
        feeds.set_up(feed.dataset, [f"127.0.0.1:{caster.port}"])
    assert Stream.objects.get().mount == "ABCD_RTCM31"


@pytest.mark.parametrize("remove", [lambda feed: feeds.remove_stream(feed, "NEAREST"), feeds.stop])
def test_a_dropped_stream_and_its_login_can_be_forgotten(watched, remove):
    assert watched.wait(6)
    remove(watched.feed)
    assert not DroppedStream.objects.exists()


def test_a_stream_that_was_named_is_never_dropped(watched):
    watched.wait(4)
    feeds.set_up(watched.feed.dataset, [f"{watched.address}NEAREST"])
    assert watched.wait(60) == []


def test_a_stream_that_once_sent_is_never_dropped(watched):
    Stream.objects.filter(mount="NEAREST").update(heard=timezone.now())
    assert watched.wait(60) == []


def test_nothing_is_dropped_while_the_caster_is_down_nor_when_it_comes_back(watched):
    assert watched.wait(3) == []
    assert watched.wait(60, is_good_sending=False) == []
    assert watched.wait(3) == []
    assert watched.wait(15, tries_each_minute=0) == []


def test_a_caster_that_takes_no_new_connections_loses_no_stream(watched):
    assert watched.wait(60, is_silence=False) == []


@pytest.mark.django_db(transaction=True)
def test_the_service_drops_what_a_real_caster_leaves_silent(admin_user, monkeypatch):
    refusals = {
        "NEAREST": b"ICY 200 OK\r\n",
        "NAMED": b"ICY 200 OK\r\n",
        "GONE": b"HTTP/1.1 404 Not Found\r\n\r\n",
        "BUSY": b"HTTP/1.1 503 Full\r\n\r\n",
        "BARRED": b"HTTP/1.1 401 No\r\n\r\n",
    }
    usual = serving(*map(table_line, ["GOOD", *refusals]), sending=["GOOD"])

    def answer(request, connection):
        refusal = refusals.get(mount_of(request))
        connection.sendall(refusal) if refusal else usual(request, connection)

    def is_done():
        assert time.monotonic() < deadline
        recorders = [running.recorder for running in live._running.values()]
        return len(recorders) == 4 and all(one.heard or one.failures > 8 for one in recorders)

    monkeypatch.setattr(recorder, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(recorder, "_LONGEST_PAUSE_S", 0.05)
    monkeypatch.setattr(recorder, "_LONGEST_PAUSE_IF_REFUSED_S", 0.05)
    monkeypatch.setattr(dropping, "_PATIENCE_S", 0)
    monkeypatch.setattr(service, "_REPORT_S", 0.05)
    deadline = time.monotonic() + 60
    with Caster(answer) as caster:
        address = f"127.0.0.1:{caster.port}"
        feeds.set_up(Dataset(name="A", owner=admin_user), [address, f"{address}/NAMED"])
        live = service.Service(should_stop=is_done)
        asyncio.run(live._keep_recording())

    dropped = dict(DroppedStream.objects.values_list("mount", "reason"))
    assert list(dropped) == ["GONE", "NEAREST"]
    assert "waits for a rover's position" in dropped["NEAREST"]
    assert "waits for a rover's position" in Stream.objects.get(mount="NAMED").error
