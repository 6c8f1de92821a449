"""Apply `wording.for_a_page` to the text of every page, so that no template and no view has to ask for it."""

import json
import re
from collections.abc import Callable
from html import escape, unescape

from django.http import HttpRequest, HttpResponse, JsonResponse

from webapp.wording import all_for_a_page, for_a_page

#: The API words its own answers, the manual describes the commands, and the admin shows rows as they are stored.
_LEFT_AS_THEY_ARE = ("/api/", "/help/", "/admin/")
#: Either an element whose content is data or is to be typed, or a text between two tags that may need rewording.
#: Django escapes every < and > that is not part of a tag.
_PART = re.compile(
    r"<(script|style|code|pre|textarea|option)\b.*?</\1>|(?<=>)(?=[^<]*?(?:--|:\d\d:))(?P<text>[^<]+)", re.DOTALL
)

_Respond = Callable[[HttpRequest], HttpResponse]


def reword_pages(respond: _Respond) -> _Respond:
    def middleware(request: HttpRequest) -> HttpResponse:
        response = respond(request)
        if response.streaming or request.path.startswith(_LEFT_AS_THEY_ARE):
            return response

        if response.get("Content-Type", "").startswith("text/html"):
            response.content = _PART.sub(_reword, response.content.decode())
        elif isinstance(response, JsonResponse) and request.method == "POST":  # the answer to a form's script
            response.content = json.dumps(all_for_a_page(json.loads(response.content)))
        return response

    return middleware


def _reword(part: re.Match[str]) -> str:
    if part["text"] is None:
        return part[0]

    text = unescape(part["text"])
    reworded = for_a_page(text)
    return part[0] if reworded == text else escape(reworded)
