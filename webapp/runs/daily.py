"""Run each day of a growing dataset when it is complete, and again when late files come."""

from collections.abc import Callable
from functools import cache
from itertools import takewhile

from django.db.models import QuerySet
from django.utils import timezone

from engine.core.errors import InputError
from engine.geodesy.time import DAY, HOUR, from_datetime
from engine.inputs import completeness
from webapp.catalog import selection
from webapp.catalog.models import DataFile, Dataset
from webapp.runs import behind, fetching, jobs
from webapp.runs.models import PredictionRun, Status
from webapp.sources import archives

#: A station is expected on a day if it has sent anything in the days before.
_EXPECTED_FOR_S = 3 * DAY
#: A station has reached the day's end if its data stop no earlier than this before it.
_END_TOLERANCE_S = HOUR / 2
#: A day whose run was interrupted is tried again after each of these waits in turn: for five days in all.
_RETRY_WAITS_S = (0, 600, HOUR, 3 * HOUR, 8 * HOUR, 12 * HOUR, DAY, DAY, DAY, DAY)


class DailyRuns:
    """The runs of a dataset that grows. It waits `patience_s` seconds for a missing station."""

    #: Whether the owner's limits of jobs and storage hold these runs back.
    within_quota = True

    def __init__(self, dataset: Dataset, options: dict[str, str], patience_s: float) -> None:
        self.dataset = dataset
        self.options = options
        self.patience_s = patience_s
        #: Why days could not be run at the last try.
        self.refusals: list[str] = []

    def start_days(self) -> list[PredictionRun]:
        """Queue a run for each day that is behind the files and is ready, or whose last run was interrupted."""
        # Whether a day lacks orbits is told here, after the archive has been asked.
        days = behind.days_of(self.dataset, self.options, may_wait=False)

        self.refusals = []
        started = []
        station_spans = cache(lambda: _station_spans(self.dataset))
        for day in days:
            try:
                if _wants_a_run(day) and self._is_ready(day, station_spans) and self._can_run(day.interval):
                    started.append(self._start(day))
            except InputError as error:  # the other days go on
                self.refusals.append(f"{day.date} cannot be run yet. {error}")
        return started

    def _start(self, day: behind.Day) -> PredictionRun:
        return jobs.start_run(self.dataset, self.options, day=day.date, send=False, within_quota=self.within_quota)

    def _is_ready(self, day: behind.Day, station_spans: Callable[[], list[completeness.Span]]) -> bool:
        """Whether the day has had a run before, is complete, or has waited long enough for its missing stations."""
        if day.runs or _is_complete(day.interval, station_spans()):
            return True

        station_files = selection.usable_files(self.dataset, day.interval).filter(kind__in=selection.STATION_KINDS)
        return self._has_waited(day.interval, station_files)

    def _has_waited(self, day: completeness.Interval, station_files: QuerySet[DataFile]) -> bool:
        """Whether the day is over, and none of its files has come for a long time."""
        now = timezone.now()
        _, day_end = day
        is_over = from_datetime(now) > day_end

        last_arrival = max(station_files.values_list("upload__created", flat=True), default=now)
        quiet_s = (now - last_arrival).total_seconds()
        return is_over and quiet_s >= self.patience_s

    def _can_run(self, day: completeness.Interval) -> bool:
        """Whether the day has all that a run needs, such as orbits, after asking the archive for it."""
        if archives.is_on():
            archives.complete(self.dataset, day, in_use=fetching.files_in_use(self.dataset))

        problems = completeness.check(jobs.day_spans(self.dataset, day))
        return not any(problem.blocking for problem in problems)


def _station_spans(dataset: Dataset) -> list[completeness.Span]:
    """The spans of what a run would process: the observations, or without any, the zenith delays."""
    spans = selection.spans(selection.usable_files(dataset))
    observations = [span for span in spans if span.kind == "observations"]
    zenith_delays = [span for span in spans if span.kind == "zenith"]
    return observations or zenith_delays


def _wants_a_run(day: behind.Day) -> bool:
    """Whether a day is due: its files have changed, or its run was interrupted and the wait after that is over."""
    if any(run.is_active for run in day.runs):
        return False
    if day.state != behind.State.BEHIND:
        return False

    is_tried = bool(day.runs) and day.runs[0] in day.runs_of_these_files
    return not is_tried or is_time_to_retry(day.runs)


def is_time_to_retry(runs: list[PredictionRun]) -> bool:
    """Whether a day's interrupted run is due to be tried again. `runs` are that day's, the newest first.

    A run that failed on its data, or that someone cancelled, is not repeated.
    """
    lost_runs = list(takewhile(lambda run: run.interrupted and run.status != Status.CANCELLED, runs))
    if not 0 < len(lost_runs) <= len(_RETRY_WAITS_S):
        return False

    last_failure = lost_runs[0].finished
    assert last_failure
    waited_s = (timezone.now() - last_failure).total_seconds()
    return waited_s >= _RETRY_WAITS_S[len(lost_runs) - 1]


def has_new_files(files: QuerySet[DataFile], since: PredictionRun) -> bool:
    used_digests = {entry["sha256"] for entry in since.inputs}
    present_digests = set(files.values_list("sha256", flat=True))
    return not present_digests.issubset(used_digests)


def _is_complete(day: completeness.Interval, spans: list[completeness.Span]) -> bool:
    """Whether every expected station has data up to the day's end."""
    day_start, day_end = day
    begun = [span for span in spans if span.first < day_end]
    expected = {span.station for span in begun if span.last > day_start - _EXPECTED_FOR_S}
    arrived = {span.station for span in begun if span.last >= day_end - _END_TOLERANCE_S}
    return expected.issubset(arrived)
