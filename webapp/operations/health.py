"""For load balancers and container health checks."""

from collections.abc import Callable

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import Error as DatabaseError
from django.http import HttpRequest, JsonResponse

from engine.core.errors import listed
from webapp import disk
from webapp.runs.models import Task


def alive(request: HttpRequest) -> JsonResponse:
    return JsonResponse({"status": "ok"})


def ready(request: HttpRequest) -> JsonResponse:
    """Report whether the site can serve.

    The broker is reported and not required: without it uploads and queries work, and runs wait. On a full disk the
    site is not ready, although it can still be read.
    """
    has_room = disk.room_by_folder()
    parts = {
        "database": _works(Task.objects.exists, DatabaseError),
        # Each storage has errors of its own: those of S3 are no OSError.
        "storage": _works(lambda: default_storage.exists("datasets"), Exception),
    }
    if not all(has_room.values()):  # a ready site's answer stays as it was, for the probes that compare it whole
        parts |= {f"room_in_{name}_folder": takes_files for name, takes_files in has_room.items()}
    is_ready = all(parts.values())
    if settings.CELERY_BROKER_URL:
        from kombu.exceptions import OperationalError

        from webapp.celery import app

        with app.connection_for_write() as connection:
            parts["broker"] = _works(lambda: connection.ensure_connection(max_retries=0), OperationalError)

    answer = {"status": "ok" if is_ready else "unavailable", **parts}
    full_folders = [f"the {name} folder" for name, takes_files in has_room.items() if not takes_files]
    if full_folders:
        answer["message"] = f"The disk is full in {listed(full_folders)}. Uploads and jobs fail until there is room."
    return JsonResponse(answer, status=200 if is_ready else 503)


def _works(probe: Callable[[], object], failure: type[Exception]) -> bool:
    try:
        probe()
    except failure:
        return False
    return True
