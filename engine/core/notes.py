"""Tell notes from warnings.

A message is a warning if its cause changes the result noticeably, or if the user should act on it. Any other is a
note, such as one on an unused column or on a satellite that the others make up for. The code that finds the cause
decides, by passing a `Note` to `warn`.

Every list named `warnings` holds both kinds. Where it is stored or sent as plain text, a list `notes` beside it repeats
those that are notes.
"""

from collections.abc import Iterable, Sequence

#: The loss of up to this share of the satellites hardly changes a result.
_MINOR_SHARE = 0.2


class Note(str):
    """A message that needs no action, and whose cause hardly changes the result."""

    __slots__ = ()


def note_if(is_harmless: object, message: str) -> str:
    """Make the message a note if its cause is harmless, and else leave it a warning."""
    return Note(message) if is_harmless else message


def on_lost_satellites(message: str, lost: int, total: int) -> str:
    """Make the message a note if the lost satellites are few among all."""
    return note_if(lost <= _MINOR_SHARE * total, message)


def prefixed(prefix: str, message: str) -> str:
    """Put a prefix, such as a file's name, before a message. A note stays a note."""
    return note_if(isinstance(message, Note), f"{prefix}: {message}")


def only_notes(messages: Iterable[str]) -> list[str]:
    return [str(message) for message in messages if isinstance(message, Note)]


def only_warnings(messages: Iterable[str]) -> list[str]:
    return [message for message in messages if not isinstance(message, Note)]


def as_plain_lists(messages: Iterable[str]) -> dict[str, list[str]]:
    """Give the distinct messages as `warnings`, and those of them that are notes as `notes`."""
    distinct = list(dict.fromkeys(messages))
    return {"warnings": [str(message) for message in distinct], "notes": only_notes(distinct)}


def from_plain_lists(warnings: Sequence[str], notes: Sequence[str] | None) -> list[str]:
    """Undo `as_plain_lists`.

    Releases up to 0.3.0 stored no `notes`. Of their messages, those on an unused part of a file are notes.
    """
    if notes is None:
        notes = [message for message in warnings if ": Not used: " in f": {message}"]
    known = set(notes)
    return [note_if(message in known, message) for message in warnings]
