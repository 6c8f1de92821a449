"""Every error of the API, in one form."""

from typing import Any

from django.core.exceptions import RequestDataTooBig, TooManyFilesSent
from django.http import Http404
from rest_framework import exceptions, serializers, views
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.errors import InputError
from engine.pipeline.result import OutsideRunError
from webapp.catalog.storage_errors import storage_error
from webapp.middleware import PAGE_HEADER, error_body
from webapp.runs.record import NoRecordError
from webapp.runs.results import NotReadyError

_REMEDIES = {
    400: "Correct the request; /api/v1/docs/ describes it.",
    401: "Send a token as `Authorization: Bearer …`; the account page makes one.",
    404: "Check the address, and that the data are yours or public.",
    415: "Name the body's type, as with `Content-Type: application/json`.",
    429: "Wait for the time that the Retry-After header gives.",
}
#: A page's script shows its errors to someone who has sent no request of their own.
_REMEDIES_ON_A_PAGE = {
    401: "Sign in, and try again.",
    404: "It may have been deleted, or made private. Reload the page.",
    429: "Try again in a minute.",
}
_NOT_FOUND_WITHOUT_TOKEN = (
    "Send a token as `Authorization: Bearer …`, since without one only public data are found; the account page makes "
    "one. Else check the address."
)


class _DetailSerializer(serializers.Serializer):
    code = serializers.CharField()
    message = serializers.CharField()
    remedy = serializers.CharField(allow_blank=True)


class ErrorSerializer(serializers.Serializer):
    error = _DetailSerializer()


def handle(error: Exception, context: dict[str, Any]) -> Response | None:
    if storage_error(error):
        return None  # `StorageErrorMiddleware` answers these, for pages and routes alike
    if isinstance(error, InputError):
        status, code = (
            (409, "not_ready")
            if isinstance(error, NotReadyError | NoRecordError)
            else (422, "outside_run")
            if isinstance(error, OutsideRunError)
            else (400, "invalid")
        )
        return Response(error_body(code, str(error).removesuffix(error.remedy).strip(), error.remedy), status)
    if isinstance(error, RequestDataTooBig | TooManyFilesSent):
        return Response(
            error_body(
                "too_large", "The request has too many files or too much data.", "Send it in parts, or as one archive."
            ),
            413,
        )
    error = (
        exceptions.NotFound("There is no such thing, or it is not yours to read.")
        if isinstance(error, Http404)
        else error
    )
    if response := views.exception_handler(error, context):
        remedy = _remedy(response.status_code, context["request"])
        response.data = error_body(getattr(error, "default_code", "error"), _sentences(response.data), remedy)
    return response


def _remedy(status: int, request: Request) -> str:
    if PAGE_HEADER in request.META:
        return _REMEDIES_ON_A_PAGE.get(status, "")
    if status == 404 and not request.user.is_authenticated:
        return _NOT_FOUND_WITHOUT_TOKEN
    return _REMEDIES.get(status, "")


def _sentences(detail: Any) -> str:
    if isinstance(detail, dict):
        return " ".join(
            f"{'' if key in ('detail', 'non_field_errors') else f'{key}: '}{_sentences(value)}"
            for key, value in detail.items()
        )
    return " ".join(map(_sentences, detail)) if isinstance(detail, list) else str(detail)
