"""A live dataset whose streams are fed by hand, with no socket and no thread."""

import pytest
from django.utils import timezone

from engine.formats.rtcm.playback import Playback
from engine.geodesy.time import from_datetime, to_datetime
from tests.support.casters import playback
from tests.support.simulated import START, small_files
from tests.support.site import dataset_of
from webapp.live import feeds
from webapp.live.models import Feed
from webapp.live.planner import Planner
from webapp.runs import execution
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.spool import Spool

PASSWORD = "hunter-2"


class Network:
    """The small simulated one. Its streams bring their own ephemerides, and the owner has uploaded the antennas."""

    def __init__(self, owner, stations=4):
        self.dataset = dataset_of(owner, {"antennas.atx": small_files()["antennas.atx"]}, name="Streamed network")
        addresses = [f"ntrip://me:{PASSWORD}@127.0.0.1:9/S00{number + 1}" for number in range(stations)]
        self.feed = feeds.set_up(self.dataset, addresses)
        self.sources: list[Playback] = [playback(number) for number in range(stations)]
        self.sent = [b""] * stations
        self.restart()

    def restart(self):
        """As a new process would."""
        folder = self.feed.spool_folder
        self.recorders = [Recorder(stream.address, Spool(folder, stream.mount)) for stream in self.feed.streams.all()]
        self.planner = Planner(self.feed.pk, lambda: self.recorders)

    def play(self, minutes):
        for number, (source, recorder) in enumerate(zip(self.sources, self.recorders, strict=True)):
            data = source.until(START + 60 * minutes)
            self.sent[number] += data
            recorder.heard = timezone.now()
            for stretch in recorder.monitor.feed(data, from_datetime(recorder.heard)):
                recorder.spool.write(stretch, from_datetime(recorder.heard))

    def report(self):
        """Store the streams' state, as the running process does."""
        for stream, recorder in zip(self.feed.streams.all(), self.recorders, strict=True):
            newest = recorder.monitor.newest and to_datetime(recorder.monitor.newest)
            self.feed.streams.filter(pk=stream.pk).update(connected=True, heard=timezone.now(), newest=newest)
        Feed.objects.update(heartbeat=timezone.now())

    def step(self):
        self.planner.step()
        self.feed = Feed.objects.get(pk=self.feed.pk)
        return self.feed.awaited

    def solve(self, minutes):
        self.play(minutes)
        run = self.step()
        execution.finish(run)
        assert run.status == "done", run.error
        self.step()
        return run

    def stored(self, number):
        uploads = self.dataset.uploads.filter(name__startswith=f"S00{number + 1}_").order_by("files__first")
        return b"".join(upload.file.storage.open(upload.file.name).read() for upload in uploads)


@pytest.fixture
def network(world):
    return Network(world.alice)
