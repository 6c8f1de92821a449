"""The OpenAPI schema's additions: the token, and the errors that every operation may give."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema

from webapp.api.errors import ErrorSerializer

_ERRORS = {
    "400": "The request is not valid.",
    "401": "A token is needed, or the one sent is not known.",
    "403": "Only the owner may do this.",
    "404": "There is no such thing, or it is not yours to read.",
    "409": "The job has no result.",
    "413": "The request is over a limit.",
    "415": "The body is of a type that is not taken.",
    "422": "The run has no data for that time.",
    "429": "Too many requests.",
}


class _Token(OpenApiAuthenticationExtension):
    target_class, name = "webapp.api.access.TokenAuthentication", "token"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}


class Schema(AutoSchema):
    def get_operation(self, *args: Any, **kwargs: Any) -> Any:
        if operation := super().get_operation(*args, **kwargs):
            content = {"application/json": {"schema": self.resolve_serializer(ErrorSerializer, "response").ref}}
            operation["responses"] |= {
                status: {"description": text, "content": content} for status, text in _ERRORS.items()
            }
            operation["responses"]["414"] = {"description": "The web server in front refused so long an address."}
        return operation
