"""Start, cancel and end jobs. Pages, the API and the commands all come here."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import PurePosixPath
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Max, Min, QuerySet
from django.utils import timezone

from engine.core.errors import InputError, quoted
from engine.core.notes import note_if, only_notes
from engine.formats.identify import NO_DATA
from engine.geodesy.time import DAY, from_calendar, from_datetime, to_datetime, to_iso
from engine.inputs import completeness
from engine.pipeline import sessions as engine_sessions
from engine.pipeline.options import Options
from engine.studies import STUDIES
from webapp.catalog import quotas, selection
from webapp.catalog.models import DataFile, Dataset
from webapp.runs.models import AnyJob, Export, Fetch, PredictionRun, Status, Study, Task
from webapp.runs.queue import broker
from webapp.sources import archives

#: More files would take too long to open within a request; their study fails with the same message.
_MOST_PROBED = 100
#: A run's warnings name at most this many refused files. The dataset's page lists them all.
_MOST_REFUSALS = 20
#: A run's zenith series ends at a round time, which may lie this far after its last observation.
_END_MARGIN_S = 900.0


def start_run(
    dataset: Dataset,
    options: Mapping[str, Any] | None = None,
    day: date | None = None,
    send: bool = True,
    fetch: bool = False,
    notes: Sequence[str] | None = None,
    start: date | datetime | None = None,
    end: date | datetime | None = None,
    within_quota: bool = True,
) -> PredictionRun:
    """Queue a run of the whole dataset, of one GPS day, or of a span. A caller that executes it passes `send=False`.

    A date as `start` or `end` stands for that whole GPS day. The one that is left out is where the data begin or end.

    With `fetch`, it first downloads what the dataset lacks. A download that has just done so gives its `notes`.
    Raises InputError, and queues nothing, if the dataset cannot be run or its owner is at a limit. Runs that follow
    from a download or a live stream pass `within_quota=False`, since nobody is there to ask again.
    """
    if fetch:
        archives.require_allowed()
    if day and not 1980 < day.year < 2200:
        raise InputError(f"There are no GNSS data for {day}.", "Give a day of the dataset.")
    if day and (start or end):
        raise InputError("A run is of one day or of a span, and not of both.", "Give day, or give start and end.")
    span_start, span_end = map(to_datetime, _span(dataset, start, end)) if start or end else (None, None)
    checked_options = Options.parse(options or {})
    if within_quota:
        quotas.check_new_job(dataset.owner)

    with transaction.atomic():
        run = PredictionRun.objects.create(
            dataset=dataset,
            day=day,
            span_start=span_start,
            span_end=span_end,
            options=checked_options.as_dict(),
            simulated=dataset.simulated,
        )

        # With an archive, what the run can use is known only after the download.
        if fetch:
            Task.objects.create(run=run, kind=Task.Kind.FETCH_ALL)
        elif archives.is_on() and notes is None:
            Task.objects.create(run=run, kind=Task.Kind.FETCH)
        else:
            plan(run, notes or ())

        if send:
            transaction.on_commit(broker.send_due)
    return run


def date_or_time(text: str, name: str) -> date | datetime:
    """Read the `start` or the `end` of a run, in ISO 8601."""
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(text.strip())
    remedy = "Give a date, as 2024-02-01, or a time in UTC, as 2024-02-01T06:00:00Z."
    raise InputError(f"{name} cannot be {quoted(text)}.", remedy)


def _span(dataset: Dataset, start: date | None, end: date | None) -> completeness.Interval:
    """Convert the span that was asked for to GPS seconds. Raises InputError unless the dataset has data in it."""
    is_models_alone = selection.is_models_alone(dataset)
    station_files = dataset.files.filter(kind__in=["weather_model"] if is_models_alone else selection.STATION_KINDS)
    extent = station_files.aggregate(first=Min("first"), last=Max("last"))
    if extent["first"] is None:
        raise completeness.check([])[0].error()

    data_first, data_last = from_datetime(extent["first"]), from_datetime(extent["last"])
    days = selection.day_numbers("observations", (data_first, data_last))
    first = _moment(start, into_day_s=0.0) if start else days.start * DAY
    last = _moment(end, into_day_s=DAY) if end else days.stop * DAY
    if start and end and last <= first:
        raise InputError("The run would end before it starts.", "Give an end that is later than the start.")

    if last <= first or not station_files.filter(first__lt=to_datetime(last), last__gte=to_datetime(first)).exists():
        raise InputError(
            f"The dataset has no {'weather model' if is_models_alone else 'observations and no zenith delays'} in "
            "that span.",
            f"Its data are from {to_iso(data_first)} to {to_iso(data_last)}.",
        )
    return first, last


def _moment(given: date, into_day_s: float) -> float:
    """Convert a time to GPS seconds, or a date to the GPS time that far into the day."""
    if not 1980 < given.year < 2200:
        raise InputError(f"There are no GNSS data for {given}.", "Give a time of the dataset.")
    if isinstance(given, datetime):
        return from_datetime(given)
    return from_calendar(given.year, given.month, given.day) + into_day_s


def start_live(dataset: Dataset, options: Mapping[str, Any], end: float, files: QuerySet[DataFile]) -> PredictionRun:
    """Queue a live solution from these files, up to the GPS time `end`."""
    with transaction.atomic():
        run = PredictionRun.objects.create(
            dataset=dataset,
            live_until=to_datetime(end),
            options=Options.parse(options).as_dict(),
            inputs=describe_files(files),
            corrections=selection.corrections(dataset),
            simulated=dataset.simulated,
        )
        Task.objects.create(run=run, kind=Task.Kind.LIVE)
        transaction.on_commit(broker.send_due)
    return run


def repeat(run: PredictionRun, send: bool = True, within_quota: bool = True) -> PredictionRun:
    """A new run with the same options and the same span, of the dataset as it is now."""
    if run.is_live:
        raise InputError("A live solution is not repeated: the next takes its place.", "Start a run of the dataset.")
    span: dict[str, Any] = {"start": run.span_start, "end": run.span_end}
    return start_run(run.dataset, run.options, run.day, send=send, within_quota=within_quota, **span)


def plan(run: PredictionRun, notes: Sequence[str] = ()) -> None:
    """Record what the run uses, and queue a task for each session. The `notes` tell what a download did not get."""
    dataset = run.dataset
    interval = interval_of(run)

    # A refused file is often the reason why something is missing, so the plan's error quotes these.
    refusals = dataset.files.filter(kind="refused").values_list("error", flat=True)
    run.warnings = [*notes, *(note_if(NO_DATA in error, error) for error in refusals[:_MOST_REFUSALS])]
    sessions: list[completeness.Interval | None] = [None]
    if not selection.is_models_alone(dataset):
        sessions = engine_sessions.plan(day_spans(dataset, interval), run.warnings)

        # A session reads only the weather near it, so the engine cannot tell of the rest.
        # A run of zenith delays has the single session None, and reads what is near its interval.
        session_ends = [time for session in sessions if session for time in session]
        span = (min(session_ends), max(session_ends)) if session_ends else interval
        if span:
            findings = selection.unread_weather_findings(dataset, span)
            run.warnings += [str(finding) for finding in findings]

    files = selection.usable_files(dataset)
    run.inputs = describe_files(selection.with_neighbours(files, interval) if interval else files)
    run.corrections = selection.corrections(dataset)
    run.simulated = dataset.simulated
    run.notes = only_notes(run.warnings)
    run.save(update_fields=["inputs", "corrections", "warnings", "notes", "simulated"])

    tasks = [Task(run=run, kind=Task.Kind.WINDOW, window=session) for session in sessions]
    Task.objects.bulk_create(tasks)


def start_study(
    kind: str,
    owner: User,
    options: Mapping[str, Any],
    dataset: Dataset | None = None,
    run: PredictionRun | None = None,
    send: bool = True,
) -> Study:
    """Queue a study. With no run given, it takes the dataset's latest.

    Raises InputError, and queues nothing, if the data cannot support it.
    """
    definition = STUDIES[kind]
    choices = definition.choices.parse(options)
    quotas.check_new_job(owner)

    interval = None
    if run:
        if run.status != Status.DONE:
            raise InputError(f"Run {run.pk} is {run.status}.", "Choose one that is done.")
        dataset = run.dataset
        interval = interval_of(run)
    if definition.needs_data and not dataset:
        raise InputError(f"The {kind} study needs a dataset.", "Give a dataset, or one of its runs.")

    study = Study(kind=kind, owner=owner, options=choices.as_dict(), dataset=dataset, run=run)
    if dataset:
        files = selection.usable_files(dataset, interval)

        # Refuse at once what is bound to fail: first by the catalog, then by the files' contents.
        definition.check(choices, selection.spans(files))
        corrections = selection.corrections(dataset)
        if definition.probe and files.count() <= _MOST_PROBED:
            definition.probe(choices, selection.inputs(files, corrections))

        study.run = run or dataset.runs.filter(status=Status.DONE, live_until=None).first()
        study.inputs = describe_files(files)
        study.corrections = corrections
        study.simulated = dataset.simulated

    with transaction.atomic():
        study.save()
        Task.objects.create(study=study, kind=Task.Kind.STUDY)
        if send:
            transaction.on_commit(broker.send_due)
    return study


def end(job: AnyJob, status: Status, **fields: Any) -> bool:
    """Give the job its last status, and these further fields. False if it had already ended."""
    fields["status"] = status
    fields.setdefault("stage", status.label)
    fields["finished"] = timezone.now()
    if status == Status.DONE:
        fields["progress"] = 1.0

    with transaction.atomic():
        rows_changed = job.if_active().update(**fields)
        job.tasks.all().delete()  # so a worker that still holds one can store nothing
        if rows_changed and isinstance(job, Fetch | PredictionRun):
            _pass_on_to_exports(job, fields)
    return rows_changed > 0


def _pass_on_to_exports(job: Fetch | PredictionRun, ending: Mapping[str, Any]) -> None:
    """Move on the exports that wait for a job which has just ended: from the download to its run, and on to writing."""
    for export in job.exports.filter(status=Status.QUEUED, after__isnull=False):
        if ending["status"] != Status.DONE:
            cause = ending.get("error") or "It was cancelled."
            end(export, Status.FAILED, error=f"{job}, which this export needs, did not finish. {cause}")
        elif isinstance(job, Fetch):
            export.if_active().update(run=ending["run"], dataset=None, stage="Waiting for the run")
        else:
            export.if_active().update(simulated=job.simulated, stage="Waiting for a worker")
            Task.objects.create(export=export, kind=Task.Kind.EXPORT)


def cancel(job: AnyJob) -> None:
    """Cancel a job. One that has already ended stays as it is."""
    was_active = end(job, Status.CANCELLED)
    job.refresh_from_db()
    if was_active and isinstance(job, Export) and job.awaited:  # it was started for this export alone
        cancel(job.awaited)


def pin(run: PredictionRun, pinned: bool = True) -> None:
    """Have `/delay/` answer from this run ahead of its owner's others, or take the pin off."""
    if pinned and run.status != Status.DONE:
        raise InputError(f"Run {run.pk} is {run.status}, so it cannot answer.", "Pin one that is done.")
    run.pinned = pinned
    run.save(update_fields=["pinned"])


