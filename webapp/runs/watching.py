"""Run each day of a watched folder when it is complete, and again when late files come."""

from datetime import date
from pathlib import Path

from django.db.models import QuerySet
from django.utils import timezone

from engine.formats.identify import Hints
from engine.geodesy.time import DAY, HOUR, from_datetime, to_calendar
from engine.inputs import checks
from webapp.catalog import selection
from webapp.catalog.models import DataFile, Dataset
from webapp.runs import jobs
from webapp.runs.models import PredictionRun
from webapp.sources import archives
from webapp.sources.folders import WatchedFolder

#: A station is expected on a day if it has sent anything in the days before.
_EXPECTED_FOR_S = 3 * DAY
#: A station has reached the day's end if its data stop no earlier than this before it.
_END_TOLERANCE_S = HOUR / 2
#: A file that only touches a day, as with its closing epoch at midnight, brings no data for it.
_MIDNIGHT_MARGIN_S = 60


class Watcher(WatchedFolder):
    """A watched folder with daily runs. It waits `patience_s` seconds for a missing station."""

    def __init__(
        self,
        folder: Path,
        dataset: Dataset,
        options: dict[str, str],
        hints: Hints,
        settle_s: float,
        patience_s: float,
    ) -> None:
        super().__init__(folder, dataset, hints=hints, settle_s=settle_s)
        self.options = options
        self.patience_s = patience_s

    def start_days(self) -> list[PredictionRun]:
        """Queue a run for each day that is ready and has files that its last run had not."""
        station_spans = _station_spans(self.dataset)
        last_runs = self._last_run_by_day()

        started = []
        for day_start in _days_with_data(station_spans):
            interval = (day_start, day_start + DAY)
            day = to_calendar(day_start).date()
            if self._is_due(interval, station_spans, last_runs.get(day)) and self._can_run(interval):
                started.append(jobs.start_run(self.dataset, self.options, day=day, send=False))
        return started

    def _last_run_by_day(self) -> dict[date | None, PredictionRun]:
        daily_runs = self.dataset.runs.exclude(day=None).only("day", "inputs", "status")
        return {run.day: run for run in daily_runs.order_by("id")}

    def _is_due(self, day: checks.Interval, station_spans: list[checks.Span], last_run: PredictionRun | None) -> bool:
        files = selection.usable_files(self.dataset, day)
        if last_run:
            return not last_run.is_active and _has_new_files(files, since=last_run)
        if _is_complete(day, station_spans):
            return True

        station_files = files.filter(kind=station_spans[0].kind)
        return self._has_waited(day, station_files)

    def _has_waited(self, day: checks.Interval, station_files: QuerySet[DataFile]) -> bool:
        """Whether the day is over, and none of its files has come for a long time."""
        now = timezone.now()
        _, day_end = day
        is_over = from_datetime(now) > day_end

        last_arrival = max(station_files.values_list("upload__created", flat=True), default=now)
        quiet_s = (now - last_arrival).total_seconds()
        return is_over and quiet_s >= self.patience_s

    def _can_run(self, day: checks.Interval) -> bool:
        """Whether the day has all that a run needs, such as orbits, after asking the archive for it."""
        if archives.is_on():
            archives.complete(self.dataset, day)

        problems = checks.check(jobs.day_spans(self.dataset, day))
        return not any(problem.blocking for problem in problems)


def _station_spans(dataset: Dataset) -> list[checks.Span]:
    """The spans of what a run would process: the observations, or without any, the zenith delays."""
    spans = selection.spans(selection.usable_files(dataset))
    observations = [span for span in spans if span.kind == "observations"]
    zenith_delays = [span for span in spans if span.kind == "zenith"]
    return observations or zenith_delays


def _days_with_data(spans: list[checks.Span]) -> list[float]:
    """The start of each, in GPS seconds and in order."""
    day_numbers: set[int] = set()
    for span in spans:
        first = span.first + _MIDNIGHT_MARGIN_S
        last = max(span.last - _MIDNIGHT_MARGIN_S, first)
        day_numbers.update(range(int(first // DAY), int(last // DAY) + 1))
    return [number * DAY for number in sorted(day_numbers)]


def _has_new_files(files: QuerySet[DataFile], since: PredictionRun) -> bool:
    used_digests = {entry["sha256"] for entry in since.inputs}
    present_digests = set(files.values_list("sha256", flat=True))
    return not present_digests.issubset(used_digests)


def _is_complete(day: checks.Interval, spans: list[checks.Span]) -> bool:
    """Whether every expected station has data up to the day's end."""
    day_start, day_end = day
    begun = [span for span in spans if span.first < day_end]
    expected = {span.station for span in begun if span.last > day_start - _EXPECTED_FOR_S}
    arrived = {span.station for span in begun if span.last >= day_end - _END_TOLERANCE_S}
    return expected.issubset(arrived)
