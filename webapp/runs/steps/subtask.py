"""Run one subtask of a session that another worker is solving."""

import threading
from functools import lru_cache

from engine.core.subtasks import Step
from webapp.catalog.importing import storing
from webapp.runs.models import Task
from webapp.runs.queue import payloads
from webapp.runs.queue.leases import Lease, LostLeaseError

#: The data that a step's subtasks share can fill hundreds of megabytes. They are cached this long for the next one.
_KEPT_S = 60.0
_timer: threading.Timer | None = None


def do_subtask(lease: Lease) -> None:
    """Run the task's named step on its items, and store the outcomes for the session's worker."""
    task = lease.task
    assert task.run
    shared_name = Task.objects.filter(pieces=task).values_list("given", flat=True).first()
    if not shared_name:
        raise LostLeaseError  # the step is over

    step = _shared_step(task.step, shared_name)
    _forget_when_idle()
    outcome = step(payloads.unpack(str(task.given)))

    with storing() as store:
        name = payloads.pack(outcome, task.run.dataset.folder, store, data_only=True)
        with lease.committing():
            Task.objects.filter(pk=task.pk).update(part=name)


@lru_cache(maxsize=1)
def _shared_step(step_name: str, payload_name: str) -> Step:
    _shared_step.cache_clear()  # free the previous step's data before these are read
    arguments, keywords = payloads.unpack(payload_name)
    return Step(step_name, arguments, keywords)


def _forget_when_idle() -> None:
    """Clear the cache of shared data after `_KEPT_S`. Each subtask restarts the timer."""
    global _timer
    if _timer:
        _timer.cancel()
    _timer = threading.Timer(_KEPT_S, _shared_step.cache_clear)
    _timer.daemon = True
    _timer.start()
