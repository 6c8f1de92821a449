"""Start, cancel and end jobs. Pages, the API and the commands all come here."""

import math
from collections.abc import Mapping
from datetime import date
from pathlib import PurePosixPath
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from engine.core.errors import InputError
from engine.geodesy.time import DAY, from_calendar
from engine.inputs import checks
from engine.pipeline import job as pipeline
from engine.pipeline.options import Options
from engine.studies import STUDIES
from webapp.catalog import selection
from webapp.catalog.models import DataFile, Dataset
from webapp.runs.models import ACTIVE, PredictionRun, Status, Study, Task
from webapp.runs.queue import broker
from webapp.sources import archives

#: More files would take too long to open within a request; their study fails with the same message.
_MOST_PROBED = 100


def day_window(day: date | None) -> checks.Interval | None:
    return (start := from_calendar(day.year, day.month, day.day), start + DAY) if day else None


def day_spans(dataset: Dataset, day: checks.Interval | None) -> list[checks.Span]:
    """With the observations cut to the day."""
    first, last = day or (-math.inf, math.inf)
    spans = selection.spans(selection.usable_files(dataset, day))
    return [
        s._replace(first=max(s.first, first), last=min(s.last, last - 1)) if s.kind == "observations" else s
        for s in spans
    ]


def start_run(
    dataset: Dataset, options: Mapping[str, Any] | None = None, day: date | None = None, send: bool = True
) -> PredictionRun:
    """Raises InputError, and queues nothing, if the dataset cannot be run."""
    if day and not 1980 < day.year < 2200:
        raise InputError(f"There are no GNSS data for {day}.", "Give a day of the dataset.")
    with transaction.atomic():
        run = PredictionRun.objects.create(
            dataset=dataset, day=day, options=Options.parse(options or {}).as_dict(), simulated=dataset.simulated
        )
        if archives.is_on():
            Task.objects.create(run=run, kind=Task.Kind.FETCH)
        else:
            plan(run)
        if send:
            transaction.on_commit(broker.send_due)
    return run


def plan(run: PredictionRun) -> None:
    """Record what the run uses, and queue a task for each window of time."""
    files = selection.usable_files(run.dataset, day_window(run.day))
    run.warnings = list(run.dataset.files.filter(kind="refused").values_list("error", flat=True)[:20])
    windows = pipeline.plan(day_spans(run.dataset, day_window(run.day)), run.warnings)

    run.inputs = described(files)
    run.corrections = selection.corrections(run.dataset)
    run.save(update_fields=["inputs", "corrections", "warnings"])
    Task.objects.bulk_create(Task(run=run, kind=Task.Kind.WINDOW, window=window) for window in windows)


def described(files: QuerySet[DataFile]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "kind": kind,
            "sha256": digest,
            "hints": hints.get("", {}) | hints.get(PurePosixPath(name).name, {}),
        }
        for name, kind, digest, hints in files.values_list("name", "kind", "sha256", "upload__hints")
    ]


def recorded_files(job: PredictionRun | Study) -> QuerySet[DataFile]:
    """The files that the job was started with, whatever has been added since."""
    assert job.dataset
    wanted = {entry["sha256"]: entry["name"] for entry in job.inputs}
    files = selection.usable_files(job.dataset)
    present = dict(files.values_list("sha256", "pk"))
    if gone := [name for digest, name in wanted.items() if digest not in present]:
        raise InputError(
            "The file was removed from the dataset while the job was waiting.", "Start it again.", file=gone[0]
        )
    return files.exclude(pk__in=[pk for digest, pk in present.items() if digest not in wanted])


def start_study(
    kind: str,
    owner: User,
    options: Mapping[str, Any],
    dataset: Dataset | None = None,
    run: PredictionRun | None = None,
    send: bool = True,
) -> Study:
    """With no run given, it takes the dataset's latest. Raises InputError if the data cannot support it."""
    study, dataset = STUDIES[kind], run.dataset if run else dataset
    choices = study.choices.parse(options)
    if run and run.status != Status.DONE:
        raise InputError(f"Run {run.pk} is {run.status}.", "Choose one that is done.")
    if study.needs_data and not dataset:
        raise InputError(f"The {kind} study needs a dataset.", "Give a dataset, or one of its runs.")
    record = Study(kind=kind, owner=owner, options=choices.as_dict(), dataset=dataset, run=run)
    if dataset:
        files = selection.usable_files(dataset, day_window(run.day) if run else None)
        study.check(choices, selection.spans(files))
        if study.probe and files.count() <= _MOST_PROBED:
            study.probe(choices, selection.inputs(files, selection.corrections(dataset)))
        record.run = run or dataset.runs.filter(status=Status.DONE).first()
        record.inputs = described(files)
        record.corrections = selection.corrections(dataset)
        record.simulated = dataset.simulated
    with transaction.atomic():
        record.save()
        Task.objects.create(study=record, kind=Task.Kind.STUDY)
        if send:
            transaction.on_commit(broker.send_due)
    return record


def end(job: PredictionRun | Study, status: Status, **fields: Any) -> bool:
    """False if it had already ended. Its tasks go, so a worker that still holds one can store nothing."""
    with transaction.atomic():
        fields |= {"status": status, "stage": status.label, "finished": timezone.now()} | (
            {"progress": 1.0} if status == Status.DONE else {}
        )
        ended = type(job).objects.filter(pk=job.pk, status__in=ACTIVE).update(**fields)
        job.tasks.all().delete()
    return bool(ended)


def cancel(job: PredictionRun | Study) -> None:
    end(job, Status.CANCELLED)
    job.refresh_from_db()
