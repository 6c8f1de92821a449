"""Let a request wait for a job to end, without holding up the site.

A waiting request holds a thread of the web server, so each process has only `settings.WAITERS` places for them. It
holds no database connection: one thread of the process asks the database for all of them.
"""

import logging
import re
import threading
import time
from typing import Any

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers, viewsets
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api import notices
from webapp.api.fields import Number
from webapp.api.held_threads import held_threads
from webapp.runs.models import ACTIVE, AnyJob

#: Most proxies give up on an answer after 60 seconds.
LONGEST_WAIT_S = 50
_TICK_S = 0.2
_RETRY_AFTER_S = 2
_PREFERRED_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})"?\s*(?:$|[,;])', re.IGNORECASE)
_log = logging.getLogger("tropnet.request")


class _Waiters:
    """The requests of this process that wait, and the thread that wakes them. It lives only while any waits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: dict[threading.Event, AnyJob] = {}
        self._watcher: threading.Thread | None = None

    def wait(self, job: AnyJob, seconds: float) -> bool:
        """Block until the job has ended or the time is over. Returns False at once if no place is free."""
        ended = threading.Event()
        with self._lock:
            if len(self._jobs) >= settings.WAITERS or not held_threads.take():
                return False
            if not (self._watcher and self._watcher.is_alive()):
                self._watcher = threading.Thread(target=self._watch, daemon=True)
                self._watcher.start()
            self._jobs[ended] = job

        try:
            if not connection.in_atomic_block:
                connection.close()
            ended.wait(seconds)
        finally:
            held_threads.give_back()
            with self._lock:
                del self._jobs[ended]
        return True

    def _watch(self) -> None:
        while jobs := self._jobs_after_tick():
            try:
                _wake_ended(jobs)
            except DatabaseError:
                _log.exception("The awaited jobs could not be read.")
                connection.close()  # the next tick connects again
        connection.close()

    def _jobs_after_tick(self) -> dict[threading.Event, AnyJob]:
        time.sleep(_TICK_S)
        with self._lock:
            if not self._jobs:
                self._watcher = None
            return dict(self._jobs)


def _wake_ended(jobs: dict[threading.Event, AnyJob]) -> None:
    """Wake the requests whose job has ended or is deleted. It takes one query for each kind of job."""
    for model in {type(job) for job in jobs.values()}:
        ids = {ended: job.pk for ended, job in jobs.items() if isinstance(job, model)}
        active = set(model._default_manager.filter(pk__in=ids.values(), status__in=ACTIVE).values_list("pk", flat=True))
        for ended, job_id in ids.items():
            if job_id not in active:
                ended.set()


_waiters = _Waiters()


class WaitSerializer(serializers.Serializer):
    wait = Number(
        required=False,
        min_value=0,
        help_text=f"Answer when the job has ended, or after so many seconds; at most {LONGEST_WAIT_S} are waited.",
    )


_PREFER = OpenApiParameter(
    "Prefer", str, OpenApiParameter.HEADER, description="`wait=30` does the same as the parameter `wait`."
)
_RETRY_AFTER = OpenApiParameter(
    "Retry-After",
    int,
    OpenApiParameter.HEADER,
    description="The server had no place free to wait. Ask again after so many seconds.",
    response=[200],
)


class Awaitable(viewsets.GenericViewSet):
    # The routes of a kind of job, on whose own route a request can wait.

    @extend_schema(parameters=[WaitSerializer, _PREFER, _RETRY_AFTER])
    def retrieve(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        job = self.get_object()
        seconds = _seconds_asked(request)

        headers = {}
        if seconds and job.is_active:
            # A server with one thread to a process has none to spare.
            if request.META.get("wsgi.multithread") and _waiters.wait(job, seconds):
                job = self.get_object()
            else:
                headers["Retry-After"] = str(_RETRY_AFTER_S)
        return Response(self.get_serializer(job).data, headers=headers)


def _seconds_asked(request: Request) -> float:
    asked = WaitSerializer(data=request.query_params.dict())
    asked.is_valid(raise_exception=True)

    preferred = _PREFERRED_WAIT.search(request.headers.get("Prefer", ""))
    seconds = asked.validated_data.get("wait", int(preferred[1]) if preferred else 0)
    if asked.validated_data.get("wait", 0) > LONGEST_WAIT_S:
        notices.warn(request, f"wait is cut to its limit of {LONGEST_WAIT_S} seconds. Ask again to wait longer.")
    return min(seconds, LONGEST_WAIT_S)
