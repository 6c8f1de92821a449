"""Recognise a wall display, and lead a browser whose session has ended to sign-in and back to its page.

The views know nothing of this. They refuse a visitor in their own ways, and `lead_to_sign_in` replaces the refusal:

- A form, or a link into the API, leads to sign-in and then to the page that holds it.
- A page's script sends `TropNet-Page` with who the page was drawn for (session.js). If that is no longer who asks, it
  gets a 401 and not a visitor's answer, and opens the sign-in page.
- An address that only takes forms leads to the page above it.
"""

from collections.abc import Callable
from datetime import timedelta
from urllib.parse import urlencode, urlsplit, urlunsplit

from django.conf import settings
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect, JsonResponse
from django.http.request import validate_host
from django.urls import is_valid_path, reverse
from django.utils.http import url_has_allowed_host_and_scheme

from webapp.catalog.displays import display_of
from webapp.catalog.models import Asker, Display
from webapp.middleware import PAGE_HEADER, error_body

_DISPLAY_COOKIE = "tropnet_display"
#: Browsers keep no cookie for longer. Each page that a display loads renews it.
_DISPLAY_COOKIE_AGE = timedelta(days=400)
_READING_METHODS = ("GET", "HEAD")
_REFUSALS = (401, 403, 404)

_Respond = Callable[[HttpRequest], HttpResponse]


def viewer(user: Asker | None) -> str:
    """Say who a page is drawn for: a `user`, a `display` or a `visitor`."""
    if isinstance(user, Display):
        return "display"
    return "user" if user and user.is_authenticated else "visitor"


def sign_in_address(page: str, ended: str) -> str:
    """Make the address of the sign-in page that leads back to `page`. `ended` is the `viewer` who was signed in."""
    return f"{reverse('sign-in')}?{urlencode({'ended': ended, 'next': page}, safe='/')}"


def referring_page(request: HttpRequest) -> str:
    """Give the path and the query of this site's page from which the request came, or an empty text."""
    try:
        referrer = urlsplit(request.headers.get("Referer", ""))
    except ValueError:
        return ""

    # A proxy may not pass on the header Host, so any of the site's names will do.
    page = urlunsplit(("", "", referrer.path, referrer.query, ""))
    is_of_this_site = validate_host(referrer.hostname or "", settings.ALLOWED_HOSTS)
    return page if is_of_this_site and url_has_allowed_host_and_scheme(page, None) else ""


def keep_display(response: HttpResponse, secret: str) -> None:
    """Have the browser keep the secret of a display's link, where no script can read it."""
    is_secure = settings.SESSION_COOKIE_SECURE
    response.set_cookie(_DISPLAY_COOKIE, secret, _DISPLAY_COOKIE_AGE, secure=is_secure, httponly=True, samesite="Lax")


def recognise_displays(respond: _Respond) -> _Respond:
    def middleware(request: HttpRequest) -> HttpResponse:
        secret = request.COOKIES.get(_DISPLAY_COOKIE)
        if not secret:
            return respond(request)

        display = None if request.user.is_authenticated else display_of(secret)
        if display:
            request.user = display
        if _is_api(request) or request.path == reverse("display"):
            return respond(request)

        if display:
            response = respond(request)
            keep_display(response, secret)
            return response

        # The public map must not take the place of a display's own in silence.
        is_revoked = not request.user.is_authenticated and PAGE_HEADER not in request.META
        if is_revoked and request.method in _READING_METHODS and not request.path.startswith(reverse("sign-in")):
            return HttpResponseRedirect(sign_in_address(request.get_full_path(), "display"))

        response = respond(request)
        response.delete_cookie(_DISPLAY_COOKIE)
        return response

    return middleware


def lead_to_sign_in(respond: _Respond) -> _Respond:
    def middleware(request: HttpRequest) -> HttpResponse:
        drawn_for = request.META.get(PAGE_HEADER)
        if drawn_for in ("user", "display") and viewer(request.user) not in ("user", drawn_for):
            body = error_body("session_ended", "You are no longer signed in.", "Sign in, and try again.")
            return JsonResponse(body, status=401)

        response = respond(request)
        if drawn_for or response.status_code < 300:
            return response
        return _in_place_of(request, response) or response

    return middleware


def _in_place_of(request: HttpRequest, response: HttpResponse) -> HttpResponse | None:
    """Find where to lead a browser that has left its page for an answer that is none."""
    is_reading = request.method in _READING_METHODS
    if response.status_code == 405 and is_reading and not _is_api(request):
        return HttpResponseRedirect(_page_above(request.path))

    is_refused = response.status_code in _REFUSALS or response.get("Location", "").startswith(reverse("sign-in"))
    is_api_link = _is_api(request) and "application/xhtml+xml" in request.headers.get("Accept", "")
    is_form = not _is_api(request) and not is_reading
    page = referring_page(request) if is_refused and (is_form or is_api_link) else ""
    if not page or request.user.is_authenticated:
        return None
    return HttpResponseRedirect(page if page.startswith(reverse("sign-in")) else sign_in_address(page, "user"))


def _page_above(path: str) -> str:
    """Find the nearest address that begins this one, as `/runs/3/` does `/runs/3/delete/`."""
    while path != "/":
        path = path.rstrip("/").rpartition("/")[0] + "/"
        if is_valid_path(path):
            break
    return path


def _is_api(request: HttpRequest) -> bool:
    return request.path.startswith("/api/")
