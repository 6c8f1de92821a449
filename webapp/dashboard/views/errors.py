"""Errors outside the API's own views: JSON under /api/, and a page elsewhere."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from django.contrib import messages
from django.db import Error as DatabaseError
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect, JsonResponse
from django.shortcuts import render
from django.template.loader import render_to_string

from engine.core.errors import listed
from engine.exports import FORMATS
from webapp import disk
from webapp.catalog.storage_errors import StorageError, storage_error
from webapp.dashboard.forms import SignInForm
from webapp.dashboard.sessions import referring_page
from webapp.dashboard.views import studies
from webapp.middleware import error_body

_CHUNK_BYTES = 2**20
_log = logging.getLogger("tropnet.request")


def _error(request: HttpRequest, status: int, code: str, message: str, remedy: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return JsonResponse(error_body(code, message, remedy), status=status)
    if status not in (400, 500):  # for these, the session or the database may be what failed
        with suppress(DatabaseError):
            return error_page(request, status, message, remedy)
    return HttpResponse(render_to_string("error.html", {"message": message, "remedy": remedy}), status=status)


def error_page(request: HttpRequest, status: int, message: str, remedy: str) -> HttpResponse:
    """Show an error. What a visitor cannot find may be private, so that page also offers to sign in and come back."""
    context: dict[str, Any] = {"message": message, "remedy": remedy}
    if status == 404 and request.resolver_match and not request.user.is_authenticated:
        context["sign_in_form"] = SignInForm(request)
    return render(request, "error.html", context, status=status)


def stale_form(request: HttpRequest, reason: str = "") -> HttpResponse:
    """Answer a form that failed the CSRF check. `lead_to_sign_in` takes over if the session has ended too."""
    route = request.resolver_match
    if route and route.url_name == "new-study" and (answer := studies.answer_stale_form(request, **route.kwargs)):
        return answer

    message = "That form was too old, or came from another site, so nothing was changed."
    page = referring_page(request)
    if page and request.user.is_authenticated:
        messages.error(request, f"{message} Try again.")
        return HttpResponseRedirect(page)
    return _error(request, 403, "permission_denied", message, "Open the page again, and allow this site's cookies.")


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _error(
        request,
        400,
        "invalid",
        "The request was cut short, too large, or for a host name that this site does not have.",
        "Try again, with fewer files at once.",
    )


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    return _error(
        request,
        403,
        "permission_denied",
        "Only the owner may do that.",
        "Ask them, or upload the files as a dataset of your own.",
    )


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path.startswith("/api/"):
        formats = f" The formats are {listed(FORMATS, len(FORMATS))}." if "/export/" in request.path else ""
        return _error(request, 404, "not_found", "The API has no such route.", f"/api/v1/docs/ lists them.{formats}")
    return _error(
        request,
        404,
        "not_found",
        "There is no such page, or it is not yours to read.",
        "Check the address.",
    )


def server_error(request: HttpRequest) -> HttpResponse:
    # A full disk may also be met outside a view: the check of a form reads its upload, and a session is saved.
    error = sys.exception()
    if error and (response := _storage_response(request, error)):
        return response

    return _error(
        request, 500, "server_error", "TropNet met a fault of its own.", "The details are in the server's log."
    )


class StorageErrorMiddleware:
    """Answer a full disk or a lost file with its cause and remedy, on every page and route."""

    def __init__(self, respond: Callable[[HttpRequest], HttpResponse]) -> None:
        self._respond = respond

    def __call__(self, request: HttpRequest) -> HttpResponse:
        disk.keep_reserve()
        return self._respond(request)

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return _storage_response(request, error)


def _storage_response(request: HttpRequest, error: BaseException) -> HttpResponse | None:
    explained = storage_error(error)
    if explained is None:
        return None
    _log.warning("The storage failed a request.", extra={"fields": {"path": request.path, "cause": str(error)}})

    # A client that is still sending would see a broken connection, and never this answer.
    with suppress(OSError, StorageError):
        while request.read(_CHUNK_BYTES):
            pass
    return _error(request, explained.status, explained.code, explained.cause, explained.remedy)
