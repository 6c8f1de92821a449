"""Which hints could change how a file is read. Pages offer only those."""

import re
from pathlib import PurePosixPath

from engine.formats.document import Document
from engine.formats.raw.protocols import RTCM_3
from engine.formats.tables.sheet import likely_headings
from webapp.catalog.models import DataFile

_OF_TABLES = ("date_order", "time_zone", "site", "position")
#: The hints for a file that was read, by its kind. Orbits and the like belong to no site.
_OF_KINDS = {
    "observations": ("site",),
    "site_log": ("date_order",),
    **dict.fromkeys(("zenith", "weather", "radiometer", "soundings"), _OF_TABLES),
}
#: A run's warnings ask for these hints of a table of weather, so its own messages need not name them.
_OF_WEATHER_TABLES = ("pressure_level", "temperature_unit", "humidity_unit")
#: A message names the hints that would settle a doubt, as in "the hint date" or "the hints date_order and time_zone".
_NAMED = re.compile(r"\bhints? (?:such as )?([a-z_]+)(?:=\w+)?(?: (?:or|and) ([a-z_]+))?")


def useful_hints(file: DataFile) -> set[str]:
    """List the hints that suit the file, that its messages name, or that it was given and may have to lose."""
    named = hints_named_in(" ".join([file.error, *file.warnings]))
    return {*_suitable(file), *named, *given_hints(file)}


def hints_named_in(message: str) -> set[str]:
    return {word for words in _NAMED.findall(message) for word in words if word}


def _suitable(file: DataFile) -> set[str]:
    if _may_be_table(file):
        may_be_weather = file.kind in ("weather", "refused")
        return {*_OF_TABLES, *(_OF_WEATHER_TABLES if may_be_weather else ())}

    suitable = set(_OF_KINDS.get(file.kind, ()))
    if file.format == "RINEX":  # it fixes the order of its dates, and their time system
        suitable -= {"date_order", "time_zone"}
    if file.format == RTCM_3.name and not file.error:
        suitable.add("date")
    if file.kind == "weather_model" and file.format in ("GRIB", "netCDF"):
        suitable.add("region")
    return suitable


def given_hints(file: DataFile) -> dict[str, str]:
    return file.upload.hints.get(PurePosixPath(file.name).name, {})


def headings_of(file: DataFile) -> list[str]:
    """List the headings that a hint can name. Only a table has any."""
    return likely_headings(Document(file.name, file.preview.encode())) if _may_be_table(file) else []


def _may_be_table(file: DataFile) -> bool:
    """Whether it is a table, or a text of no known format, which may be a table with unknown headings."""
    return file.format == "table" or (not file.format and bool(file.preview))
