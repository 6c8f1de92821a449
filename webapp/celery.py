"""The Celery app: `celery -A webapp.celery worker`, and one `celery -A webapp.celery beat`."""

import os

from celery import Celery
from celery.signals import setup_logging

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
app = Celery("tropnet", include=["webapp.runs.tasks"])
app.config_from_object("django.conf:settings", namespace="CELERY")


@setup_logging.connect
def keep_djangos_logging(**_: object) -> None:
    """With a receiver for this signal, Celery leaves the settings' JSON logs as they are."""
