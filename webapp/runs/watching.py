"""Import the files that arrive in a folder, and run each day when it is complete."""

import hashlib
import io
import time
from datetime import date
from pathlib import Path

from django.db.models import Max, Min, QuerySet
from django.utils import timezone

from engine.formats.identify import Hints, find_files
from engine.geodesy.time import DAY, HOUR, from_datetime, to_calendar
from engine.inputs import checks
from webapp.catalog import selection
from webapp.catalog.importing import add_files, remove
from webapp.catalog.models import DataFile, Dataset, Upload
from webapp.runs import jobs
from webapp.runs.models import PredictionRun
from webapp.sources import archives

#: A station is expected on a day if it has sent anything in the days before.
_EXPECTED_FOR_S = 3 * DAY
_UNFINISHED = (".part", ".tmp", ".crdownload", ".filepart")


class Watcher:
    def __init__(
        self, folder: Path, dataset: Dataset, options: dict[str, str], hints: Hints, settle_s: float, patience_s: float
    ) -> None:
        self.folder = folder
        self.dataset = dataset
        self.options = options
        self.hints = hints
        self.settle_s, self.patience_s = settle_s, patience_s
        self._seen: dict[Path, tuple[int, int]] = {}

    def import_new(self) -> list[DataFile]:
        """Files that have not changed for a while. One that grew replaces its earlier self."""
        added = []
        for name, path in find_files([self.folder]):
            try:
                status = path.stat()
                state = (status.st_size, status.st_mtime_ns)
                settled = time.time() - status.st_mtime >= self.settle_s
                if (
                    self._seen.get(path) == state
                    or not settled
                    or path.name.startswith(".")
                    or name.endswith(_UNFINISHED)
                ):
                    continue
                data = path.read_bytes()
            except FileNotFoundError:  # moved away meanwhile
                continue
            if not self.dataset.uploads.filter(sha256=hashlib.sha256(data).hexdigest()).exists():
                added += add_files(self.dataset, [(name, io.BytesIO(data).read)], self.hints)
                for earlier in self.dataset.uploads.filter(name=name).exclude(pk=added[-1].upload_id):
                    if _within(earlier, added[-1].upload):
                        remove(earlier)
            self._seen[path] = state
        return added

    def start_days(self) -> list[PredictionRun]:
        """A run for each day that is ready and whose files differ from those of its last run."""
        spans = selection.spans(selection.usable_files(self.dataset))
        kind = "observations" if any(span.kind == "observations" for span in spans) else "zenith"
        own = [span for span in spans if span.kind == kind]
        days = sorted(
            {
                day * DAY
                for span in own
                for day in range(int((span.first + 60) // DAY), int(max(span.last - 60, span.first + 60) // DAY) + 1)
            }
        )
        latest = {
            run.day: run for run in self.dataset.runs.exclude(day=None).order_by("id").only("day", "inputs", "status")
        }
        runs = []
        for start in days:
            day: date = to_calendar(start).date()
            files = selection.usable_files(self.dataset, (start, start + DAY))
            last = latest.get(day)
            if last and (last.is_active or self._same(last, files)):
                continue
            if (last or self._is_complete(start, own) or self._has_waited(start, files, kind)) and self._can_run(start):
                runs.append(jobs.start_run(self.dataset, self.options, day, send=False))
        return runs

    def _same(self, run: PredictionRun, files: QuerySet[DataFile]) -> bool:
        return {entry["sha256"] for entry in run.inputs} >= set(files.values_list("sha256", flat=True))

    def _is_complete(self, start: float, own: list[checks.Span]) -> bool:
        """Whether every expected station has data up to the day's end."""
        expected = {span.station for span in own if start - _EXPECTED_FOR_S < span.last and span.first < start + DAY}
        return (
            expected
            == {span.station for span in own if span.first < start + DAY and span.last >= start + DAY - HOUR / 2}
            & expected
        )

    def _has_waited(self, start: float, files: QuerySet[DataFile], kind: str) -> bool:
        """The day is over, and none of its files has come for a long time."""
        newest = max(files.filter(kind=kind).values_list("upload__created", flat=True), default=timezone.now())
        return (
            from_datetime(timezone.now()) > start + DAY and (timezone.now() - newest).total_seconds() >= self.patience_s
        )

    def _can_run(self, start: float) -> bool:
        if archives.is_on():
            archives.complete(self.dataset, (start, start + DAY))
        return not any(finding.blocking for finding in checks.check(jobs.day_spans(self.dataset, (start, start + DAY))))


def _within(earlier: Upload, later: Upload) -> bool:
    """Whether the earlier upload was unreadable or covers no time that the later lacks."""
    before, after = (upload.files.aggregate(first=Min("first"), last=Max("last")) for upload in (earlier, later))
    return before["first"] is None or (
        after["first"] is not None and after["first"] <= before["first"] and before["last"] <= after["last"]
    )
