"""Join the parts of a run with several sessions into one result."""

import logging
import tempfile
from contextlib import ExitStack

from django.core.files.storage import default_storage
from django.db import InterfaceError, OperationalError

from engine import __version__
from engine.core.errors import InputError
from engine.core.notes import from_plain_lists
from engine.geodesy.time import to_iso
from engine.network.earlier_coordinates import EarlierCoordinates, would_gain
from engine.pipeline.job import carry_coordinates, join, solved_stations
from engine.pipeline.options import Options
from engine.pipeline.result import StoredSessionResult
from webapp.disk import is_disk_full
from webapp.runs.models import Task
from webapp.runs.queue.leases import Lease, LostLeaseError
from webapp.runs.steps.coordinates import coordinates_before
from webapp.runs.steps.publishing import publish
from webapp.runs.steps.session import solve_again

_log = logging.getLogger("tropnet.task")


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

    solved = [task for task in in_time_order if task.part]
    failures = [task.error for task in in_time_order if task.error]
    if not solved:
        raise InputError("No day could be solved.", failures[0] if failures else "")

    run.left_out = [_describe_loss(task) for task in in_time_order if task.error]

    # The files stay open until the result is stored, which reads one session's field at a time.
    with ExitStack() as open_files:

        def best_part(number: int, coordinates: EarlierCoordinates) -> StoredSessionResult:
            """Open the session's stored part, or solve the session again if earlier coordinates would improve it."""
            task = solved[number]
            part = StoredSessionResult(open_files.enter_context(default_storage.open(task.part.name)))
            if would_gain(solved_stations(part.report), coordinates):
                return _with_coordinates(lease, task, coordinates, open_files) or part
            return part

        earlier = coordinates_before(run, start=solved[0].window[0])
        parts = carry_coordinates(len(solved), best_part, earlier)

        options = Options.parse(run.options)
        warnings = from_plain_lists(run.warnings, run.notes) + failures
        result = join(parts, options, simulated=run.simulated, warnings=warnings, earlier=earlier)
        publish(lease, result)


def _with_coordinates(
    lease: Lease,
    task: Task,
    coordinates: EarlierCoordinates,
    open_files: ExitStack,
) -> StoredSessionResult | None:
    """Solve the task's short session again, and keep it in a temporary file.

    Returns None if that fails. The first solution then stands, since the second would only have improved it.
    """
    assert task.run
    try:
        part = solve_again(task.run, task.session, coordinates, lambda *_: lease.report("Joining the days", 0.0))
        file = open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
        part.save(file)
        file.seek(0)
        return StoredSessionResult(file)
    except (LostLeaseError, OperationalError, InterfaceError):
        raise  # these concern the whole task, which is cancelled or will be tried again
    except InputError:
        return None
    except Exception as error:
        if is_disk_full(error):
            raise  # a result must not depend on the room that was left
        _log.exception("A session's second solution failed, and its first is kept.")
        return None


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
