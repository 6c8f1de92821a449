"""Tell Celery's workers of due tasks. The database is the record; a message is only a nudge."""

import logging
from datetime import timedelta

from django.conf import settings
from django.db.models import Q
from django.db.models.functions import Now

from webapp.runs.models import Task
from webapp.runs.queue.leases import due

_log = logging.getLogger("tropnet.broker")


def send_due() -> None:
    """Each at most once in a lease's time. If the broker is down, a later sweep sends them."""
    if not settings.CELERY_BROKER_URL:
        return
    from kombu.exceptions import OperationalError

    from webapp.celery import app

    unsent = due().filter(Q(sent=None) | Q(sent__lt=Now() - timedelta(seconds=settings.LEASE_S)))
    if not (waiting := list(unsent.values_list("pk", flat=True)[:200])):
        return
    try:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            for task_id in waiting:
                app.send_task("tropnet.execute", [task_id], connection=connection, retry=False, ignore_result=True)
    except (OperationalError, OSError) as error:
        _log.warning("The broker cannot be reached; runs wait for it.", extra={"fields": {"cause": str(error)}})
    else:
        Task.objects.filter(pk__in=waiting).update(sent=Now())
