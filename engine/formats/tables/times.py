"""A table's times, from whichever columns share them: stamps, dates and clocks, parts of a date, and zones."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import quoted
from engine.formats import dates
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.tables.quantities import squeezed
from engine.geodesy.time import DAY, HOUR


@dataclass
class TimeColumns:
    """The columns of a table that tell the time. Each mapping is by role."""

    cells: Mapping[str, list[str]]
    headings: Mapping[str, str]
    #: What stands beside a heading, such as UTC.
    stated: Mapping[str, str]
    lines: list[int]
    heading_line: int

    def has(self, *roles: str) -> bool:
        return all(role in self.cells for role in roles)


def read_time_columns(document: Document, columns: TimeColumns) -> Floats:
    """Return the GPS time of each row; NaN where it cannot be read.

    A row's zone is that in its own stamp; else that in a column; else the user's; else the heading's; else UTC.
    """
    seconds, offsets = _clock_readings(document, columns)
    if columns.has("zone"):
        offsets = np.where(np.isnan(offsets), _zone_offsets(document, columns, seconds), offsets)

    zone = document.hints.get("time_zone") or _zone_of_heading(document, columns, offsets[np.isfinite(seconds)])
    times = dates.to_gps(document, seconds, offsets, zone)
    if len(times) and np.isnan(times).all():
        raise document.error(
            "No row's date and time can be read.", "Write them as 2024-04-03T12:00:00Z.", columns.lines[0]
        )
    return times


def _clock_readings(document: Document, columns: TimeColumns) -> tuple[Floats, Floats]:
    """Read each row's clock, in seconds; and the UTC offset that its stamp states, or NaN."""
    cells = columns.cells
    if columns.has("mjd"):
        seconds = np.round(dates.MJD_ZERO + to_numbers(cells["mjd"]) * DAY, 0)
        return seconds, np.full(len(seconds), np.nan)

    # A column of whole stamps needs no other.
    clock = cells.get("time", [""] * len(columns.lines))
    has_day = columns.has("date") or columns.has("year", "doy") or columns.has("year", "month", "day")
    has_stamps = any(len(text) > 11 and np.isnan(dates.clock_seconds(text)) for text in clock[:20])
    if has_stamps or not has_day:
        return dates.read_times(document, clock, columns.lines)

    days = _days(columns)
    clock = _with_colons(clock, columns)
    texts = [f"{day} {time}" if ":" in time else day for day, time in zip(days, clock, strict=True)]
    texts = [text.replace("T00:00:00 ", " ") for text in texts]  # a spreadsheet's date
    seconds, offsets = dates.read_times(document, texts, columns.lines)

    if columns.has("time"):
        of_day = to_numbers(clock)
        has_colon = [":" in text for text in clock]
        return seconds + np.where(has_colon, 0, of_day * _clock_unit_s(document, columns, of_day)), offsets

    if columns.has("doy"):
        seconds += np.round(to_numbers(cells["doy"]) % 1 * DAY, 0)
    if columns.has("hour") and not (seconds % DAY > 0).any():
        hours = cells["hour"]
        if any(":" in text for text in hours):
            return seconds + np.array([dates.clock_seconds(text) for text in hours]), offsets
        for role, length_s in (("hour", HOUR), ("minute", 60), ("second", 1)):
            if columns.has(role):
                seconds += length_s * to_numbers(cells[role])
    return seconds, offsets


def _days(columns: TimeColumns) -> list[str]:
    """Return each row's date as a text."""
    if columns.has("date"):
        return columns.cells["date"]

    def whole(role: str) -> list[int]:
        return np.nan_to_num(to_numbers(columns.cells[role])).astype(int).tolist()

    if columns.has("month", "day"):
        return [f"{y:04d}-{m}-{d}" for y, m, d in zip(whole("year"), whole("month"), whole("day"), strict=True)]
    return [f"{year:02d}-{day:03d}" for year, day in zip(whole("year"), whole("doy"), strict=True)]


def _with_colons(clock: list[str], columns: TimeColumns) -> list[str]:
    """Rewrite `0930` as `09:30`, where the heading or the width shows that the numbers are no seconds of the day."""
    filled = [text for text in clock if text]
    heading = squeezed(columns.headings.get("time", ""))
    if not filled or heading == "sod" or columns.stated.get("time") == "s":
        return clock

    widths = {len(text) for text in filled}
    if widths == {6}:  # a day has no 100,000 seconds
        pattern, width = r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)", 6
    elif widths == {4} or "hhmm" in heading:
        pattern, width = r"([01]\d|2[0-4])([0-5]\d)", 4
    else:
        return clock

    parts = [re.fullmatch(pattern, text.zfill(width)) if text else None for text in clock]
    if sum(map(bool, parts)) < len(filled):
        return clock
    return [":".join(match.groups()) if match else "" for match in parts]


def _clock_unit_s(document: Document, columns: TimeColumns, numbers: Floats) -> float:
    """Return the unit of a number for the time of day: seconds, unless all are small enough to be hours."""
    largest = np.nanmax(numbers, initial=0)
    if largest > 24 or largest == 0 or columns.stated.get("time") == "s":
        return 1.0
    raise document.error(
        "The times of day could be hours or seconds.",
        "Head the column hour, or write them as 13:30.",
        columns.heading_line,
    )


def _zone_of_heading(document: Document, columns: TimeColumns, offsets: Floats) -> str:
    """Return the time zone in a heading such as `time (UTC)` or `Date [CET]`; empty for none."""
    beside = [columns.stated.get(role, "") for role in ("time", "date")]
    stated = next((text for text in beside if text not in ("", "s")), "")
    if (offset_s := dates.abbreviation_offset(stated)) is not None:
        return dates.offset_text(offset_s)
    if re.match("(?i)gps|utc|gmt|[a-z]+/[a-z]", stated):
        return stated

    is_a_pattern = re.search(r"(?i)yy|hh|iso|unix", stated)
    if stated and not is_a_pattern and np.isnan(offsets).any():
        raise document.error(
            f"The times are in {quoted(stated)}, which is no known zone.",
            "Give the hint time_zone, as -05:00 or Europe/Oslo.",
            columns.heading_line,
        )
    return ""


def _zone_offsets(document: Document, columns: TimeColumns, seconds: Floats) -> Floats:
    """Return each row's lead over UTC by the column of zones; NaN where that is left to the user's hint."""
    texts = np.array(columns.cells["zone"], str)
    heading = squeezed(columns.headings["zone"] + columns.stated.get("zone", ""))
    offsets = np.full(len(texts), np.nan)
    for text in set(texts.tolist()) - {""}:
        rows = np.flatnonzero(texts == text)
        offsets[rows] = dates.zone_offsets(text, seconds[rows], heading)
        if np.isnan(offsets[rows]).all() and "time_zone" not in document.hints:
            raise document.error(
                f"The time zone {quoted(text)} is not known, or stands for more than one.",
                "Write it as +01:00 or Europe/Oslo, or give the hint time_zone.",
                columns.lines[rows[0]],
            )

    # Unix time is UTC wherever it is read.
    stamps = to_numbers(columns.cells["time"][:1]) if columns.has("time") else np.zeros(0)
    is_unix = ((stamps > 3e8) & (stamps < 1.9e9)).any()
    return np.zeros(len(texts)) if is_unix else offsets
