"""The storage of the messages that answer a user's actions."""

from typing import Any

from django.contrib.messages.storage.base import Message
from django.contrib.messages.storage.fallback import FallbackStorage
from django.http import HttpRequest, HttpResponse


class Answers(FallbackStorage):
    """Keeps a message until a page has shown it to the user, and remembers which ones this request has added."""

    def __init__(self, request: HttpRequest, *args: Any, **kwargs: Any) -> None:
        super().__init__(request, *args, **kwargs)
        self.added: list[Message] = []

    def add(self, level: int, message: str, extra_tags: str | None = "") -> None:
        self.added.append(Message(level, message))
        super().add(level, message, extra_tags)

    def update(self, response: HttpResponse) -> list[Message] | None:  # type: ignore[override]
        # A script that keeps a page fresh shows no messages, so its requests must not use them up.
        if self.request.method == "GET" and self.request.headers.get("Sec-Fetch-Dest") == "empty":
            return None
        return super().update(response)
