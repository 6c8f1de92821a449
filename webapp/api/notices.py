"""Tell the caller of whatever a request holds that is not used.

A route refuses it, unless programs were written against that route while it passed over such things. Then it answers
as before, with a warning.
"""

from typing import Any

from rest_framework.request import Request

from engine.core.errors import InputError
from webapp.wording import for_the_api

WARNING_HEADER = "TropNet-Warning"
#: A proxy has room for about 4 kB of headers.
_LONGEST_HEADER = 1500

#: The routes of release 0.3.0, by their names in urls.py. No route is ever added to these.
_LENIENT_BY_PREFIX = {
    "api": "root",
    "calculate": "bias budget models",
    "datasets": "list detail files",
    "exports": "list detail cancel file",
    "fetches": "list detail cancel network plan",
    "files": "list detail download hints",
    "live": "list detail cost716 stop stream",
    "runs": "list detail baselines cancel comparisons diagnostics double-differences export levels map pin predict "
    "repeat series stations unpin virtual-station vrs-rinex vrs-rtcm what-if zenith",
    "studies": "list detail cancel files predict",
    **dict.fromkeys(("sessions", "soundings", "stations", "weather", "wvr"), "list detail"),
}
LENIENT_ROUTES = {"archives", "delay", "geography", "relief"} | {
    f"{prefix}-{name}" for prefix, names in _LENIENT_BY_PREFIX.items() for name in names.split()
}


def is_lenient(request: Request) -> bool:
    route = request.resolver_match
    return route is not None and route.namespace == "api" and route.url_name in LENIENT_ROUTES


def not_used(request: Request, cause: str, remedy: str) -> None:
    """Refuse the request, or warn if its route is lenient."""
    if not is_lenient(request):
        raise InputError(cause, remedy)
    warn(request, f"{cause} {remedy}")


def warn(request: Request, warning: str) -> None:
    """Have the answer to this request carry a warning."""
    if warning not in _warnings_of(request):
        _warnings_of(request).append(warning)


def add_warnings(request: Request, response: Any) -> None:
    """Put the request's warnings into the answer's header, and into its `warnings` where they fit."""
    warnings = _warnings_of(request)
    if not warnings:
        return

    text = for_the_api(" ".join(warnings)).encode("unicode_escape").decode()
    response[WARNING_HEADER] = text if len(text) <= _LONGEST_HEADER else f"{text[:_LONGEST_HEADER]}..."

    answer = getattr(response, "data", None)
    if response.status_code >= 400 or not isinstance(answer, dict):
        return

    # The warnings of a run, a file or a map have a meaning of their own. Only those of a point are about the request.
    if "warnings" not in answer or request.path.endswith(("/delay/", "/predict/")):
        response.data = {**answer, "warnings": [*warnings, *answer.get("warnings", [])]}


def _warnings_of(request: Request) -> list[str]:
    return vars(request).setdefault("_warnings", [])
