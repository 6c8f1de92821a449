"""The products that TropNet reads: each one's name, its test and its reader."""

from collections.abc import Callable
from typing import Any

from engine.formats.document import Document
from engine.formats.products import bernese, cost716, sinex

Reader = Callable[[Document], tuple[str, list[Any]]]


def _one(kind: str, read: Callable[[Document], Any]) -> Reader:
    return lambda document: (kind, [read(document)])


FORMATS: list[tuple[str, Callable[[Document], bool], Reader]] = [
    ("SINEX", sinex.is_sinex, sinex.read_sinex),
    ("COST-716", cost716.is_cost716, _one("zenith", cost716.read_cost716)),
    ("Bernese TRP", bernese.is_trp, _one("zenith", bernese.read_trp)),
    ("Bernese CRD", bernese.is_crd, _one("coordinates", bernese.read_crd)),
]
