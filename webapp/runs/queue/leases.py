"""Let one worker at a time hold a task, and let another take over when its heartbeat stops."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection, transaction
from django.db.models import Avg, BooleanField, ExpressionWrapper, F, Q, QuerySet
from django.db.models.functions import Coalesce, Now

from engine.core.errors import InputError
from engine.pipeline.progress import Progress
from webapp.runs.models import Status, Task, Turn
from webapp.runs.models.tasks import Tasks

#: The time between heartbeats, which also carry the progress to the pages.
BEAT_S = 0.5
#: A job shows 100 % only when its result is stored.
_MOST_PROGRESS = 0.99


class LostLeaseError(Exception):
    """The job was cancelled or deleted, or another worker has the task."""


class WorkerLimitError(InputError):
    """The work met a limit of time or memory. The data are not at fault, and another try may succeed."""


def over_time() -> WorkerLimitError:
    """Make the error for a task that has passed the time limit."""
    return WorkerLimitError(
        f"The work passed the limit of {settings.LIMITS['run_minutes']} minutes.",
        "Process fewer stations at once, or raise TROPNET_MAX_RUN_MINUTES.",
    )


def due() -> Tasks:
    """Select the tasks that are queued or whose lease has expired, by the database's clock, which all machines share.

    Live solutions are listed first, and the others by age. `turns` decides which a free worker takes.
    """
    lapsed_before = Now() - timedelta(seconds=settings.LEASE_S)
    waiting = Q(status=Status.QUEUED)
    silent = Q(status=Status.RUNNING, heartbeat__lt=lapsed_before)
    is_live = ExpressionWrapper(Q(kind=Task.Kind.LIVE), BooleanField())
    return Task.objects.filter(waiting | silent).order_by(is_live.desc(), "id")


class Lease:
    """One worker's hold on one task. The task's row has the key of its latest lease, and no other lease counts."""

    def __init__(self, task: Task) -> None:
        self.task = task
        #: This is also told of the progress, for example a command's progress bar.
        self.listen: Progress | None = None
        self._stage = "Reading the files"
        self._share = 0.0
        self._is_lost = False
        self._deadline = time.monotonic() + 60 * settings.LIMITS["run_minutes"]

    @classmethod
    def take(cls, task_id: int) -> "Lease | None":
        """Take the lease on a task, or return None if it is not due.

        A message that comes twice finds the task held or gone.
        """
        # One statement both tests and takes, so of two workers only one gets its key into the row.
        key = uuid.uuid4()
        due().filter(pk=task_id).update(
            status=Status.RUNNING,
            lease=key,
            heartbeat=Now(),
            attempts=F("attempts") + 1,
            progress=0.0,
        )

        tasks = Task.objects.select_related("run__dataset", "study__dataset").with_user()
        task = tasks.filter(pk=task_id, lease=key).first()
        if task is None:
            return None

        if task.kind not in (Task.Kind.LIVE, Task.Kind.PIECE):
            turn = Turn(user_id=task.user_id, served=Now())
            Turn.objects.bulk_create([turn], update_conflicts=True, unique_fields=["user"], update_fields=["served"])
        return cls(task)

    def report(self, stage: str, share: float) -> None:
        """Take the engine's progress, and stop the work if it has lost its lease or passed its time limit."""
        self._stage = stage
        self._share = share
        if self.listen:
            self.listen(stage, share)

        if self._is_lost:
            raise LostLeaseError
        if time.monotonic() > self._deadline:
            raise over_time()

    @contextmanager
    def kept(self, when_hung: Callable[[], None] | None = None) -> Iterator[None]:
        """Keep renewing the lease in a separate thread, for as long as the block runs.

        Work that is past its time stops at its next report. If none comes within a lease's time, the work hangs: the
        thread then calls `when_hung`, and beats no more.
        """
        self._beat()

        stop = threading.Event()
        thread = threading.Thread(target=self._beat_until, args=[stop, when_hung], daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    @contextmanager
    def committing(self) -> Iterator[None]:
        """Open a transaction that marks the task as done. It happens only if the lease still holds."""
        with self.changing(status=Status.DONE, progress=1.0):
            yield

    @contextmanager
    def changing(self, **fields: object) -> Iterator[None]:
        """Open a transaction that gives the task these fields. It happens only if the lease still holds."""
        with transaction.atomic():
            # The lock on the job's row makes its tasks take turns, so exactly one finds that it is the last.
            locked_job = self.task.job.if_active().select_for_update().values_list("pk")
            if not list(locked_job):
                raise LostLeaseError

            was_held = self._if_held().update(heartbeat=Now(), **fields)
            if not was_held:
                raise LostLeaseError
            yield

    def give_back(self) -> None:
        """Queue the task again, when its worker is stopped on purpose. This try does not count."""
        with suppress(DatabaseError):  # the lease then lapses instead
            self._if_held().update(status=Status.QUEUED, lease=None, attempts=F("attempts") - 1)

    def _if_held(self) -> QuerySet[Task]:
        """Select the task's row, if this lease still holds."""
        return Task.objects.filter(pk=self.task.pk, lease=self.task.lease, status=Status.RUNNING)

    def _beat_until(self, stop: threading.Event, when_hung: Callable[[], None] | None) -> None:
        # A lease lasts for several heartbeats, so that one late heartbeat does not lose it.
        interval_s = min(BEAT_S, settings.LEASE_S / 4)
        hung_at = self._deadline + settings.LEASE_S
        while not stop.wait(interval_s) and time.monotonic() < hung_at:
            try:
                self._beat()
            except DatabaseError:
                connection.close()  # the next beat connects again

        if not stop.is_set():
            self._is_lost = True
            if when_hung:
                with suppress(DatabaseError):  # the lease then lapses instead
                    when_hung()
        connection.close()

    def _beat(self) -> None:
        """Renew the lease, and show the progress on the job."""
        was_held = self._if_held().update(heartbeat=Now(), progress=self._share)
        self._is_lost = not was_held
        if self._is_lost or self.task.kind == Task.Kind.PIECE:
            return

        # The join is queued last, and counting it would make the progress fall back.
        job = self.task.job
        counted_tasks = job.tasks.exclude(kind__in=[Task.Kind.JOIN, Task.Kind.PIECE])
        share = counted_tasks.aggregate(mean=Avg("progress"))["mean"] or 0.0
        job.if_active().update(
            status=Status.RUNNING,
            stage=self._stage,
            progress=round(_MOST_PROGRESS * share, 3),
            started=Coalesce("started", Now()),
        )