def runs_before(dataset: Dataset, start: float) -> QuerySet[PredictionRun]:
    """The finished full runs whose data end by this GPS time, the latest first."""
    finished = dataset.runs.filter(status=Status.DONE, live_until=None)
    return finished.filter(end__lte=to_datetime(start + _END_MARGIN_S)).order_by("-end", "-pk")


def day_interval(day: date | None) -> completeness.Interval | None:
    """The start and the end of a GPS day, in GPS seconds."""
    if day is None:
        return None
    start = from_calendar(day.year, day.month, day.day)
    return start, start + DAY


def interval_of(run: PredictionRun) -> completeness.Interval | None:
    """The day or the span that a run was asked for, in GPS seconds; None for a run of the whole dataset."""
    if run.span_start and run.span_end:
        return from_datetime(run.span_start), from_datetime(run.span_end)
    return day_interval(run.day)


def day_spans(dataset: Dataset, day: completeness.Interval | None) -> list[completeness.Span]:
    """The spans of the files that bear on the day or the longer span, with the observations cut to it."""
    spans = selection.spans(selection.usable_files(dataset, day))
    if day is None:
        return spans
    return [_cut_to_day(span, day) for span in spans]


def _cut_to_day(span: completeness.Span, day: completeness.Interval) -> completeness.Span:
    # Orbits, clocks and weather keep their margins, which interpolation needs.
    if span.kind != "observations":
        return span

    day_start, day_end = day
    last_second = day_end - 1  # midnight belongs to the next day
    return span._replace(first=max(span.first, day_start), last=min(span.last, last_second))


