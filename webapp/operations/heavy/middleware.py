"""Put each request that only reads under supervision, and answer for one that was stopped."""

import re
from collections.abc import Callable

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render

from engine.core.checkpoints import supervised
from webapp.api import idempotency
from webapp.middleware import error_body
from webapp.operations.heavy.supervision import ClientLeft, NoPlace, Supervision

_RETRY_AFTER_S = 3
#: The status that nginx logs for a client that has left. Nobody receives it.
_CLIENT_CLOSED = 499
#: A GET of these asks for one point. It is never refused, even if it has to open a large result first.
_ONE_POINT = re.compile(r"^/api/v1/(.*/)?(delay|predict)/$")
_CAUSE = "The site is busy with other large requests, and works on only a few at once."


def limit_heavy_requests(respond: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    def middleware(request: HttpRequest) -> HttpResponse:
        is_supervised = _may_be_stopped(request)
        try:
            with Supervision(request) as supervision, supervised(supervision.at_checkpoint if is_supervised else None):
                if is_supervised and not _wants_page(request):  # a page needs its user, who is not known yet
                    supervision.check_repeat()
                return respond(request)
        except NoPlace:
            return _busy(request)
        except ClientLeft:
            return HttpResponse(status=_CLIENT_CLOSED)

    return middleware


def _may_be_stopped(request: HttpRequest) -> bool:
    """A request that changes something, such as an upload, is always carried through."""
    if request.method in ("GET", "HEAD"):
        return not _ONE_POINT.match(request.path_info)
    return request.method == "POST" and not idempotency.takes_key("POST", request.path)


def _wants_page(request: HttpRequest) -> bool:
    """A browser that follows a link to an export asks even the API for a page."""
    return request.headers.get("Accept", "").startswith("text/html") or not request.path.startswith("/api/")


def _busy(request: HttpRequest) -> HttpResponse:
    response = _busy_page(request) if _wants_page(request) else _busy_error(request)
    response["Retry-After"] = str(_RETRY_AFTER_S)
    response["Cache-Control"] = "no-store"
    return response


def _busy_page(request: HttpRequest) -> HttpResponse:
    remedy = "This page asks again every few seconds. If you asked for a file, go back once its download has begun."
    response = render(request, "error.html", {"message": _CAUSE, "remedy": remedy}, status=429)
    response["Refresh"] = str(_RETRY_AFTER_S)
    return response


def _busy_error(request: HttpRequest) -> HttpResponse:
    remedy = "Ask again after the time that the Retry-After header gives, or queue an export at /api/v1/exports/."
    body: dict[str, object] = {**error_body("busy", _CAUSE, remedy)}
    if request.path.startswith("/api/v1/edr/"):  # the standard's own form of an error
        body |= {"code": "busy", "description": f"{_CAUSE} {remedy}"}
    return JsonResponse(body, status=429)
