"""Write the API's JSON, with its messages worded for whoever asks."""

import json
from collections.abc import Mapping
from typing import Any

from rest_framework.renderers import JSONRenderer

from webapp.middleware import PAGE_HEADER
from webapp.wording import FLAGS, all_for_a_page

#: The rewordings as they stand inside a JSON string.
_FLAGS_IN_JSON = [
    (json.dumps(rewording.written)[1:-1].encode(), json.dumps(rewording.in_the_api)[1:-1].encode())
    for rewording in FLAGS
]
#: The keys of an answer whose texts a page's script shows as they come.
_SHOWN_ON_A_PAGE = ("error", "warnings")


class WordedJSONRenderer(JSONRenderer):
    def render(
        self, data: Any, accepted_media_type: str | None = None, renderer_context: Mapping[str, Any] | None = None
    ) -> bytes:
        if renderer_context and PAGE_HEADER in renderer_context["request"].META and isinstance(data, dict):
            data = data | {key: all_for_a_page(data[key]) for key in _SHOWN_ON_A_PAGE if key in data}

        # A stored message may lie at any depth, and searching the bytes is much faster than walking the answer.
        content: bytes = super().render(data, accepted_media_type, renderer_context)
        if b"--" in content:
            for written, reworded in _FLAGS_IN_JSON:
                content = content.replace(written, reworded)
        return content
