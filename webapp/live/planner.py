"""Decide when a feed's next solution is due, store its data, and queue it.

The five minutes are those of the data and not of the clock, so a replay at any speed takes the same path.
"""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

from django.db.models import F, Max
from django.utils import timezone

from engine.core.errors import InputError
from engine.geodesy.time import HOUR, from_datetime
from engine.inputs import checks
from engine.pipeline.live import STEP_S, window_before
from webapp.catalog import selection
from webapp.catalog.models import Upload
from webapp.live import keeping, storing
from webapp.live.days import FullDays
from webapp.live.models import Feed
from webapp.runs import fetching, jobs
from webapp.runs.models import Status
from webapp.runs.queue import broker, leases
from webapp.sources.streams.recorder import Recorder

#: Once half of the streams have passed a moment, the others get this long. Files are slower.
_STREAM_PATIENCE_S = 5.0
_FOLDER_PATIENCE_S = 60.0
#: A stream that has been silent for this long is not waited for. Nor is a station whose files are so far behind.
_SILENT = timedelta(seconds=75)
_BEHIND_S = 2 * HOUR
#: A file ends one epoch before the round time.
_LAST_EPOCH_S = 60.0
_FOLDER_LOOK_S = 5.0
_LONGEST_SOLUTION = timedelta(minutes=30)
#: Between the chores, while data come and while none do.
_CHORES_S = 20.0
_IDLE_CHORES_S = 60.0


class Planner:
    """For one feed. All that must outlive it is in the database or in the spools."""

    def __init__(self, feed_id: int, recorders: Callable[[], Sequence[Recorder]]) -> None:
        self._feed_id = feed_id
        self._recorders = recorders
        self._folder: storing.FeedFolder | None = None
        self._folder_ends: list[float] = []
        self._has_late_files = False
        self._refusals: dict[str, list[str]] = {}

        #: The GPS time up to which the last solution was tried.
        self._tried_until: float | None = None
        #: Since when a later moment has been waiting: by the steady clock, and by the calendar.
        self._waiting_since: tuple[float, datetime] | None = None
        # When each of these was last done, by the steady clock.
        self._looked_at = self._stored_at = self._tried_at = self._tidied_at = -math.inf

    def step(self) -> None:
        feed = Feed.objects.select_related("dataset").filter(pk=self._feed_id).first()
        if feed is None:
            return

        self._look_at_folder(feed)
        is_free = self._settle_awaited(feed)
        end = self._due_moment(is_stuck=bool(feed.problem))
        if end is not None and is_free:
            self._start_solution(feed, end)

        has_news = self._tried_at > self._tidied_at
        if time.monotonic() - self._tidied_at > (_CHORES_S if has_news else _IDLE_CHORES_S):
            self._do_chores(feed)

        notes = [note for own in self._refusals.values() for note in own][:20]
        if notes != feed.notes:
            _update(feed, notes=notes)

    # ---- When

    def _due_moment(self, is_stuck: bool = False) -> float | None:
        """The newest round time that the data have reached. The last one is tried again only for new files."""
        reached = self._stream_times()
        patience_s = _STREAM_PATIENCE_S
        if not reached:
            reached = self._folder_ends
            patience_s = _FOLDER_PATIENCE_S
        if not reached:
            return None

        # By the median, so that one receiver with a wrong date leads nobody astray.
        usual = statistics.median_low(reached)
        end = usual // STEP_S * STEP_S
        is_worth_repeating = self._has_late_files and (is_stuck or time.monotonic() - self._tried_at > STEP_S)
        if end == self._tried_until and not is_worth_repeating:
            return None

        self._waiting_since = self._waiting_since or (time.monotonic(), timezone.now())
        has_waited = time.monotonic() - self._waiting_since[0] >= patience_s
        is_awaited = [usual - _BEHIND_S < own < end for own in reached]
        return end if has_waited or not any(is_awaited) else None

    def _stream_times(self) -> list[float]:
        """Of the streams that are sending. If all have fallen silent and there is no folder, where they stopped."""
        heard = [(one.heard, one.monitor.newest) for one in self._recorders() if one.heard and one.monitor.newest]
        if not heard:
            return []
        latest = timezone.now() if self._folder_ends else max(when for when, _ in heard)
        return [newest for when, newest in heard if latest - when < _SILENT]

    def _look_at_folder(self, feed: Feed) -> None:
        if not feed.folder:
            self._folder, self._folder_ends = None, []
            self._refusals |= {"folder": [], "files": []}
            return
        if time.monotonic() - self._looked_at < _FOLDER_LOOK_S:
            return

        is_first_look = self._folder is None or (str(self._folder.folder), self._folder.hints) != (
            feed.folder,
            feed.hints,
        )
        if self._folder is None or is_first_look:
            self._folder = storing.FeedFolder(feed)
        try:
            added = self._folder.import_new()
            self._refusals["folder"] = self._folder.refusals
        except InputError:
            added = []
            self._refusals["folder"] = ["The watched folder is gone. Check its path, and that its disk is mounted."]
        self._looked_at = time.monotonic()

        self._has_late_files |= bool(added)
        if added or is_first_look:
            refused = feed.dataset.files.filter(kind="refused", upload__recorded_from=Upload.Recorded.FOLDER)
            self._refusals["files"] = list(refused.order_by("-pk").values_list("error", flat=True)[:5])
            feed.dataset.refresh_from_db()
            self._folder_ends = _folder_ends(feed)

    # ---- Solving

    def _settle_awaited(self, feed: Feed) -> bool:
        """Count the last solution if it has ended. Returns whether another may start."""
        run = feed.awaited
        if run is None:
            return True

        # One that no worker holds by the time that the next is due is no longer worth making.
        is_held = not leases.due().filter(run=run).exists()
        is_too_old = timezone.now() - run.created > _LONGEST_SOLUTION
        if run.is_active and (is_too_old or not is_held) and self._is_overtaken():
            jobs.cancel(run)
        if run.is_active:
            return False

        if run.status == Status.DONE and run.finished and feed.awaited_since:
            latency_s = (run.finished - feed.awaited_since).total_seconds()
            _update(feed, awaited=None, problem="", latency_s=latency_s, solved=F("solved") + 1)
        elif run.status == Status.FAILED:
            _update(feed, awaited=None, problem=run.error, failed=F("failed") + 1)
        else:
            problem = "The last solution was not made in time. Check that the workers and the broker run."
            _update(feed, awaited=None, problem=problem, skipped=F("skipped") + 1)
        keeping.remove_solutions(feed)
        return True

    def _is_overtaken(self) -> bool:
        """A worker needs some seconds to start, however fast a replay is."""
        return time.monotonic() - self._tried_at > _CHORES_S and self._due_moment() is not None

    def _start_solution(self, feed: Feed, end: float) -> None:
        assert self._waiting_since
        _, complete_at = self._waiting_since
        self._store(feed, until=end)

        # Moments that passed while the last solution was under way are skipped.
        passed = 0 if self._tried_until is None else round((end - self._tried_until) / STEP_S) - 1
        if not self._stream_times() or not 0 < passed < _BEHIND_S / STEP_S:
            passed = 0

        files = selection.usable_files(feed.dataset, window_before(end))
        files = files.exclude(upload__in=storing.outgrown(feed.dataset))
        if problem := _what_is_lacking(selection.spans(files), end):
            _update(feed, problem=problem)
        else:
            run = jobs.start_live(feed.dataset, feed.options, end, files)
            _update(feed, awaited=run, awaited_since=complete_at, skipped=F("skipped") + passed)

        self._tried_until = end
        self._tried_at = time.monotonic()
        self._waiting_since = None
        self._has_late_files = False

    def _store(self, feed: Feed, until: float) -> None:
        def being_written() -> list[Path | None]:
            return [recorder.spool.path for recorder in self._recorders()]

        self._refusals["spools"] = storing.store_spools(feed, being_written, until)
        self._stored_at = time.monotonic()

    # ---- The rest

    def _do_chores(self, feed: Feed) -> None:
        self._tidied_at = time.monotonic()
        has_stopped = not any(one.heard and timezone.now() - one.heard < _SILENT for one in self._recorders())

        # The last minutes of streams that have stopped, what an earlier process left, and lone streams of ephemerides.
        if has_stopped or time.monotonic() - self._stored_at > 2 * STEP_S:
            self._store(feed, until=math.inf)

        if (data_time := self._data_time(feed, has_stopped)) is not None:
            days = FullDays(feed, data_time)
            days.start_days()
            self._refusals["days"] = days.refusals
            fetching.queue_automatic(feed.dataset)
            broker.send_due()

        keeping.remove_solutions(feed)
        keeping.remove_recordings(feed)

    def _data_time(self, feed: Feed, has_stopped: bool) -> float | None:
        """How late it is for the data. Where they have stopped coming, it goes on by the clock."""
        recordings = feed.dataset.uploads.exclude(recorded_from="")
        last_came = recordings.aggregate(last=Max("created"))["last"]
        newest = feed.solutions().values_list("live_until", flat=True).first()
        reached = self._tried_until or (from_datetime(newest) if newest else None)
        if reached is None or last_came is None:
            return None

        # Streams that have all stopped in a day's last half hour have ended that day. Files may just be late.
        idle_s = (timezone.now() - last_came).total_seconds()
        if feed.folder:
            return reached + max(idle_s - _BEHIND_S, 0)
        return reached + idle_s + HOUR / 2 if has_stopped and idle_s > _IDLE_CHORES_S / 2 else reached


