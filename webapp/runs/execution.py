"""Do one task. The local pool, Celery's workers and the commands all come here."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from django.conf import settings
from django.db import InterfaceError, OperationalError

from engine.core.errors import InputError
from engine.core.memory import reuse_freed_memory
from engine.core.threads import limit_threads
from engine.pipeline.progress import Progress
from engine.pipeline.sessions import left_out
from webapp import disk
from webapp.catalog.bulk import plain
from webapp.catalog.storage_errors import storage_error
from webapp.runs import jobs
from webapp.runs.models import ACTIVE, AnyJob, Status, Task
from webapp.runs.queue import broker, turns
from webapp.runs.queue.leases import Lease, LostLeaseError, WorkerLimitError, over_time
from webapp.runs.steps.export import write_export
from webapp.runs.steps.fetch import download, fetch_missing_files
from webapp.runs.steps.join import join_sessions
from webapp.runs.steps.live import process_live
from webapp.runs.steps.position import position_rover
from webapp.runs.steps.session import is_one_of_several_sessions, process_session, record_outcome
from webapp.runs.steps.study import run_study
from webapp.runs.steps.subtask import do_subtask

_STEPS: dict[str, Callable[[Lease], None]] = {
    Task.Kind.FETCH: fetch_missing_files,
    Task.Kind.FETCH_ALL: fetch_missing_files,
    Task.Kind.DOWNLOAD: download,
    Task.Kind.WINDOW: process_session,
    Task.Kind.PIECE: do_subtask,
    Task.Kind.JOIN: join_sessions,
    Task.Kind.LIVE: process_live,
    Task.Kind.STUDY: run_study,
    Task.Kind.EXPORT: write_export,
    Task.Kind.POSITION: position_rover,
}
_MOST_ERROR_CHARACTERS = 4000
_POLL_S = 0.2
_log = logging.getLogger("tropnet.task")


def execute(task_id: int, listen: Progress | None = None) -> None:
    """Do the task if it is due. An error in it fails its job or leaves out its day, and is not raised."""
    disk.keep_reserve()
    if lease := Lease.take(task_id):
        lease.listen = listen
        _execute_leased(lease)


def execute_next() -> None:
    """Do the most urgent task, if any is due. Other idle workers are first told of those that remain."""
    disk.keep_reserve()
    if lease := turns.take_next():
        broker.send_due()
        _execute_leased(lease)


def _execute_leased(lease: Lease) -> None:
    reuse_freed_memory()
    if settings.THREADS:
        limit_threads(settings.THREADS)

    started = time.perf_counter()
    try:
        _do_step(lease)
    except LostLeaseError:
        pass  # the job was cancelled, or is another worker's by now
    except (OperationalError, InterfaceError) as error:
        if not disk.is_disk_full(error):
            raise  # the database is away: the lease lapses, and the task is tried again
        _record_failure(lease, error)
    except Exception as error:
        _record_failure(lease, error)
    except BaseException:
        lease.give_back()  # the worker is being stopped
        raise

    _log_task(lease.task, elapsed_s=time.perf_counter() - started)


def finish(job: AnyJob, listen: Progress | None = None) -> None:
    """Do the job's tasks in this process, and wait for any that a worker has taken."""
    # A task may queue further ones, so look again until none is left.
    while True:
        task_ids = list(job.tasks.filter(status__in=ACTIVE).values_list("pk", flat=True))
        if not task_ids:
            break

        for task_id in task_ids:
            execute(task_id, listen)
        if job.tasks.filter(status=Status.RUNNING).exists():
            time.sleep(_POLL_S)

    job.refresh_from_db()


def _do_step(lease: Lease) -> None:
    # A task that kills its worker leaves no error behind. Only the count of its tries shows it.
    if lease.task.attempts > settings.ATTEMPTS:
        raise WorkerLimitError(
            f"The worker died on each of {settings.ATTEMPTS} tries, most likely for lack of memory.",
            "Give it more memory, or process fewer stations at once.",
        )

    step = _STEPS[lease.task.kind]
    with lease.kept(when_hung=lambda: _record_failure(lease, over_time())):
        step(lease)


def _record_failure(lease: Lease, error: Exception) -> None:
    """Record a task's failure. A day that fails is left out, and the others go on. Any other task fails its job."""
    task = lease.task
    message = plain(_explain(error), most=_MOST_ERROR_CHARACTERS)
    lies_in_the_data = isinstance(error, InputError) and not isinstance(error, WorkerLimitError)

    with suppress(LostLeaseError), lease.committing():
        if not isinstance(error, InputError):
            _log.error("A task failed.", exc_info=error)
        if task.kind == Task.Kind.PIECE:
            return  # its session's worker finds no outcome, and does it again
        if task.run and not lies_in_the_data:
            task.run.if_active().update(interrupted=True)

        if is_one_of_several_sessions(task):
            record_outcome(task, error=left_out(task.session, message))
        else:
            jobs.end(task.job, Status.FAILED, error=message)


def _explain(error: Exception) -> str:
    """The cause and the remedy, for the user. The server's paths and the traceback stay in the log."""
    if explained := storage_error(error):
        return str(explained)
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The worker ran out of memory. Give it more, or process fewer stations at once."

    error_name = type(error).__name__
    if isinstance(error, OSError):
        return (
            f"A file could not be read or written ({error.strerror or error_name}). "
            "Check the storage and its free space, then repeat the run."
        )
    return f"TropNet met a fault of its own ({error_name}). The details are in the server's log; please report them."


def _log_task(task: Task, elapsed_s: float) -> None:
    fields = {
        "task": task.pk,
        "kind": task.kind,
        "job": str(task.job),
        "s": round(elapsed_s, 1),
    }
    if task.step:
        fields["step"] = task.step
    _log.info("task", extra={"fields": fields})
