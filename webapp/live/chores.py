"""What a feed needs between its solutions: store the last spools, start full days and downloads, remove what is old."""

import math
import time
from collections.abc import Sequence

from django.db.models import Max
from django.utils import timezone

from engine.geodesy.time import HOUR, from_datetime
from engine.pipeline.live import STEP_S
from webapp.live import keeping
from webapp.live.days import FullDays
from webapp.live.models import Feed
from webapp.live.storing import FeedSpools
from webapp.live.timing import BEHIND_S, SILENT, Timing
from webapp.runs import fetching
from webapp.runs.queue import broker
from webapp.sources.streams.recorder import Recorder

#: Between the chores, while data come and while none do.
_BUSY_PAUSE_S = 20.0
_IDLE_PAUSE_S = 60.0


class Chores:
    def __init__(self, spools: FeedSpools, timing: Timing) -> None:
        #: Why full days could not be started.
        self.refusals: list[str] = []
        self._spools = spools
        self._timing = timing
        #: By the steady clock.
        self._done_at = -math.inf

    @property
    def are_due(self) -> bool:
        has_news = self._timing.tried_at > self._done_at
        pause_s = _BUSY_PAUSE_S if has_news else _IDLE_PAUSE_S
        return time.monotonic() - self._done_at > pause_s

    def do(self, feed: Feed, recorders: Sequence[Recorder]) -> None:
        self._done_at = time.monotonic()
        has_stopped = not any(recorder.heard and timezone.now() - recorder.heard < SILENT for recorder in recorders)

        # The last minutes of streams that have stopped, what an earlier process left, and lone streams of ephemerides.
        if has_stopped or time.monotonic() - self._spools.stored_at > 2 * STEP_S:
            self._spools.store(feed, until=math.inf)

        data_time = _data_time(feed, self._timing.tried_until, has_stopped)
        if data_time is not None:
            days = FullDays(feed, data_time)
            days.start_days()
            self.refusals = days.refusals
            fetching.queue_automatic(feed.dataset)
            broker.send_due()

        keeping.remove_solutions(feed)
        keeping.remove_recordings(feed)


def _data_time(feed: Feed, tried_until: float | None, has_stopped: bool) -> float | None:
    """How late it is for the data, in GPS time. Where they have stopped coming, it goes on by the clock."""
    recordings = feed.dataset.uploads.exclude(recorded_from="")
    last_came = recordings.aggregate(last=Max("created"))["last"]
    newest = feed.solutions().values_list("live_until", flat=True).first()
    reached = tried_until or (from_datetime(newest) if newest else None)
    if reached is None or last_came is None:
        return None

    # Files may just be late.
    idle_s = (timezone.now() - last_came).total_seconds()
    if feed.folder:
        return reached + max(idle_s - BEHIND_S, 0)

    # Streams that have all stopped in a day's last half hour have ended that day.
    if has_stopped and idle_s > _IDLE_PAUSE_S / 2:
        return reached + idle_s + HOUR / 2
    return reached