def describe_files(files: QuerySet[DataFile]) -> list[dict[str, Any]]:
    """The files as a job records them in `inputs`."""
    entries = []
    of_upload = ("upload__hints", "upload__origin", "upload__recorded_from")
    rows = files.values_list("name", "kind", "sha256", "first", "last", *of_upload)
    for name, kind, digest, first, last, upload_hints, origin, recorded_from in rows:
        hints_for_all = upload_hints.get("", {})
        hints_for_file = upload_hints.get(PurePosixPath(name).name, {})
        entries.append({"name": name, "kind": kind, "sha256": digest, "hints": hints_for_all | hints_for_file})
        entries[-1] |= {"first": _iso(first), "last": _iso(last)}
        if recorded_from:
            entries[-1]["recorded"] = recorded_from
        if origin:
            entries[-1] |= {"source": origin["title"], "credit": origin["credit"], "address": origin["address"]}
    return entries


def _iso(moment: datetime | None) -> str | None:
    return moment.isoformat().replace("+00:00", "Z") if moment else None


def span_of_entry(entry: Mapping[str, Any]) -> completeness.Interval | None:
    """The GPS times of the first and last record of a file in a job's `inputs`, if it has any and they are recorded."""
    if not entry.get("first"):
        return None
    first, last = (round(from_datetime(datetime.fromisoformat(entry[key])), 3) for key in ("first", "last"))
    return first, last


def own_inputs(job: PredictionRun | Study) -> list[dict[str, Any]]:
    """The entries of a job's `inputs`, without the neighbouring days' files, which a run can do without."""
    interval = interval_of(job) if isinstance(job, PredictionRun) else None
    if interval is None:
        return job.inputs

    def is_neighbours(entry: Mapping[str, Any]) -> bool:
        span = span_of_entry(entry)
        return span is not None and selection.is_neighbours(entry["kind"], span, interval)

    return [entry for entry in job.inputs if not is_neighbours(entry)]


def recorded_files(job: PredictionRun | Study) -> QuerySet[DataFile]:
    """The files that the job was started with, whatever has been added since."""
    assert job.dataset

    # By hash, since a file gets a new row whenever it is given hints.
    files = selection.usable_files(job.dataset).filter(sha256__in=[entry["sha256"] for entry in job.inputs])
    present = set(files.values_list("sha256", flat=True))

    for entry in own_inputs(job):
        if entry["sha256"] not in present:
            raise InputError(
                "The file was removed from the dataset while the job was waiting.",
                "Start it again.",
                file=entry["name"],
            )
    return files
