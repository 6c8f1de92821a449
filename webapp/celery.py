"""The Celery app: `celery -A webapp.celery worker`, and one `celery -A webapp.celery beat`."""

import os
from typing import Any

from celery import Celery
from celery.beat import PersistentScheduler, ScheduleEntry
from celery.signals import setup_logging
from kombu import Connection
from kombu.exceptions import ChannelError, OperationalError

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
app = Celery("tropnet", include=["webapp.runs.tasks", "webapp.alarms.beat"])
app.config_from_object("django.conf:settings", namespace="CELERY")

#: Beat sends nothing while so many messages wait. Nudges never fill these places, so only absent workers stop it.
MOST_MESSAGES = 12


@setup_logging.connect
def keep_djangos_logging(**_: object) -> None:
    """With a receiver for this signal, Celery leaves the settings' JSON logs as they are."""


def messages_waiting(connection: Connection) -> int:
    """Count the messages in the broker that no worker has taken."""
    with connection.channel() as channel:
        try:
            return channel.queue_declare(app.conf.task_default_queue, passive=True).message_count
        except ChannelError:  # Redis keeps no empty queue
            return 0


class SparingScheduler(PersistentScheduler):
    """Beat's scheduler. It leaves out the messages that would only pile up while the workers are busy or down."""

    def apply_entry(self, entry: ScheduleEntry, producer: Any = None) -> None:
        # Every task ends with a sweep, so any waiting message serves as one.
        most_waiting = 1 if entry.task == "tropnet.sweep" else MOST_MESSAGES

        connection = app.connection_for_write()
        try:
            with connection:
                connection.ensure_connection(max_retries=0)
                if messages_waiting(connection) >= most_waiting:
                    return
        except (OperationalError, OSError, *connection.connection_errors):
            pass  # the sending meets the same fault, and logs it
        super().apply_entry(entry, producer)
