"""The long-lived process: it records all streams, and plans each feed's solutions.

Three threads keep out of each other's way. The main one only moves bytes from sockets to spools, so it goes on while
the database or the storage is away. A second tells the database how the streams are doing, and the third plans.
"""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import close_old_connections, connection, transaction
from django.utils import timezone
from filelock import FileLock, Timeout

from engine.geodesy.time import from_datetime, to_datetime, to_iso
from webapp import disk
from webapp.catalog.cleaning import delete_abandoned_spools
from webapp.live import dropping
from webapp.live.models import DroppedStream, Feed, Stream
from webapp.live.planner import Planner
from webapp.sources.streams.recorder import Recorder
from webapp.sources.streams.silence import Explainer
from webapp.sources.streams.spool import Spool

_REPORT_S = 2.0
_PLAN_S = 0.5
#: After a fault, a feed rests this long, so that the log is not flooded.
_REST_S = 10.0
_GAPS_KEPT = 20
_log = logging.getLogger("tropnet.live")


@dataclass
class _Running:
    #: The stream's row as it was when the recorder started. The recorder's counts are added to the row's.
    stream: Stream
    recorder: Recorder
    task: asyncio.Task[None] | None = None

    def status(self) -> dict[str, Any]:
        """The columns of the stream's row."""
        before, recorder, monitor = self.stream, self.recorder, self.recorder.monitor
        gaps = [{"start": to_iso(start), "end": to_iso(end)} for start, end in monitor.gaps]
        return {
            "connected": recorder.is_connected,
            "error": recorder.error,
            "heard": recorder.heard or before.heard,
            "newest": to_datetime(monitor.newest) if monitor.newest else None,
            "satellites": monitor.satellites,
            "gaps": (before.gaps + gaps)[-_GAPS_KEPT:],
            "gap_count": before.gap_count + monitor.gap_count,
            "failures": before.failures + recorder.failures,
            "received_bytes": before.received_bytes + recorder.bytes,
            "garbage_bytes": before.garbage_bytes + monitor.garbage_bytes,
        }


class Service:
    def __init__(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._should_stop = should_stop
        self._stopping = threading.Event()
        #: The recorders by the stream's id. The dictionary is replaced and never changed, so the planning thread may
        #: read it.
        self._running: dict[int, _Running] = {}
        self._explainer = Explainer()
        self._silence_watch = dropping.SilenceWatch()

    def run(self, on_standby: Callable[[], None] = lambda: None) -> None:
        """Record and plan until stopped.

        While another process has this installation's streams, it waits to take over.
        """
        lock = FileLock(settings.DATA_DIR / "live.lock")
        if not _acquired(lock, within_s=0):
            on_standby()
            while not _acquired(lock, within_s=_REPORT_S):
                if self._should_stop():
                    return

        planning = threading.Thread(target=self._keep_planning, daemon=True)
        planning.start()
        try:
            asyncio.run(self._keep_recording())
        finally:
            self._stopping.set()
            planning.join(_REST_S)
            with suppress(DatabaseError):
                delete_abandoned_spools()

    async def _keep_recording(self) -> None:
        while not self._should_stop():
            with suppress(OSError):
                (settings.DATA_DIR / "live.alive").touch()  # for a container's health check

            statuses = {stream_id: running.status() for stream_id, running in self._running.items()}
            silent = self._silence_watch.due([(one.stream, one.recorder) for one in self._running.values()])
            try:
                self._follow(await asyncio.to_thread(_report_and_list, statuses, silent))
            except Exception:
                _log.exception("The streams' state could not be stored. They are still recorded.")
                await asyncio.sleep(_REST_S)
            await asyncio.sleep(_REPORT_S)

    def _follow(self, streams: list[Stream]) -> None:
        """Start the streams that are new or changed, and stop those that are gone."""
        wanted = {}
        for stream in streams:
            running = self._running.get(stream.pk)
            if running is None or running.recorder.address != stream.address:
                newest = from_datetime(stream.newest) if stream.newest else None
                spool = Spool(stream.feed.spool_folder, stream.mount)
                recorder = Recorder(stream.address, spool, newest, self._explainer)
                running = _Running(stream, recorder)
            wanted[stream.pk] = running

        for stream_id, running in self._running.items():
            if wanted.get(stream_id) is not running and running.task:
                running.task.cancel()

        self._running = wanted
        for running in wanted.values():
            running.task = running.task or asyncio.create_task(running.recorder.keep_recording())

    def _recorders_of(self, feed_id: int) -> list[Recorder]:
        return [running.recorder for running in self._running.values() if running.stream.feed_id == feed_id]

    def _keep_planning(self) -> None:
        planners: dict[int, Planner] = {}
        while not self._stopping.wait(_PLAN_S):
            has_failed = False
            try:
                close_old_connections()
                feed_ids = list(Feed.objects.values_list("pk", flat=True))
            except Exception:
                _log.exception("The feeds could not be listed. The streams are still recorded.")
                feed_ids, has_failed = list(planners), True

            planners = {pk: planners.get(pk) or Planner(pk, partial(self._recorders_of, pk)) for pk in feed_ids}
            for feed_id, planner in planners.items():
                try:
                    planner.step()
                except Exception:  # as when the database or the storage is away for a while
                    if _is_deleted(feed_id):
                        continue
                    _log.exception("A live step failed, and will be tried again.", extra={"fields": {"feed": feed_id}})
                    has_failed = True

            if has_failed:
                connection.close()
                self._stopping.wait(_REST_S)


def _is_deleted(feed_id: int) -> bool:
    with suppress(DatabaseError):
        return not Feed.objects.filter(pk=feed_id).exists()
    return False


def _acquired(lock: FileLock, within_s: float) -> bool:
    try:
        lock.acquire(timeout=within_s)
    except Timeout:
        return False
    return True


def _report_and_list(statuses: dict[int, dict[str, Any]], silent: list[DroppedStream]) -> list[Stream]:
    """Save the streams' statuses, drop the silent ones, and list the rest.

    This runs in a pool's thread, so it closes its connection.
    """
    try:
        disk.keep_reserve()
        delete_abandoned_spools()
        with transaction.atomic():
            for stream_id, columns in statuses.items():
                Stream.objects.filter(pk=stream_id).update(**columns)
            Feed.objects.update(heartbeat=timezone.now())
        dropping.drop(silent)
        return list(Stream.objects.select_related("feed__dataset"))
    finally:
        connection.close()
