"""The local workers of `serve`: one process for each task, so that no task can take the site down.

A new worker imports this module before Django is set up, so whatever needs the models is imported where it is used.
"""

import logging
import multiprocessing
import signal
import sys
import threading
import time
from contextlib import suppress
from datetime import timedelta
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import NamedTuple

import django
from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection
from django.utils import timezone

_TICK_S = 0.25
_AFTER_FAULT_S = 2
#: An idle Celery worker takes a live solution well within this time. If none has, the standby worker takes it.
_CELERYS_LEAD = timedelta(seconds=1)
#: How long a worker that is told to stop has for giving its task back.
_STOP_S = 10
#: How long a new worker may need to start up and take its lease.
_START_S = 20
_log = logging.getLogger("tropnet.pool")


def _work(task_pipe: Connection) -> None:
    """Load the site in a new process, wait for the id of one task, and do that task."""
    # Ctrl-C reaches every process of the terminal. Only the pool stops a worker, which then gives its task back.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())

    django.setup()
    from webapp.runs.execution import execute

    try:
        task_id = task_pipe.recv()
    except EOFError:  # the pool's process has died
        return
    execute(task_id)


class _IdleWorker(NamedTuple):
    """A worker process that has no task yet."""

    process: BaseProcess
    task_pipe: Connection

    @classmethod
    def start(cls) -> "_IdleWorker":
        # A forked process would share the server's database connections and inherit its threads' locks.
        context = multiprocessing.get_context("spawn")
        receiving, sending = context.Pipe(duplex=False)
        with receiving:
            process = context.Process(target=_work, args=[receiving], daemon=True)
            process.start()
        return cls(process, sending)


class Pool(threading.Thread):
    """Runs tasks in local worker processes.

    With a broker set it leaves the tasks to Celery, and sweeps for those that Celery has not heard of. Either way it
    keeps one more worker on standby for live solutions, so that none waits for a long task to end.

    A worker needs about a second to load the site, so an idle pool without a broker starts the next one in advance.
    """

    def __init__(self, has_standby: bool = True) -> None:
        super().__init__(daemon=True)
        self._stopping = threading.Event()
        self._has_standby = has_standby and settings.LOCAL_WORKERS > 0
        #: The worker processes, by the id of their task.
        self._workers: dict[int, BaseProcess] = {}
        self._started_at: dict[int, float] = {}
        self._idle_worker: _IdleWorker | None = None
        #: The task that the standby took last.
        self._standby_task_id: int | None = None
        self._swept_at = time.monotonic()

    def run(self) -> None:
        while not self._stopping.wait(_TICK_S):
            try:
                self._tick()
                self._start_idle_worker()
            except (DatabaseError, OSError):
                _log.exception("Tasks could not be started.")
                connection.close()  # the next tick connects again
                self._stopping.wait(_AFTER_FAULT_S)

    def stop(self) -> None:
        """Stop the pool. Workers give their tasks back, and the next start takes them up."""
        self._stopping.set()
        self.join()

        workers = list(self._workers.values())
        if self._idle_worker:
            workers.append(self._idle_worker.process)
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(_STOP_S)

    def _tick(self) -> None:
        from webapp.runs.queue import broker

        self._forget_ended_workers()
        if self._has_standby and self._standby_task_id not in self._workers:
            self._start_standby()

        if not settings.CELERY_BROKER_URL:
            self._start_workers()
        elif time.monotonic() - self._swept_at > settings.LEASE_S / 6:
            self._swept_at = time.monotonic()
            broker.send_due()

    def _start_standby(self) -> None:
        from webapp.runs.models import Task
        from webapp.runs.queue import leases

        waiting = leases.due().filter(kind=Task.Kind.LIVE).exclude(pk__in=self._workers)
        if settings.CELERY_BROKER_URL:
            waiting = waiting.filter(run__created__lt=timezone.now() - _CELERYS_LEAD)

        self._standby_task_id = waiting.values_list("pk", flat=True).first()
        if self._standby_task_id is not None:
            self._start_worker(self._standby_task_id)

    def _start_workers(self) -> None:
        from webapp.runs.queue import turns

        busy_count = len(self._workers.keys() - {self._standby_task_id})
        for _ in range(settings.LOCAL_WORKERS - busy_count):
            # A task stays due until its worker has started up and taken the lease.
            task_id = turns.next_task_id(promised=list(self._workers))
            if task_id is None:
                return
            self._start_worker(task_id)

    def _start_idle_worker(self) -> None:
        """Start a worker for the next task, unless that would take time from a task that is running."""
        does_tasks = settings.LOCAL_WORKERS > 0 and not settings.CELERY_BROKER_URL
        if does_tasks and not (self._workers or self._idle_worker):
            self._idle_worker = _IdleWorker.start()

    def _start_worker(self, task_id: int) -> None:
        worker = self._idle_worker or _IdleWorker.start()
        self._idle_worker = None

        # If the worker has died meanwhile, the task stays due and the next tick starts another.
        with worker.task_pipe, suppress(BrokenPipeError):
            worker.task_pipe.send(task_id)
        self._workers[task_id] = worker.process
        self._started_at[task_id] = time.monotonic()

    def _forget_ended_workers(self) -> None:
        """Forget the workers that have ended, and end any that hangs past Celery's time limit."""
        for task_id, worker in list(self._workers.items()):
            age_s = time.monotonic() - self._started_at[task_id]
            if age_s > settings.CELERY_TASK_TIME_LIMIT + _START_S:
                worker.kill()
            if not worker.is_alive():
                del self._workers[task_id]
                del self._started_at[task_id]
