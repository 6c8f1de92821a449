"""What a file format is to TropNet: a name, a test of the content, and a reader.

Each family of formats lists its own in a module `registry`, and `engine.formats.identify` tries them in turn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from engine.formats.document import Document

#: Returns the kind of the file, such as "weather", and what it holds. Raises `InputError` for a bad file.
Reader = Callable[[Document], tuple[str, list[Any]]]


class Format(NamedTuple):
    name: str
    #: Looks at the first bytes only, since it is asked about every file.
    recognises: Callable[[Document], bool]
    read: Reader


def one(kind: str, read: Callable[[Document], Any]) -> Reader:
    """The reader of a format whose files hold one thing."""
    return lambda document: (kind, [read(document)])


def many(kind: str, read: Callable[[Document], list[Any]]) -> Reader:
    """The reader of a format whose files hold a list of things."""
    return lambda document: (kind, read(document))


def refuse(cause: str, remedy: str) -> Reader:
    """The reader of a format that TropNet knows by name and cannot use."""

    def read(document: Document) -> NoReturn:
        raise document.error(cause, remedy)

    return read