def _update(feed: Feed, **columns: object) -> None:
    """Only these columns, since the others are written by another thread and by the pages."""
    Feed.objects.filter(pk=feed.pk).update(**columns)
    feed.refresh_from_db(fields=list(columns))


def _folder_ends(feed: Feed) -> list[float]:
    """How far each station's files reach, of the stations that are not far behind the others."""
    files = feed.dataset.files.filter(upload__recorded_from=Upload.Recorded.FOLDER).order_by()
    for kind in ("observations", "zenith"):
        by_station = files.filter(kind=kind).values("stations").annotate(end=Max("last"))
        ends = sorted(from_datetime(row["end"]) + _LAST_EPOCH_S for row in by_station)
        if ends:
            leading = ends[-2:][0]  # the last but one, as one station may have a wrong date
            return [end for end in ends if end > leading - _BEHIND_S]
    return []


def _what_is_lacking(spans: list[checks.Span], end: float) -> str:
    """Why the window cannot be solved; empty if it can."""
    start, _ = window_before(end)
    cut = []
    for span in spans:
        if span.kind != "observations":
            cut.append(span)
        elif span.first < end:
            cut.append(span._replace(first=max(span.first, start), last=min(span.last, end)))

    observed = checks.merged(((span.first, span.last) for span in cut if span.kind == "observations"), STEP_S)
    observed_s = checks.overlap_s(observed, observed)
    if observed_s < checks.LEAST_COMMON_S and not any(span.kind == "zenith" for span in cut):
        return f"A map needs an hour of observations, and the last six hours have {observed_s / 60:.0f} minutes."

    for finding in checks.check(cut):
        if finding.blocking:
            has_orbits = any(span.kind in ("orbits", "navigation") for span in cut)
            return str(finding) + ("" if has_orbits else " A stream of ephemerides serves too.")
    return ""
