"""The Celery app: `celery -A webapp.celery worker`, and one `celery -A webapp.celery beat`."""

import os

from celery import Celery

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
app = Celery("tropnet", include=["webapp.runs.tasks"])
app.config_from_object("django.conf:settings", namespace="CELERY")
