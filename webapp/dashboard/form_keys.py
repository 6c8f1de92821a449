"""Carry out a form once, however often a double click or a reload sends it.

Each form holds a random key. A request that succeeds keeps its answer under that key, and a repeat is led to the same
page and changes nothing. A view shows that it has succeeded by a message of that level, or by the status 201.
"""

import json
import re
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import wraps
from typing import Any

from django import template
from django.contrib import messages
from django.contrib.auth.models import User
from django.db import Error as DatabaseError
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import render
from django.template.defaulttags import CsrfTokenNode
from django.urls import URLPattern, URLResolver
from django.utils.crypto import salted_hmac
from django.utils.html import format_html

from webapp.accounts import repeats
from webapp.accounts.models import IdempotencyKey

_FIELD = "form_key"
_KEY = re.compile(r"[\w-]{1,100}", re.ASCII)
#: A repeat waits this long for the first request's answer.
_MOST_WAIT_S = 60.0
_POLL_S = 0.2

_View = Callable[..., HttpResponse]
register = template.Library()


@register.simple_tag(takes_context=True)
def csrf_token(context: template.Context) -> str:
    """Write Django's CSRF field and a new key. This replaces Django's tag, so that no form can lack its key."""
    field = '{}<input type="hidden" name="{}" value="{}">'
    return format_html(field, CsrfTokenNode().render(context), _FIELD, secrets.token_urlsafe(16))


def with_form_keys(routes: Iterable[Any]) -> list[Any]:
    """Make the views of these routes, and of those that they include, carry out each form once."""
    return [
        URLResolver(route.pattern, with_form_keys(route.url_patterns), route.default_kwargs)
        if isinstance(route, URLResolver)
        else URLPattern(route.pattern, _once(route.callback), route.default_args, route.name)
        for route in routes
    ]


def _once(view: _View) -> _View:
    @wraps(view)
    def answer(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        key = request.POST.get(_FIELD, "")
        if not (_KEY.fullmatch(key) and isinstance(request.user, User)):
            return view(request, *args, **kwargs)

        try:
            row, is_first = _claim(request.user, f"form:{key}", _fingerprint(request))
        except DatabaseError:  # a full disk must not stop the form that deletes something
            return view(request, *args, **kwargs)
        if not is_first:
            return _answer_to_repeat(request, row)

        with repeats.holding(row) as at_work:
            response = view(request, *args, **kwargs)
            if kept := _to_keep(request, response):
                with suppress(DatabaseError):
                    at_work.update(**kept)
            return response

    return answer


def _fingerprint(request: HttpRequest) -> str:
    """Hash what the form has sent. It may hold a password, so the hash is keyed with the site's secret."""
    fields = {name: values for name, values in request.POST.lists() if name != "csrfmiddlewaretoken"}
    digest = repeats.fingerprint_of([request.get_full_path(), fields, dict(request.FILES.lists())])
    return salted_hmac(_FIELD, digest, algorithm="sha256").hexdigest()


def _claim(user: User, key: str, fingerprint: str) -> tuple[IdempotencyKey, bool]:
    """Take the key, after waiting for a request that holds it. A form that was changed since is a new request."""
    deadline = time.monotonic() + _MOST_WAIT_S
    while True:
        row, is_first = repeats.claim(user, key, fingerprint)
        is_answered = row.status is not None
        if is_answered and row.fingerprint != fingerprint:
            row.delete()
        elif is_first or is_answered or time.monotonic() > deadline:
            return row, is_first
        else:
            time.sleep(_POLL_S)


def _to_keep(request: HttpRequest, response: HttpResponse) -> dict[str, Any] | None:
    """Give the columns that keep a success. A page itself is never kept, since it may show a token's secret."""
    if response.status_code == 201:
        return {"status": 201, "body": response.content.decode()}

    added = messages.get_messages(request).added  # type: ignore[union-attr]
    if not any(message.level == messages.SUCCESS for message in added):
        return None
    address = response.get("Location", request.get_full_path())
    return {"status": 302, "headers": {"Location": address}, "body": json.dumps([str(message) for message in added])}


def _answer_to_repeat(request: HttpRequest, first: IdempotencyKey) -> HttpResponse:
    if first.status is None:
        words = {
            "message": "That form was already sent, and the server is still working on it.",
            "remedy": "Reload this page in a moment to see the answer. Nothing is done twice.",
        }
        return render(request, "error.html", words, status=409)
    if first.status == 201:
        return HttpResponse(first.body, status=201, content_type="application/json")

    first_answer = " ".join(json.loads(first.body))
    messages.info(request, f"That form was already sent, so nothing was done twice. The answer was: {first_answer}")
    return HttpResponseRedirect(first.headers["Location"])
