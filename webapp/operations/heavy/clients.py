"""Tell whether a request's client has closed its connection. WSGI has no way to ask, so each server has its own."""

import select

from django.http import HttpRequest


def has_left(request: HttpRequest) -> bool:
    """False also under a server that cannot tell."""
    # Waitress notices it only with a `channel_request_lookahead` above 0, which `serve` sets.
    if is_disconnected := request.META.get("waitress.client_disconnected"):
        return bool(is_disconnected())

    connection = request.META.get("gunicorn.socket")
    if connection is None:
        return False
    if connection.fileno() < 0:
        return True

    # Linux reports the peer's close as POLLRDHUP, even behind unread data. Other systems report POLLHUP.
    events = select.poll()
    events.register(connection, select.POLLHUP | getattr(select, "POLLRDHUP", 0))
    return bool(events.poll(0))
