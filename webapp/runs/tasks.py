"""Celery's tasks. Each ends with a sweep, so any message that waits in the broker leads to the due tasks."""

from celery.signals import worker_init

from webapp.accounts.models import IdempotencyKey
from webapp.catalog.cleaning import delete_orphans
from webapp.celery import app
from webapp.runs import execution, fetching
from webapp.runs.queue import broker, priority


@worker_init.connect
def lower_priority(**_: object) -> None:
    priority.give_way_to_requests()


@app.task(name="tropnet.work")
def work() -> None:
    """Do the most urgent task."""
    execution.execute_next()
    broker.send_due()


@app.task(name="tropnet.execute")
def execute(task_id: int) -> None:
    """Do this task. Earlier releases sent such messages."""
    execution.execute(task_id)
    broker.send_due()


@app.task(name="tropnet.sweep")
def sweep() -> None:
    """Nudge the workers, in case a message was lost or a worker fell silent."""
    broker.send_due()


@app.task(name="tropnet.refresh")
def refresh() -> None:
    """Where downloads are automatic, look for better orbits."""
    fetching.queue_refreshes()
    broker.send_due()


@app.task(name="tropnet.tidy")
def tidy() -> None:
    """Delete the files that a crash left behind, and the idempotency keys that have expired."""
    delete_orphans()
    IdempotencyKey.delete_expired()
    broker.send_due()
