"""Tell Celery's workers of due tasks. The database is the record; a message is only a nudge."""

import logging
from datetime import timedelta

from django.conf import settings
from django.db.models import Q
from django.db.models.functions import Now

from webapp.runs.models import Task
from webapp.runs.queue.leases import due

#: The rest go with the next sweep, or when a task ends.
_MOST_AT_ONCE = 200
_log = logging.getLogger("tropnet.broker")


def send_due() -> None:
    """Send each due task, at most once in a lease's time. If the broker is down, a later sweep sends them."""
    if not settings.CELERY_BROKER_URL:
        return

    # Imported here, so that an installation without a broker never spends the time to load Celery.
    from kombu.exceptions import OperationalError

    from webapp.celery import app

    # A message that has gone unanswered for as long as a lease lasts counts as lost.
    never_sent = Q(sent=None)
    unanswered = Q(sent__lt=Now() - timedelta(seconds=settings.LEASE_S))
    unsent = due().filter(never_sent | unanswered)
    task_ids = list(unsent.values_list("pk", flat=True)[:_MOST_AT_ONCE])
    if not task_ids:
        return

    # No retries: the caller may be a web request, which must not wait for the broker.
    try:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            for task_id in task_ids:
                app.send_task("tropnet.execute", [task_id], connection=connection, retry=False, ignore_result=True)
    except (OperationalError, OSError) as error:
        _log.warning("The broker cannot be reached; runs wait for it.", extra={"fields": {"cause": str(error)}})
        return

    Task.objects.filter(pk__in=task_ids).update(sent=Now())
