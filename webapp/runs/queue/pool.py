"""The local workers of `serve`: one process for each task, so that no task can take the site down."""

import logging
import multiprocessing
import signal
import sys
import threading
from multiprocessing.process import BaseProcess

import django
from django.conf import settings

_TICK_S = 0.25
_log = logging.getLogger("tropnet.pool")


def _work(task_id: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    django.setup()
    from webapp.runs.execution import execute

    execute(task_id)


class Pool(threading.Thread):
    """With a broker set it starts no process, and only sweeps for tasks that Celery has not heard of."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self._stopping = threading.Event()
        self._workers = dict[int, BaseProcess]()

    def run(self) -> None:
        from django.db import Error, connection

        while not self._stopping.wait(settings.LEASE_S / 6 if settings.CELERY_BROKER_URL else _TICK_S):
            try:
                self._tick()
            except (Error, OSError):
                _log.exception("Tasks could not be started.")
                connection.close()

    def _tick(self) -> None:
        from webapp.runs.queue import broker, leases

        if settings.CELERY_BROKER_URL:
            return broker.send_due()
        self._workers = {task_id: worker for task_id, worker in self._workers.items() if worker.is_alive()}
        free = max(settings.LOCAL_WORKERS - len(self._workers), 0)
        for task_id in leases.due().exclude(pk__in=self._workers).values_list("pk", flat=True)[:free]:
            self._workers[task_id] = worker = multiprocessing.get_context("spawn").Process(
                target=_work, args=[task_id], daemon=True
            )
            worker.start()
        return None

    def stop(self) -> None:
        """Workers give their tasks back, and the next start takes them up."""
        self._stopping.set()
        self.join()
        for worker in self._workers.values():
            worker.terminate()
        for worker in self._workers.values():
            worker.join(10)
