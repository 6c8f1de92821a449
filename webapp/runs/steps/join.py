"""The last step of a run with several sessions: make one result of their parts."""

from contextlib import ExitStack

from django.core.files.storage import default_storage

from engine import __version__
from engine.core.errors import InputError
from engine.geodesy.time import to_iso
from engine.pipeline.job import join
from engine.pipeline.options import Options
from engine.pipeline.result import StoredSessionResult
from webapp.runs.models import Task
from webapp.runs.queue.leases import Lease
from webapp.runs.steps.publishing import publish


def join_sessions(lease: Lease) -> None:
    """Publish the sessions that were solved, with a warning for each that was not."""
    run = lease.task.run
    assert run
    lease.report("Joining the days", 0.0)

    session_tasks = run.tasks.filter(kind=Task.Kind.WINDOW)
    in_time_order = sorted(session_tasks, key=lambda task: task.window)

    # A result names one engine version, so sessions from before an upgrade are processed again.
    outdated = [task for task in in_time_order if task.engine_version != __version__]
    if outdated:
        _queue_again(lease, outdated)
        return

    part_names = [task.part.name for task in in_time_order if task.part]
    failures = [task.error for task in in_time_order if task.error]
    if not part_names:
        raise InputError("No day could be solved.", failures[0] if failures else "")

    run.left_out = [_describe_loss(task) for task in in_time_order if task.error]

    # The files stay open until the result is stored, which reads one session's field at a time.
    with ExitStack() as open_files:
        parts = []
        for name in part_names:
            file = open_files.enter_context(default_storage.open(name))
            parts.append(StoredSessionResult(file))

        options = Options.parse(run.options)
        result = join(parts, options, simulated=run.simulated, warnings=run.warnings + failures)
        publish(lease, result)


def _describe_loss(task: Task) -> dict[str, str]:
    start, end = task.window
    return {"start": to_iso(start), "end": to_iso(end), "error": task.error}


def _queue_again(lease: Lease, session_tasks: list[Task]) -> None:
    """Put new tasks in place of these and of the join. The last of them to end queues a new join."""
    with lease.committing():
        for task in session_tasks:
            Task.objects.create(run=lease.task.run, kind=Task.Kind.WINDOW, window=task.window)
            task.delete()  # and its part with it
        lease.task.delete()
