"""Wake Celery's workers. The database is the record; a message is only a nudge, and names no task.

A worker that is nudged takes the most urgent task, and passes the nudge on if more are due. So a few messages reach
any number of idle workers, and the broker's queue never needs to hold more.
"""

import logging

from django.conf import settings

from webapp.runs.queue.leases import due

#: No nudge is sent while so many messages wait in the broker.
MOST_NUDGES = 4
_log = logging.getLogger("tropnet.broker")


def send_due() -> None:
    """Send a message for each due task, up to a few. If the broker is down, a later sweep sends them."""
    if not settings.CELERY_BROKER_URL:
        return

    # Imported here, so that an installation without a broker never spends the time to load Celery.
    from kombu.exceptions import OperationalError

    from webapp.celery import app, messages_waiting

    wanted_count = due().order_by()[:MOST_NUDGES].count()
    if not wanted_count:
        return

    # No retries: the caller may be a web request, which must not wait for the broker.
    connection = app.connection_for_write()
    try:
        with connection:
            connection.ensure_connection(max_retries=0)
            for _ in range(wanted_count - messages_waiting(connection)):
                app.send_task("tropnet.work", connection=connection, retry=False, ignore_result=True)
    except (OperationalError, OSError, *connection.connection_errors, *connection.channel_errors) as error:
        _log.warning("The broker cannot be reached; runs wait for it.", extra={"fields": {"cause": str(error)}})
