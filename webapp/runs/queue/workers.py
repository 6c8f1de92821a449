"""Queue a large session's subtasks as tasks, for the workers that have nothing else to do.

A subtask is a row of the one queue, with the name of its step. It has a lease like any other task, and goes last.

The session's worker queues subtasks from the back of the list, a few at a time, and meanwhile runs those at the front.
So those stations never leave it, and a helper's stations stay in the helper's payloads from one step to the next. At
the end it takes the due subtasks from the queue, and it repeats any that failed. It therefore never depends on
another worker, and the result and the errors are the same as with one worker.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from pickle import PicklingError
from typing import Any

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import transaction

from engine.core.subtasks import Step, Workers
from webapp.catalog.importing import storing
from webapp.runs.models import Status, Task
from webapp.runs.queue import broker, payloads
from webapp.runs.queue.leases import Lease, LostLeaseError, due

_POLL_S = 0.02
#: Administrators' log filters know the logger by this name.
_log = logging.getLogger("tropnet.crew")


def workers_for(lease: Lease) -> Workers | None:
    """Return the workers that can share a session. Without Celery there are none, as one worker uses all cores."""
    if not settings.CELERY_BROKER_URL:
        return None

    def share(work: Callable[[Any], Any], subtasks: Sequence[Any]) -> Generator[tuple[int, Any] | None, None, None]:
        # Only a named step can be queued. While whole tasks wait, no worker is free for it.
        if isinstance(work, Step) and not due().exclude(kind=Task.Kind.PIECE).exists():
            shared = _SharedStep(lease, work, subtasks)
            try:
                if shared.store_arguments():
                    yield from shared.outcomes()
                    return
            finally:
                with suppress(LostLeaseError):  # the subtasks are then another worker's to clear
                    shared.clear()

        yield from enumerate(map(work, subtasks))

    return share


class _SharedStep:
    """The subtasks of one step, as the session's worker sees them."""

    def __init__(self, lease: Lease, step: Step, subtasks: Sequence[Any]) -> None:
        assert lease.task.run
        self._lease = lease
        self._step = step
        self._subtasks = subtasks
        self._folder = lease.task.run.dataset.folder
        self._tasks = Task.objects.filter(parent=lease.task)
        #: The numbers of the subtasks that are not queued, and of the queued ones by their tasks' ids.
        self._unqueued = deque(range(len(subtasks)))
        self._queued: dict[int, int] = {}

    def store_arguments(self) -> bool:
        """Store the arguments that all subtasks share. Returns False if they are not plain data."""
        self.clear()  # a worker that died on this session may have left subtasks
        try:
            with storing() as store:
                content = (self._step.arguments, self._step.keywords)
                name = payloads.pack(content, self._folder, store, data_only=True)
                with self._lease.changing(given=name):
                    pass
        except PicklingError:
            _log.exception("The step %r cannot be shared, so one worker does it.", self._step.name)
            return False
        return True

    def clear(self) -> None:
        """Delete the shared arguments and the subtasks, except those whose outcomes a later step may refer to."""
        name = Task.objects.filter(pk=self._lease.task.pk).values_list("given", flat=True).first()
        with self._lease.changing(given=""):
            outcomes = self._tasks.values_list("pk", "part")
            self._tasks.exclude(pk__in=[pk for pk, part in outcomes if payloads.is_referenced(part)]).delete()
        if name:
            default_storage.delete(name)

    def outcomes(self) -> Iterator[tuple[int, Any] | None]:
        """Yield each subtask's number and outcome, and None while only other workers have subtasks."""
        while self._unqueued or self._queued:
            tasks = list(self._tasks.filter(pk__in=self._queued))
            if len(tasks) != len(self._queued):
                raise LostLeaseError

            # Queue one more subtask than the helpers took, so that the queue grows with their number.
            waiting_count = sum(task.status == Status.QUEUED for task in tasks)
            wanted_count = max(len(tasks) - waiting_count, 1) + 1
            for _ in range(min(wanted_count - waiting_count, len(self._unqueued) - 1)):
                self._queue(self._unqueued.pop())

            for task in tasks:
                if task.status == Status.DONE:
                    yield self._collect(task)

            number = self._unqueued.popleft() if self._unqueued else self._take_due()
            if number is not None:
                yield number, self._step(self._subtasks[number])
            elif self._queued:
                time.sleep(_POLL_S)
                yield None

    def _queue(self, number: int) -> None:
        parent = self._lease.task
        with storing() as store:
            name = payloads.pack(self._subtasks[number], self._folder, store, data_only=True)
            with self._lease.changing():
                task = self._tasks.create(
                    run=parent.run, kind=Task.Kind.PIECE, parent=parent, step=self._step.name, given=name
                )
                transaction.on_commit(broker.send_due)
        self._queued[task.pk] = number

    def _collect(self, task: Task) -> tuple[int, Any]:
        """Read the outcome of a helper's subtask, or do the subtask here if it has none."""
        number = self._queued.pop(task.pk)
        outcome = None
        if task.part.name:
            try:
                outcome = payloads.unpack(task.part.name)
            except (OSError, payloads.ForeignPayloadError):
                _log.warning("The outcome of a subtask cannot be used, so the subtask is done again.", exc_info=True)

        row = self._tasks.filter(pk=task.pk)
        if payloads.is_referenced(task.part.name):
            row.update(given="")
            default_storage.delete(task.given.name)
        else:
            row.delete()
        return number, self._step(self._subtasks[number]) if outcome is None else outcome

    def _take_due(self) -> int | None:
        """Take a queued subtask that no worker holds, and return its number."""
        for task_id in due().filter(pk__in=self._queued).values_list("pk", flat=True).reverse():
            if Lease.take(task_id):
                self._tasks.filter(pk=task_id).delete()
                return self._queued.pop(task_id)
        return None
