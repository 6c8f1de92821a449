"""Do one task. The local pool, Celery's workers and the commands all call `execute`."""

import logging
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import InterfaceError, OperationalError

from engine import __version__
from engine.core.array_file import write_archive
from engine.core.errors import InputError
from engine.core.threads import limit_threads
from engine.pipeline import job as pipeline
from engine.pipeline.options import Options
from engine.pipeline.result import StoredPart
from engine.studies import STUDIES, Material
from webapp.catalog import selection
from webapp.catalog.bulk import plain
from webapp.catalog.importing import storing
from webapp.runs import jobs, results
from webapp.runs.models import ACTIVE, PredictionRun, Status, Study, Task
from webapp.runs.queue.leases import Lease, LostLeaseError
from webapp.runs.steps import publishing
from webapp.sources import archives

_log = logging.getLogger("tropnet.task")


def execute(task_id: int, listen: pipeline.Progress | None = None) -> None:
    if not (lease := Lease.take(task_id)):
        return
    task, started = lease.task, time.perf_counter()
    lease.listen = listen
    if settings.THREADS:
        limit_threads(settings.THREADS)
    try:
        if task.attempts > settings.ATTEMPTS:
            raise InputError(
                f"The worker died on each of {settings.ATTEMPTS} tries, most likely for lack of memory.",
                "Give it more memory, or process fewer stations at once.",
            )
        with lease.kept():
            _STEPS[task.kind](lease)
    except LostLeaseError:
        pass
    except (OperationalError, InterfaceError):
        raise  # the database is away: the lease lapses, and the task is tried again
    except Exception as error:
        with suppress(LostLeaseError), lease.committing():
            jobs.end(task.job, Status.FAILED, error=plain(_explained(error), 4000))
    except BaseException:
        lease.give_back()
        raise
    _log.info(
        "task",
        extra={
            "fields": {
                "task": task.pk,
                "kind": task.kind,
                "job": str(task.job),
                "s": round(time.perf_counter() - started, 1),
            }
        },
    )


def finish(job: PredictionRun | Study, listen: pipeline.Progress | None = None) -> None:
    """Do the job's tasks in this process, and wait for any that a worker has taken."""
    while task_ids := list(job.tasks.filter(status__in=ACTIVE).values_list("pk", flat=True)):
        for task_id in task_ids:
            execute(task_id, listen)
        if job.tasks.filter(status=Status.RUNNING).exists():
            time.sleep(0.2)
    job.refresh_from_db()


def _explained(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    _log.exception("A task failed.")
    if isinstance(error, MemoryError):
        return "The worker ran out of memory. Give it more, or process fewer stations at once."
    if isinstance(error, OSError):
        return (
            f"A file could not be read or written ({error.strerror or type(error).__name__}). "
            "Check the storage and its free space, then repeat the run."
        )
    return (
        f"TropNet met a fault of its own ({type(error).__name__}). The details are in the server's log; "
        "please report them."
    )


def _fetch(lease: Lease) -> None:
    run = lease.task.run
    assert run
    lease.report("Downloading orbits", 0.0)
    archives.complete(run.dataset, jobs.day_window(run.day))
    with lease.committing():
        jobs.plan(run)
        lease.task.delete()


def _window(lease: Lease) -> None:
    task, run = lease.task, lease.task.run
    assert run
    window = tuple(task.window) if task.window else None
    options = Options.parse(run.options)
    files = jobs.recorded_files(run)
    inputs = selection.inputs(selection.near(files, window) if window else files, run.corrections)
    if inputs.delays and (day := jobs.day_window(run.day)) and not window:
        inputs.delays = inputs.delays[(inputs.delays.time >= day[0]) & (inputs.delays.time <= day[1] + 60)] or None
    alone = run.tasks.count() == 1
    try:
        part = pipeline.run_window(inputs, options, window, lease.report)
    except InputError as error:
        if alone:
            raise InputError(
                error.cause, " ".join([error.remedy, *inputs.warnings[:3]]), file=error.file, line=error.line
            ) from error
        return _window_done(lease, error=plain(pipeline.left_out(window, error)))
    part.findings.warnings[:0] = inputs.warnings
    if alone:
        return publishing.publish(lease, pipeline.join([part], options, run.simulated, run.warnings))
    with storing() as store, tempfile.TemporaryFile() as file:
        part.save(file)
        return _window_done(lease, part=store(f"{run.dataset.folder}/parts/{task.lease}", file))


def _window_done(lease: Lease, **fields: str) -> None:
    tasks = lease.task.job.tasks
    with lease.committing():
        tasks.filter(pk=lease.task.pk).update(**fields)
        if not tasks.filter(status__in=ACTIVE).exists():
            tasks.create(kind=Task.Kind.JOIN)


def _join(lease: Lease) -> None:
    run = lease.task.run
    assert run
    lease.report("Joining the days", 0.0)
    windows = list(run.tasks.filter(kind=Task.Kind.WINDOW))
    failures = [task.error for task in windows if task.error]
    with ExitStack() as stack:
        parts = [StoredPart(stack.enter_context(default_storage.open(task.part.name))) for task in windows if task.part]
        if not parts:
            raise InputError("No day could be solved.", failures[0] if failures else "")
        publishing.publish(
            lease, pipeline.join(parts, Options.parse(run.options), run.simulated, run.warnings + failures)
        )


def _study(lease: Lease) -> None:
    study = lease.task.study
    assert study
    kind, material = STUDIES[study.kind], Material()
    if study.dataset:
        files = jobs.recorded_files(study)
        material.inputs = selection.inputs(files, study.corrections)
        material.every_epoch = lambda: selection.inputs(files, study.corrections, every_epoch=True)
    if study.run:
        material.result = results.result_of(study.run)
        material.options = Options.parse(study.run.options)
    outcome = kind.run(kind.choices.parse(study.options), material, lease.report)
    with storing() as store, tempfile.TemporaryFile() as file:
        write_archive(file, [("files", outcome.files), ("model", outcome.model)])
        folder = study.dataset.folder if study.dataset else "datasets/none"
        name = store(f"{folder}/studies/{lease.task.lease}", file) if outcome.files else ""
        with lease.committing():
            findings = outcome.findings | {"files": list(outcome.files)}
            jobs.end(
                study,
                Status.DONE,
                findings=findings,
                warnings=outcome.warnings,
                arrays=name,
                engine_version=__version__,
            )


_STEPS: dict[str, Callable[[Lease], None]] = {
    Task.Kind.FETCH: _fetch,
    Task.Kind.WINDOW: _window,
    Task.Kind.JOIN: _join,
    Task.Kind.STUDY: _study,
}
