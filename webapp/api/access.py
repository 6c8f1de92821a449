"""Who is calling the API, and how often."""

import time
from typing import Any

from django.conf import settings
from django.core.cache import cache
from rest_framework import authentication, exceptions, throttling
from rest_framework.request import Request

from webapp.accounts.identity import client_address, link_user
from webapp.accounts.models import Token
from webapp.catalog.models import Display
from webapp.middleware import PAGE_HEADER


class TokenAuthentication(authentication.BaseAuthentication):
    """`Authorization: Bearer SECRET`. The secret of `serve`'s link serves as the owner's token too."""

    def authenticate(self, request: Request) -> tuple[Any, None] | None:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() not in ("bearer", "token"):
            return None
        if not (user := Token.user_of(secret.strip()) or link_user(secret.strip())):
            raise exceptions.AuthenticationFailed("The token is not known, or has been revoked.")
        return user, None

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class BrowserAuthentication(authentication.SessionAuthentication):
    """The session of a signed-in browser, or the link of a wall display, which is a visitor and so changes nothing."""

    def authenticate(self, request: Request) -> tuple[Any, None] | None:
        user = getattr(request._request, "user", None)
        return (user, None) if isinstance(user, Display) else super().authenticate(request)

    def enforce_csrf(self, request: Request) -> None:
        try:
            super().enforce_csrf(request)
        except exceptions.PermissionDenied:
            if PAGE_HEADER not in request.META:
                raise
            raise exceptions.PermissionDenied("This page is too old, so nothing was changed. Reload it.") from None


class PerMinute(throttling.BaseThrottle):
    """A throttle that counts requests in each web process's memory, so that it needs no other service."""

    def allow_request(self, request: Request, view: Any) -> bool:
        is_user = request.user.is_authenticated
        kind = "user" if is_user else "anonymous"
        who = request.user.pk if is_user else client_address(request)

        key = f"requests:{kind}:{who}:{time.time() // 60:.0f}".replace(" ", "")
        cache.add(key, 0, 120)
        return cache.incr(key) <= settings.REQUESTS_PER_MINUTE[kind]

    def wait(self) -> float:
        return 60 - time.time() % 60


def require_owner(allowed: bool) -> None:
    if not allowed:
        raise exceptions.PermissionDenied("You may read this, and only its owner may change it.")
