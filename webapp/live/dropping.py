"""Drop the streams that were taken from a caster's table and stay silent.

A table cannot tell a real station from a mount point that waits for a rover's position, nor from one that is listed and
switched off. Only trying does. A stream that an administrator named, or that has ever sent, is never dropped. Silence
counts only while another stream of the same caster sends, so an outage of the caster or of the network drops nothing.
"""

import logging
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from django.db import transaction
from django.utils import timezone

from webapp.live.entering import columns_of
from webapp.live.models import DroppedStream, Stream
from webapp.sources.streams.client import SILENCE_S
from webapp.sources.streams.recorder import Recorder

#: A stream is dropped once it has been silent for this long, and in this many tries.
_PATIENCE_S = 300.0
_TRIES = 3
_log = logging.getLogger("tropnet.live")


class _Suspicion(NamedTuple):
    """Since when on the monotonic clock a stream has been silent beside others that send, and its failures by then."""

    since: float
    failures: int


class SilenceWatch:
    """Follows the recorders, and finds the streams that are due to be dropped."""

    def __init__(self) -> None:
        self._suspicions: dict[Recorder, _Suspicion] = {}

    def due(self, recorded: Sequence[tuple[Stream, Recorder]]) -> list[DroppedStream]:
        """Look at all streams and their recorders. Return the rows that `drop` should store, not yet saved."""
        now = time.monotonic()
        sending_casters = {recorder.address.caster for _, recorder in recorded if _is_sending(recorder)}
        suspicions = {}
        due = []

        for stream, recorder in recorded:
            has_sent = stream.heard is not None or recorder.monitor.messages > 0
            if not stream.from_table or has_sent or recorder.address.caster not in sending_casters:
                continue

            suspicion = suspicions[recorder] = self._suspicions.get(recorder, _Suspicion(now, recorder.failures))
            tries = min(recorder.failures - suspicion.failures, recorder.silent_tries)
            if now - suspicion.since >= _PATIENCE_S and tries >= _TRIES:
                columns = columns_of(recorder.address)
                due.append(DroppedStream(feed_id=stream.feed_id, reason=recorder.error, **columns))

        self._suspicions = suspicions
        return due


def drop(due: Sequence[DroppedStream]) -> None:
    """Drop these streams, except any that an administrator has named, changed or removed in the meantime."""
    for dropped in due:
        unchanged = Stream.objects.filter(feed=dropped.feed_id, from_table=True, heard=None)
        with transaction.atomic():
            removed, _ = unchanged.filter(**columns_of(dropped.address)).delete()
            if removed:
                dropped.save()
                fields = {"stream": dropped.mount, "cause": dropped.reason}
                _log.warning("A stream that never sent was dropped.", extra={"fields": fields})


def _is_sending(recorder: Recorder) -> bool:
    is_fresh = recorder.heard is not None and timezone.now() - recorder.heard < timedelta(seconds=SILENCE_S)
    return recorder.is_connected and is_fresh
