"""Celery's tasks. Their messages carry only ids."""

from webapp.catalog.cleaning import delete_orphans
from webapp.celery import app
from webapp.runs import execution
from webapp.runs.queue import broker


@app.task(name="tropnet.execute")
def execute(task_id: int) -> None:
    execution.execute(task_id)
    broker.send_due()


@app.task(name="tropnet.sweep")
def sweep() -> None:
    broker.send_due()


@app.task(name="tropnet.tidy")
def tidy() -> None:
    delete_orphans()
