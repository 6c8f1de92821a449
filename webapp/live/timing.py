"""Decide when a feed's next solution is due.

The five minutes are those of the data and not of the clock, so a replay at any speed takes the same path.
"""

import math
import statistics
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import compress
from typing import NamedTuple

from django.utils import timezone

from engine.geodesy.time import HOUR, to_datetime
from engine.pipeline.live import STEP_S
from webapp.live.stream_states import has_right_week
from webapp.sources.streams.recorder import Recorder

#: A stream that has been silent for this long is not waited for. Nor is a station whose files are so far behind.
SILENT = timedelta(seconds=75)
BEHIND_S = 2 * HOUR
#: Once half of the streams have passed a moment, the others get this long. Files are slower.
_STREAM_PATIENCE_S = 5.0
_FOLDER_PATIENCE_S = 60.0


class Reach(NamedTuple):
    """The GPS time that each station's data have reached."""

    streams: list[float]
    files: list[float]

    @classmethod
    def of(cls, recorders: Sequence[Recorder], files: list[float]) -> "Reach":
        """Find how far the sending streams reach. If all are silent and there are no files, use where they stopped."""
        heard = [(one.heard, one.monitor.newest) for one in recorders if one.heard and one.monitor.newest]
        if not heard:
            return cls([], files)

        latest = timezone.now() if files else max(when for when, _ in heard)
        sending = [(when, newest) for when, newest in heard if latest - when < SILENT]
        is_kept = has_right_week([(when, to_datetime(newest)) for when, newest in sending])
        return cls([newest for _, newest in compress(sending, is_kept)], files)


class _Waiting(NamedTuple):
    """Since when a moment has been waiting for its solution."""

    steady_s: float
    calendar: datetime


class Timing:
    """Decides when a feed's next solution is due, from what was tried last and what has been waiting since."""

    def __init__(self) -> None:
        #: The GPS time up to which the last solution was tried, and when that was on the monotonic clock.
        self.tried_until: float | None = None
        self.tried_at = -math.inf
        #: Whether files have come since.
        self.has_late_files = False
        self._waiting: _Waiting | None = None

    @property
    def since_tried_s(self) -> float:
        return time.monotonic() - self.tried_at

    @property
    def waiting_since(self) -> datetime:
        """When the data first reached the moment that is due."""
        assert self._waiting
        return self._waiting.calendar

    def due_moment(self, reach: Reach, is_stuck: bool = False) -> float | None:
        """The newest round time that the data have reached. The last one is tried again only for new files."""
        reached = reach.streams or reach.files
        if not reached:
            return None

        # Use the median, so that one receiver with a wrong date has no effect.
        usual = statistics.median_low(reached)
        end = usual // STEP_S * STEP_S
        is_worth_repeating = self.has_late_files and (is_stuck or self.since_tried_s > STEP_S)
        if end == self.tried_until and not is_worth_repeating:
            return None

        # The stations that are a little behind get some time to catch up.
        if self._waiting is None:
            self._waiting = _Waiting(time.monotonic(), timezone.now())
        patience_s = _STREAM_PATIENCE_S if reach.streams else _FOLDER_PATIENCE_S
        has_waited = time.monotonic() - self._waiting.steady_s >= patience_s
        has_stragglers = any(usual - BEHIND_S < newest < end for newest in reached)
        return end if has_waited or not has_stragglers else None

    def skipped_before(self, end: float, reach: Reach) -> int:
        """How many moments the streams passed while the last solution was under way. A long gap counts as none."""
        if self.tried_until is None or not reach.streams:
            return 0
        passed = round((end - self.tried_until) / STEP_S) - 1
        return passed if 0 < passed < BEHIND_S / STEP_S else 0

    def note_tried(self, end: float) -> None:
        self.tried_until = end
        self.tried_at = time.monotonic()
        self.has_late_files = False
        self._waiting = None
