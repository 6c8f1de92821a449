"""The OpenAPI schema's additions: the token, and the errors and headers that operations share."""

from typing import Any

from drf_spectacular.authentication import SessionScheme
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema

from webapp.api import idempotency, notices
from webapp.api.errors import ErrorSerializer
from webapp.api.short_forms import SHORT_FORMS

_ERRORS = {
    "400": "The request is not valid.",
    "401": "A token is needed, or the one sent is not known.",
    "403": "Only the owner may do this.",
    "404": "There is no such thing, or it is not yours to read.",
    "409": "The job has no result, or the first request with this `Idempotency-Key` is still at work.",
    "413": "The request is over a limit.",
    "415": "The body is of a type that is not taken.",
    "422": "The run has no data for that time, or this `Idempotency-Key` was used for another request.",
    "429": "Too many requests, or too many large ones at once. Ask again after the seconds in `Retry-After`.",
}
#: These routes serve only the map page.
_OF_MAP_PAGE = ("/levels/", "/relief/", "/geography/", "/base-map/", "/places/", "/timeline/")
_KEY = {
    "name": idempotency.KEY_HEADER,
    "in": "header",
    "description": "Any text that is new, such as a UUID. For a day, a repeat with it gets the first answer again.",
}
_SHORT = {"name": "short", "in": "query", "description": "Whether to answer in the short form, with few fields."}
_WARNING = "What the request held that was not used, or why a table is empty."
_REPLAYED = "It is `true` if this is the answer to an earlier request with the same `Idempotency-Key`."
_LOCATION = "The address of what was made. A job can be waited for there, with `wait`."


class _Token(OpenApiAuthenticationExtension):
    target_class, name = "webapp.api.access.TokenAuthentication", "token"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}


class _Browser(SessionScheme):
    target_class = "webapp.api.access.BrowserAuthentication"


class Schema(AutoSchema):
    def get_tags(self) -> list[str]:
        return ["map page"] if self.path.endswith(_OF_MAP_PAGE) else super().get_tags()

    def get_operation(self, *args: Any, **kwargs: Any) -> Any:
        if operation := super().get_operation(*args, **kwargs):
            content = {"application/json": {"schema": self.resolve_serializer(ErrorSerializer, "response").ref}}
            operation["responses"] |= {
                status: {"description": text, "content": content} for status, text in _ERRORS.items()
            }
            operation["responses"]["414"] = {"description": "The web server in front refused so long an address."}
            self._add_short_form(operation)
            self._add_headers(operation)
        return operation

    def _add_short_form(self, operation: dict[str, Any]) -> None:
        """Declare `short` and its answer, if the answer's serializer has a short form."""
        answers = self.get_response_serializers()
        for status, answer in answers.items() if isinstance(answers, dict) else [(200, answers)]:
            short = SHORT_FORMS.get(answer if isinstance(answer, type) else type(answer))
            if short is None or self.method == "DELETE":
                continue

            operation.setdefault("parameters", []).append(_SHORT | {"schema": {"type": "boolean", "default": False}})
            whole_body = operation["responses"][str(status)]["content"]["application/json"]
            short_body = self._get_response_for_code(short, str(status))["content"]["application/json"]
            whole_body["schema"] = {"anyOf": [whole_body["schema"], short_body["schema"]]}

    def _add_headers(self, operation: dict[str, Any]) -> None:
        takes_key = idempotency.takes_key(self.method, self.path)
        if takes_key:
            text = {"type": "string", "minLength": 1, "maxLength": 255}
            operation.setdefault("parameters", []).append(_KEY | {"schema": text})

        for status, response in operation["responses"].items():
            if status.startswith("2"):
                _add_header(response, notices.WARNING_HEADER, _WARNING)
            if status in ("201", "202"):
                _add_header(response, "Location", _LOCATION)
            if takes_key and status.startswith("2"):
                _add_header(response, idempotency.REPLAY_HEADER, _REPLAYED)


def _add_header(response: dict[str, Any], name: str, description: str) -> None:
    response.setdefault("headers", {})[name] = {"description": description, "schema": {"type": "string"}}
