"""Which hints could change how a file is read. Pages offer only those."""

import re
from pathlib import PurePosixPath

from engine.formats.document import Document
from engine.formats.tables.sheet import likely_headings
from webapp.catalog.models import DataFile

_OF_TABLES = ("date_order", "time_zone", "site", "position")
#: The hints for a file of any other format that was read, by its kind. Orbits and the like belong to no site.
_OF_KINDS = {
    "observations": ("site",),
    "site_log": ("date_order",),
    **dict.fromkeys(("zenith", "weather", "radiometer", "soundings"), _OF_TABLES),
}
#: A reader that is left in doubt names the hint that would settle it.
_NAMED = re.compile(r"\bhint ([a-z_]+)")


def useful_hints(file: DataFile) -> set[str]:
    """List the hints that suit the file, that its messages name, or that it was given and may have to lose."""
    suitable = _OF_TABLES if _may_be_table(file) else _OF_KINDS.get(file.kind, ())
    named = _NAMED.findall(" ".join([file.error, *file.warnings]))
    return {*suitable, *named, *given_hints(file)}


def given_hints(file: DataFile) -> dict[str, str]:
    return file.upload.hints.get(PurePosixPath(file.name).name, {})


def headings_of(file: DataFile) -> list[str]:
    """List the headings that a hint can name. Only a table has any."""
    return likely_headings(Document(file.name, file.preview.encode())) if _may_be_table(file) else []


def _may_be_table(file: DataFile) -> bool:
    """Whether it is a table, or a text of no known format, which may be a table with unknown headings."""
    return file.format == "table" or (not file.format and bool(file.preview))
