"""All the waiting times of the alarms. Each is a multiple of `TROPNET_ALARM_DELAY_S`, five minutes by default."""

from datetime import timedelta

from django.conf import settings

#: The pauses grow with the number of events in this time.
MEMORY = timedelta(hours=6)
#: No pause is longer than this many delays.
_LONGEST = 12


def delay() -> timedelta:
    """How long a trouble that may pass by itself must last before its alarm opens."""
    return timedelta(seconds=settings.ALARM_DELAY_S)


def check_interval() -> timedelta:
    return delay() / 10


def time_to_close(earlier_count: int) -> timedelta:
    """How long a trouble must stay away, if it has had so many alarms lately. So one that flaps stays open."""
    return _doubled(2 * delay(), earlier_count)


def pause_after_messages(count: int) -> timedelta:
    """The pause after so many recent messages of one kind to one destination."""
    return _doubled(delay(), count - 1)


def pause_after_failures(count: int) -> timedelta:
    """The pause after so many failed attempts to send one message."""
    return _doubled(check_interval(), count - 1)


def _doubled(first: timedelta, times: int) -> timedelta:
    return min(first * 2 ** min(times, _LONGEST), _LONGEST * delay())
