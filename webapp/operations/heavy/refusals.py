"""Remember the requests that were just refused, so that a repeat is known to be heavy before it costs anything."""

import hashlib

from django.conf import settings
from django.core.cache.backends.locmem import LocMemCache
from django.http import HttpRequest

#: A cache of its own, so that a flood cannot push out the counts of the throttle. An entry lasts ten seconds.
_refused = LocMemCache("refused requests", {"TIMEOUT": 10})


def remember(request: HttpRequest) -> None:
    """A POST is not remembered, since its size is in its body."""
    if request.method == "GET":
        _refused.set(_key(request), request.user.pk or 0)


def user_of_repeat(request: HttpRequest) -> int | None:
    """The id of the user who was refused this very request, or 0 for one not signed in. None if nobody was."""
    return _refused.get(_key(request)) if request.method == "GET" else None


def _key(request: HttpRequest) -> str:
    credentials = request.headers.get("Authorization"), request.COOKIES.get(settings.SESSION_COOKIE_NAME)
    return hashlib.sha256(ascii((credentials, request.get_full_path())).encode()).hexdigest()
