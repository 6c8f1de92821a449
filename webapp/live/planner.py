"""Queue a feed's solution when it is due, and count how it ends."""

import math
import time
from collections.abc import Callable, Sequence

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from engine.geodesy.time import from_datetime
from engine.inputs import completeness
from engine.pipeline.live import STEP_S, session_before
from webapp.catalog import selection
from webapp.live import lateness, retention, storing
from webapp.live.folder import FeedFolder
from webapp.live.maintenance import Maintenance
from webapp.live.models import Feed
from webapp.live.timing import Reach, Timing
from webapp.runs import jobs
from webapp.runs.models import PredictionRun, Status
from webapp.sources.streams.recorder import Recorder

#: A worker gets this long to take a solution, however fast a replay is. A late one is looked into no more often.
_WORKER_START_S = 20.0
_MOST_NOTES = 20


class Planner:
    """Plans one feed's solutions. All state that must survive a restart is in the database or in the spools."""

    def __init__(self, feed_id: int, recorders: Callable[[], Sequence[Recorder]]) -> None:
        self._feed_id = feed_id
        self._recorders = recorders
        self._folder = FeedFolder()
        self._spools = storing.FeedSpools(recorders)
        self._timing = Timing()
        self._maintenance = Maintenance(self._spools, self._timing)
        #: Whether the feed's problem is only that its last solution came late.
        self._was_late = False
        #: When a late solution was last looked into, on the monotonic clock.
        self._looked_into_at = -math.inf

    def step(self) -> None:
        feed = Feed.objects.select_related("dataset").filter(pk=self._feed_id).first()
        if feed is None:
            return

        if self._folder.look(feed):
            self._timing.has_late_files = True

        if feed.awaited and not feed.awaited.is_active:
            self._count_ending(feed, feed.awaited, self._timing.due_moment(self._reach()))

        end = self._timing.due_moment(self._reach(), is_stuck=bool(feed.problem) and not self._was_late)
        if feed.awaited:
            self._look_after(feed, feed.awaited, end)
        elif end is not None:
            self._start_solution(feed, end)

        if self._maintenance.is_due:
            self._maintenance.do(feed, self._recorders())

        refusals = self._folder.refusals + self._spools.refusals + self._maintenance.refusals
        notes = refusals[:_MOST_NOTES]
        if notes != feed.notes:
            _update(feed, notes=notes)

    def _reach(self) -> Reach:
        return Reach.of(self._recorders(), self._folder.ends)

    def _count_ending(self, feed: Feed, run: PredictionRun, due: float | None) -> None:
        """Count a solution that has ended. `due` is the moment that waits for the next one, if any does."""
        self._was_late = run.status == Status.DONE and _is_overtaken(run, due)
        if run.status == Status.DONE and run.finished and feed.awaited_since:
            latency_s = (run.finished - feed.awaited_since).total_seconds()
            problem = lateness.why_it_was_late(run) if self._was_late else ""
            _update(feed, awaited=None, problem=problem, failure="", latency_s=latency_s, solved=F("solved") + 1)
        elif run.status == Status.FAILED:
            _update(feed, awaited=None, problem=run.error, failure=run.error, failed=F("failed") + 1)
        else:
            _update(feed, awaited=None, problem="The last solution was cancelled.", skipped=F("skipped") + 1)
        retention.remove_solutions(feed)

    def _look_after(self, feed: Feed, run: PredictionRun, due: float | None) -> None:
        """Say why an active solution is late, if it is. One that no worker has begun gives way to the newest data."""
        is_overtaken = _is_overtaken(run, due)
        is_late = is_overtaken or (timezone.now() - run.created).total_seconds() > STEP_S
        rested_s = time.monotonic() - max(self._looked_into_at, self._timing.tried_at)
        if not is_late or rested_s <= _WORKER_START_S:
            return

        self._looked_into_at = time.monotonic()
        _update(feed, problem=lateness.why_unfinished(run))
        if due is not None and is_overtaken and run.started is None:
            self._start_solution(feed, due, in_place_of=run)

    def _start_solution(self, feed: Feed, end: float, in_place_of: PredictionRun | None = None) -> None:
        self._spools.store(feed, until=end)
        skipped = self._timing.skipped_before(end, self._reach())

        files = selection.usable_files(feed.dataset, session_before(end))
        files = files.exclude(upload__in=storing.outgrown(feed.dataset))
        if problem := _what_is_lacking(selection.spans(files), end):
            self._was_late = False
            _update(feed, problem=problem)
            self._timing.note_tried(end)
            return

        with transaction.atomic():
            if in_place_of and not _hold_if_unbegun(in_place_of):
                return

            run = jobs.start_live(feed.dataset, feed.options, end, files)
            if in_place_of:
                _hand_over_task(in_place_of, run)
                skipped += 1
            _update(feed, awaited=run, awaited_since=self._timing.waiting_since, skipped=F("skipped") + skipped)

        self._timing.note_tried(end)
        if in_place_of:
            storing.remove_outgrown(feed.dataset)  # the cancelled solution had kept them


def _is_overtaken(run: PredictionRun, due: float | None) -> bool:
    """Whether the data have reached a later moment than that of this solution."""
    return due is not None and run.live_until is not None and due > round(from_datetime(run.live_until))


def _hold_if_unbegun(run: PredictionRun) -> bool:
    """Keep workers from taking a solution's task until the transaction ends. False if one has taken it already."""
    return bool(list(run.tasks.filter(status=Status.QUEUED).select_for_update().values_list("pk")))


def _hand_over_task(old: PredictionRun, new: PredictionRun) -> None:
    """Cancel a solution, and give its task to the next.

    So the place in the queue is kept, and a worker that is starting up for that task does not come in vain.
    """
    new.tasks.all().delete()
    old.tasks.update(run=new)
    jobs.cancel(old)


def _update(feed: Feed, **columns: object) -> None:
    """Update only these columns, since the others are written by another thread and by the pages."""
    Feed.objects.filter(pk=feed.pk).update(**columns)
    feed.refresh_from_db(fields=list(columns))


def _what_is_lacking(spans: list[completeness.Span], end: float) -> str:
    """Say why the six hours before `end` cannot be solved. Empty if they can."""
    start, _ = session_before(end)
    cut = []
    for span in spans:
        if span.kind != "observations":
            cut.append(span)
        elif span.first < end:
            cut.append(span._replace(first=max(span.first, start), last=min(span.last, end)))

    observed = completeness.merged(((span.first, span.last) for span in cut if span.kind == "observations"), STEP_S)
    observed_s = completeness.overlap_s(observed, observed)
    if observed_s < completeness.LEAST_COMMON_S and not any(span.kind == "zenith" for span in cut):
        return f"A map needs an hour of observations, and the last six hours have {observed_s / 60:.0f} minutes."

    for finding in completeness.check(cut):
        if finding.blocking:
            has_orbits = any(span.kind in ("orbits", "navigation") for span in cut)
            return str(finding) + ("" if has_orbits else " A stream of ephemerides serves too.")
    return ""
