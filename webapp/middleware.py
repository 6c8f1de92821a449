"""What every request passes: the size limit, the content security policy, CORS and the log."""

import logging
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from django.conf import settings
from django.http import HttpRequest, HttpResponse, JsonResponse, StreamingHttpResponse

#: In `request.META`: the header TropNet-Page, by which a page's script says who its page was drawn for.
PAGE_HEADER = "HTTP_TROPNET_PAGE"
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:{tiles}; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_CORS_ALLOWED = "Authorization, Content-Type, Idempotency-Key, If-None-Match, Prefer"
_CORS_EXPOSED = (
    "Content-Disposition, ETag, Idempotent-Replayed, Link, Location, Retry-After, TropNet-Verdict, TropNet-Warning"
)
_log = logging.getLogger("tropnet.request")


def error_body(code: str, message: str, remedy: str = "") -> dict[str, dict[str, str]]:
    """The one form of the API's errors."""
    return {"error": {"code": code, "message": message, "remedy": remedy}}


def guard(respond: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    def middleware(request: HttpRequest) -> HttpResponse:
        started = time.perf_counter()
        origin = request.headers.get("Origin", "")
        shared = bool(origin) and request.path.startswith("/api/") and bool({origin, "*"} & set(settings.CORS_ORIGINS))
        preflight = shared and request.method == "OPTIONS"
        response = HttpResponse(status=204) if preflight else _refusal(request) or respond(request)
        if response.status_code == 301 and request.method not in ("GET", "HEAD"):
            response.status_code = 308  # as for a missing slash: after a 301, clients send a GET with no body
        response.setdefault("Content-Security-Policy", _policy())
        if shared:  # without credentials: another site must use a token, never the user's session
            response["Access-Control-Allow-Origin"] = origin
            response["Access-Control-Allow-Headers"] = _CORS_ALLOWED
            response["Access-Control-Expose-Headers"] = _CORS_EXPOSED
            response["Access-Control-Allow-Methods"] = "GET, POST, PATCH, DELETE"
            response["Vary"] = ", ".join(filter(None, [response.get("Vary"), "Origin"]))
        if request.method == "HEAD":
            _drop_body(response)
        fields = {"method": request.method, "path": request.path, "status": response.status_code}
        _log.info("request", extra={"fields": fields | {"ms": round(1000 * (time.perf_counter() - started), 1)}})
        return response

    return middleware


def _drop_body(response: HttpResponse | StreamingHttpResponse) -> None:
    """Waitress would send a body after HEAD, and the client would take that for the start of its next answer."""
    if isinstance(response, StreamingHttpResponse):
        response.streaming_content = []
    else:
        response.content = b""


def _policy() -> str:
    """Pictures may also come from the tile server, if the administrator has set one."""
    server = urlsplit(settings.TILE_URL)
    tiles = f" {server.scheme}://{server.netloc.replace('{s}', '*')}" if server.netloc else ""
    return _POLICY.format(tiles=tiles)


def _refusal(request: HttpRequest) -> HttpResponse | None:
    """Refuse a request by its headers, before any of the body is read."""
    length = request.headers.get("Content-Length", "")
    is_upload = request.content_type == "multipart/form-data"
    most = settings.LIMITS["upload_mb"] * 2**20 if is_upload else settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if length.isdecimal() and int(length) > most:
        message = f"The request has {int(length) / 2**20:,.0f} MB, and the limit is {most / 2**20:,.0f} MB."
        return JsonResponse(error_body("too_large", message, "Send it in smaller parts."), status=413)
    if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
        return JsonResponse(error_body("invalid", "The address holds a null character.", "Remove it."), status=400)
    return None
