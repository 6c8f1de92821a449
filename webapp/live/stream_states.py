"""Judge a feed's streams by their arrival and their time alone: whether each sends, and whether its time is right."""

import statistics
from datetime import datetime, timedelta
from itertools import compress

from django.utils import timezone

from engine.core.errors import counted
from engine.geodesy.time import WEEK
from engine.prediction.epochs import HOLD_S
from webapp.live.models import Feed, Stream
from webapp.sources.streams.client import SILENCE_S

STATES = ("sending", "silent", "down", "not recorded")
#: GPS counts this many weeks, and then begins again.
_ROLLOVER_WEEKS = 1024
#: Data that are this much older than their arrival are a recording.
_RECORDING_AGE = timedelta(hours=1)

#: When a stream's last message came, and the time of its newest observations.
Arrival = tuple[datetime, datetime]


def has_right_week(arrivals: list[Arrival]) -> list[bool]:
    """Mark all streams but those that are whole weeks off the clock while another keeps the clock's time."""
    offsets = [newest - heard for heard, newest in arrivals]
    is_any_on_the_clock = any(abs(offset.total_seconds()) <= HOLD_S for offset in offsets)
    return [not (is_any_on_the_clock and _whole_weeks(offset)) for offset in offsets]


def _whole_weeks(offset: timedelta) -> int:
    """The number of weeks in an offset that is whole weeks and no more; else 0."""
    weeks = round(offset.total_seconds() / WEEK)
    return weeks if abs(offset.total_seconds() - weeks * WEEK) <= HOLD_S else 0


def _rollover_weeks(stream: Stream) -> int:
    """The weeks by which a stream is off the clock, if those are whole rollovers; else 0."""
    weeks = _whole_weeks(stream.newest - stream.heard) if stream.newest and stream.heard else 0
    return 0 if weeks % _ROLLOVER_WEEKS else weeks


def is_replay(feed: Feed) -> bool:
    """Whether the streams play a recording of another time."""
    streams = [stream for stream in feed.streams.all() if not _rollover_weeks(stream)]
    delays = [abs(stream.heard - stream.newest) for stream in streams if stream.heard and stream.newest]
    return bool(delays) and min(delays) > _RECORDING_AGE


class StreamStates:
    """Compares each stream with the network, by the data's own time. In a fast replay, the clock does not tell."""

    def __init__(self, feed: Feed, mapped: datetime | None) -> None:
        """`mapped` is the last epoch of the newest solution."""
        self._feed = feed
        arrivals = [(one.heard or one.newest, one.newest) for one in feed.streams.all() if one.newest]
        reached = [newest for _, newest in compress(arrivals, has_right_week(arrivals))]

        # The network is as far as its map or its middling stream, so one receiver with a wrong date accuses nobody.
        self._network = statistics.median_low(reached) if reached else None
        if self._network and mapped:
            self._network = max(self._network, min(mapped, max(reached)))

    def behind_s(self, stream: Stream) -> float | None:
        if stream.newest is None or self._network is None:
            return None
        return max((self._network - stream.newest).total_seconds(), 0.0)

    def is_heard(self, stream: Stream) -> bool:
        """Whether messages come, of whatever kind and time."""
        if not stream.connected or stream.heard is None:
            return False
        return (timezone.now() - stream.heard).total_seconds() < SILENCE_S

    def state(self, stream: Stream) -> str:
        if not self._feed.is_running:
            return "not recorded"
        if not stream.connected and stream.error:
            return "down"

        is_behind = (self.behind_s(stream) or 0) > HOLD_S and not self.wrong_time(stream)
        return "sending" if self.is_heard(stream) and not is_behind else "silent"

    def wrong_time(self, stream: Stream) -> str:
        """Say what is wrong with the time of a stream's epochs, if it is whole weeks off or far ahead."""
        if stream.newest is None or self._network is None:
            return ""

        offset = stream.newest - self._network
        if weeks := _rollover_weeks(stream) or _whole_weeks(offset):
            off = f"{counted(abs(weeks), 'week')} {'ahead' if weeks > 0 else 'behind'}"
            likeness = "" if weeks % _ROLLOVER_WEEKS else ", which looks like a missed rollover of the GPS week"
            return f"its week is wrong: it dates its epochs {stream.newest:%Y-%m-%d}, {off}{likeness}"

        # Only the clock can tell this: where most streams have stopped, the others are ahead of them through no fault.
        ahead_s = (stream.newest - (stream.heard or stream.newest)).total_seconds()
        if ahead_s > HOLD_S and offset.total_seconds() > HOLD_S:
            return f"its time is wrong: its epochs are {ahead_s / 60:,.0f} min ahead of the clock"
        return ""
