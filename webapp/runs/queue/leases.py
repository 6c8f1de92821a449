"""Let one worker at a time hold a task, and let another take over when that one falls silent."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection, transaction
from django.db.models import Avg, F, Q, QuerySet
from django.db.models.functions import Coalesce, Now

from engine.core.errors import InputError
from engine.pipeline.job import Progress
from webapp.runs.models import ACTIVE, Status, Task

BEAT_S = 0.5


class LostLeaseError(Exception):
    """The job was cancelled or deleted, or another worker has the task."""


def due() -> QuerySet[Task]:
    """By the database's clock, which all machines share."""
    silent = Q(status=Status.RUNNING, heartbeat__lt=Now() - timedelta(seconds=settings.LEASE_S))
    return Task.objects.filter(Q(status=Status.QUEUED) | silent)


class Lease:
    def __init__(self, task: Task) -> None:
        self.task = task
        self._stage = "Reading the files"
        self._share = 0.0
        self._lost = False
        self.listen: Progress | None = None
        self._deadline = time.monotonic() + 60 * settings.LIMITS["run_minutes"]

    @classmethod
    def take(cls, task_id: int) -> "Lease | None":
        """None if the task is not due: a message that comes twice finds it held or gone."""
        key = uuid.uuid4()
        due().filter(pk=task_id).update(
            status=Status.RUNNING, lease=key, heartbeat=Now(), attempts=F("attempts") + 1, progress=0.0
        )
        task = Task.objects.select_related("run__dataset", "study__dataset").filter(pk=task_id, lease=key).first()
        return cls(task) if task else None

    @property
    def _held(self) -> QuerySet[Task]:
        return Task.objects.filter(pk=self.task.pk, lease=self.task.lease, status=Status.RUNNING)

    def report(self, stage: str, share: float) -> None:
        """The engine's progress function, and so the place where work that must stop does."""
        self._stage, self._share = stage, share
        if self.listen:
            self.listen(stage, share)
        if self._lost:
            raise LostLeaseError
        if time.monotonic() > self._deadline:
            raise InputError(
                f"The work passed the limit of {settings.LIMITS['run_minutes']} minutes.",
                "Process fewer stations at once.",
            )

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Beat in a thread of its own for as long as the block runs."""
        stop = threading.Event()

        def keep() -> None:
            while not stop.wait(min(BEAT_S, settings.LEASE_S / 4)):
                try:
                    self._beat()
                except DatabaseError:
                    connection.close()
            connection.close()

        self._beat()
        thread = threading.Thread(target=keep, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _beat(self) -> None:
        self._lost = not self._held.update(heartbeat=Now(), progress=self._share)
        if not self._lost:
            job = self.task.job
            share = job.tasks.exclude(kind=Task.Kind.JOIN).aggregate(mean=Avg("progress"))["mean"] or 0.0
            fields = {
                "status": Status.RUNNING,
                "stage": self._stage,
                "progress": round(0.99 * share, 3),
                "started": Coalesce("started", Now()),
            }
            type(job).objects.filter(pk=job.pk, status__in=ACTIVE).update(**fields)

    @contextmanager
    def committing(self) -> Iterator[None]:
        """A transaction that happens only if the lease still holds. Those of one job take turns."""
        job = self.task.job
        with transaction.atomic():
            active = type(job).objects.select_for_update().filter(pk=job.pk, status__in=ACTIVE).values_list("pk")
            if not (list(active) and self._held.update(status=Status.DONE, progress=1.0)):
                raise LostLeaseError
            yield

    def give_back(self) -> None:
        """For a worker that is stopped on purpose: this try does not count."""
        with suppress(DatabaseError):
            self._held.update(status=Status.QUEUED, lease=None, sent=None, attempts=F("attempts") - 1)
