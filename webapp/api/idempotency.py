"""Make a repeated POST safe: with the same `Idempotency-Key`, it gets the first answer again and changes nothing.

The statuses are those of the IETF's draft "The Idempotency-Key HTTP Header Field". Unlike there, only a success is
kept, so a request that was refused can be corrected and sent under the same key.
"""

import json
import re
from collections.abc import Callable
from typing import Any

from django.contrib.auth.models import User
from django.http import QueryDict
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.errors import InputError
from webapp.accounts import repeats
from webapp.accounts.models import IdempotencyKey
from webapp.middleware import error_body

KEY_HEADER = "Idempotency-Key"
REPLAY_HEADER = "Idempotent-Replayed"
#: A POST to these changes nothing, so it is simply answered again.
_ONLY_READING = re.compile(r"/(predict|virtual-station|plan|archives)/$")
#: The answer to this POST must not be stored.
_ANSWERED_WITH_A_SECRET = "/displays/"
#: The draft puts the key in quotes, and most clients do not.
_KEY = re.compile(r'(?P<quote>"?)(?P<key>[ !#-~]{1,255})(?P=quote)')
_RETRY_AFTER_S = 2
_MANUAL = {"Link": '</help/api/#repeating-a-post>; rel="describedby"; type="text/html"'}


def takes_key(method: str, path: str) -> bool:
    return method == "POST" and not _ONLY_READING.search(path) and not path.endswith(_ANSWERED_WITH_A_SECRET)


def answer_once(request: Request, body: Any, answer: Callable[[], Response]) -> Response:
    """Call `answer`, unless the user has sent this key before. `body` is the request's parsed body."""
    key = _read_key(request)
    fields = dict(body.lists()) if isinstance(body, QueryDict) else body
    fingerprint = repeats.fingerprint_of([request.path, dict(request.query_params.lists()), fields])

    assert isinstance(request.user, User)
    row, is_first = repeats.claim(request.user, key, fingerprint)
    if not is_first:
        return _answer_to_repeat(row, fingerprint)

    with repeats.holding(row) as at_work:
        response = answer()
        if response.status_code < 400:
            text = JSONRenderer().render(response.data).decode()
            at_work.update(status=response.status_code, body=text, headers=dict(response.items()))
        return response


def _read_key(request: Request) -> str:
    if match := _KEY.fullmatch(request.headers[KEY_HEADER].strip()):
        return match["key"]
    raise InputError(f"The {KEY_HEADER} cannot be used.", "Give 1 to 255 ASCII characters, such as a UUID.")


def _answer_to_repeat(first: IdempotencyKey, fingerprint: str) -> Response:
    if first.fingerprint != fingerprint:
        cause = f"This {KEY_HEADER} was used for another request."
        return Response(error_body("key_reused", cause, "Give each request a key of its own."), 422, headers=_MANUAL)

    if first.status is None:
        cause = f"The first request with this {KEY_HEADER} is still at work."
        remedy = "Send it again after the time that the Retry-After header gives."
        headers = _MANUAL | {"Retry-After": str(_RETRY_AFTER_S)}
        return Response(error_body("in_progress", cause, remedy), 409, headers=headers)

    headers = first.headers | {REPLAY_HEADER: "true"}
    return Response(json.loads(first.body or "null"), first.status, headers=headers)
