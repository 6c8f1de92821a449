"""Numbers and labelled lines in text, as GNSS formats and options write them."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d{1,2})?")


def numbers(text: str) -> list[float]:
    """The numbers in a text, also where a minus sign is all that parts them."""
    return [float(n.upper().replace("D", "E")) for n in _NUMBER.findall(text)]


def labelled(text: str, label: str) -> str:
    """The content of the first line with this label."""
    at = text.find(label)
    return text[text.rfind("\n", 0, at) + 1 : at] if at >= 0 else ""


def as_spelled(name: str, known: Iterable[str]) -> str:
    """Find the known name that differs from a typed one only in its capitals. With none or several, keep the name."""
    alike = {one for one in known if one.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name
