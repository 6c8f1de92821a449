"""Process one session of a run. Sessions are independent, so they spread over the workers."""

import tempfile

from engine import __version__
from engine.core.errors import InputError
from engine.core.notes import from_plain_lists
from engine.core.subtasks import using_workers
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs
from engine.network.earlier_coordinates import EarlierCoordinates
from engine.pipeline.job import join, run_session
from engine.pipeline.model_alone import model_result, model_session
from engine.pipeline.options import Options
from engine.pipeline.progress import Progress
from engine.pipeline.result import SessionResult
from webapp.catalog import selection
from webapp.catalog.importing import storing
from webapp.runs import jobs
from webapp.runs.models import ACTIVE, PredictionRun, Task
from webapp.runs.queue.leases import Lease, WorkerLimitError
from webapp.runs.queue.workers import workers_for
from webapp.runs.steps.coordinates import coordinates_before
from webapp.runs.steps.publishing import discard_preview, publish, publish_preview

_WARNINGS_IN_REMEDY = 3


def process_session(lease: Lease) -> None:
    """Solve a session.

    The only session of a run publishes a preview and then the result. One of several stores its part, for the join.
    """
    try:
        _process_session(lease)
    finally:
        discard_preview(lease)


def _process_session(lease: Lease) -> None:
    run = lease.task.run
    assert run
    session = lease.task.session
    options = Options.parse(run.options)
    inputs = _read_inputs(run, session)
    is_only_session = not is_one_of_several_sessions(lease.task)

    # One of several sessions cannot wait for the earlier ones. The join solves it again if their coordinates would
    # help.
    earlier = coordinates_before(run, session[0]) if session and is_only_session else {}

    # A run of zenith delays has no session, and is cut to its day or its span.
    span = None if session else jobs.interval_of(run)

    if all(entry["kind"] not in selection.STATION_KINDS for entry in run.inputs):
        _process_models(lease, inputs, options, span)
        return

    def publish_map(preview: SessionResult) -> None:
        publish_preview(lease, join([preview], options, simulated=run.simulated, warnings=[]))

    show_preview = publish_map if is_only_session else None
    try:
        with using_workers(workers_for(lease)):
            part = run_session(inputs, options, session, lease.report, earlier, None, span, show_preview)
    except InputError as error:
        if is_only_session and not isinstance(error, WorkerLimitError):
            raise _with_warnings(error, inputs.warnings) from error
        raise

    # The warnings about the files go before those about the solution.
    part.report.warnings[:0] = inputs.warnings

    if is_only_session:
        warnings = from_plain_lists(run.warnings, run.notes)
        result = join([part], options, simulated=run.simulated, warnings=warnings, earlier=earlier)
        publish(lease, result)
        return

    with storing() as store, tempfile.TemporaryFile() as file:
        part.save(file)
        stored_name = store(f"{run.dataset.folder}/parts/{lease.task.lease}", file)
        with lease.committing():
            record_outcome(lease.task, part=stored_name)


def _process_models(lease: Lease, inputs: Inputs, options: Options, span: Interval | None) -> None:
    """Publish the run of a dataset that has weather models alone."""
    run = lease.task.run
    assert run
    try:
        part = model_session(inputs, options, span)
    except InputError as error:
        raise _with_warnings(error, inputs.warnings) from error
    warnings = [*from_plain_lists(run.warnings, run.notes), *inputs.warnings]
    publish(lease, model_result(part, options, run.simulated, warnings))


def solve_again(
    run: PredictionRun,
    session: Interval | None,
    earlier: EarlierCoordinates,
    progress: Progress,
) -> SessionResult:
    """Solve a session again, now with the coordinates of those before it."""
    inputs = _read_inputs(run, session)
    part = run_session(inputs, Options.parse(run.options), session, progress, earlier)
    part.report.warnings[:0] = inputs.warnings
    return part


def is_one_of_several_sessions(task: Task) -> bool:
    return task.kind == Task.Kind.WINDOW and task.job.tasks.filter(kind=Task.Kind.WINDOW).count() > 1


def record_outcome(task: Task, *, part: str = "", error: str = "") -> None:
    """Record the name of a session's stored part, or why there is none.

    Call this while committing. The last session queues the join.
    """
    tasks = task.job.tasks
    tasks.filter(pk=task.pk).update(part=part, error=error, engine_version=__version__)
    tasks.filter(parent=task).delete()

    was_last = not tasks.filter(status__in=ACTIVE).exclude(kind=Task.Kind.PIECE).exists()
    if was_last:
        tasks.create(kind=Task.Kind.JOIN)


def _read_inputs(run: PredictionRun, session: Interval | None) -> Inputs:
    """Read the run's files that cover the session. A run of zenith delays has no session, and uses its span."""
    interval = session or jobs.interval_of(run)
    return selection.inputs(jobs.recorded_files(run), run.corrections, interval=interval)


def _with_warnings(error: InputError, warnings: list[str]) -> InputError:
    """Add the files' warnings to an error.

    A failed run shows only its error, and a warning often holds the real cause.
    """
    remedy = " ".join([error.remedy, *warnings[:_WARNINGS_IN_REMEDY]])
    return InputError(error.cause, remedy, file=error.file, line=error.line)
