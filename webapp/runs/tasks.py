"""Celery's tasks. Their messages carry only ids."""

from webapp.catalog.cleaning import delete_orphans
from webapp.celery import app
from webapp.runs import broker, execution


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
