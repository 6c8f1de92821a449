"""Dates and times as tables spell them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import quoted
from engine.formats.document import Document
from engine.geodesy.time import DAY, HOUR, from_calendar, full_year, to_calendar, utc_to_gps

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?"
#: Hours ahead of UTC. Each stands for one offset all year. CST, IST and AST are not here, as each names several zones.
_ABBREVIATIONS = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "msk": 3, "sast": 2, "hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5,
    "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7,
    "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10,
}  # fmt: skip
_CLOCK_AT_END = re.compile(rf"(?P<date>.*?)(?:^|[t_, ]+){_CLOCK}{_ZONE}(?: ?(?P<name>{'|'.join(_ABBREVIATIONS)}))?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d)?(\d\d)?(\d\d)?(z?)")
_DECIMAL = re.compile(r"\d{1,14}[.,]\d{1,14}(?:e\+?\d\d?)?")
_ORDINAL = re.compile(r"(\d{4}|\d\d)[-:/ ](\d{3})(?::(\d{5}))?")
_THREE_PARTS = re.compile(r"(\d{1,4}|[a-z]+)([-/., ]+)(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?")
MJD_ZERO = -44_244 * DAY
_UNIX_ZERO, _SPREADSHEET_ZERO = -3657 * DAY, -29_226 * DAY


def read_times(document: Document, texts: Sequence[str], lines: Sequence[int]) -> tuple[Floats, Floats]:
    """Parse times. Return each text's seconds, NaN if it is no time, and the UTC offset that it states, or NaN."""
    split = {text: _split(text) for text in dict.fromkeys(texts)}
    dates = dict.fromkeys(date for date, _, _ in split.values())
    order = document.hints.get("date_order", "").lower()
    if order not in ("", "dmy", "mdy", "ymd"):
        raise document.error(f"The date order {quoted(order)} is not known.", "Give dmy, mdy or ymd.")
    if not order:
        order, doubtful = _date_order(list(dates))
        if doubtful:
            line = next(n for n, text in zip(lines, texts, strict=True) if split[text][0] == doubtful)
            raise document.error(
                f"In dates such as {quoted(doubtful)}, nothing tells the day from the month.",
                "Give the hint date_order=dmy or date_order=mdy, or write dates as 2024-04-03.",
                line,
            )
    days = {date: _date(date, order) for date in dates}
    known = {text: (days[date] + clock, offset) for text, (date, clock, offset) in split.items()}
    seconds, offsets = np.array([known[text] for text in texts]).reshape(-1, 2).T
    return seconds, offsets


def clock_seconds(text: str) -> float:
    """Seconds of the day for `13:45` or `1:45:00 PM`; NaN for anything else."""
    date, clock, _ = _split(text)
    return clock if text and not date else np.nan


def to_gps(document: Document, seconds: Floats, offsets: Floats, zone: str) -> Floats:
    """GPS time of readings in a zone: `gps`, an offset, or a name such as Europe/Oslo; UTC by default."""
    seconds = np.where((seconds > -40 * 365 * DAY) & (seconds < 200 * 365 * DAY), seconds, np.nan)
    document.time_scale = "GPS" if zone.lower() == "gps" else "UTC"
    if zone.lower() == "gps":
        return np.where(np.isnan(offsets), seconds, utc_to_gps(seconds - offsets))
    local = _offsets_in(_zone(document, zone), seconds) if zone else np.zeros(len(seconds))
    return utc_to_gps(seconds - np.where(np.isnan(offsets), local, offsets))


def abbreviation_offset(text: str) -> float | None:
    """The lead over UTC in seconds of a zone such as CET or PDT; None for any other text."""
    hours = _ABBREVIATIONS.get(text.strip().lower())
    return None if hours is None else hours * HOUR


def offset_text(offset_s: float) -> str:
    """Write an offset from UTC as `+05:30`."""
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02d}:{minutes:02d}"


def zone_offsets(text: str, seconds: Floats, heading: str = "") -> Floats:
    """The lead over UTC at these clock readings, in seconds, of a zone as a table's cell has it; NaN if it is none.

    The cell may be `CET`, `Europe/Oslo`, `+01:00` or a number, whose unit the `heading` or else its size tells.
    """
    text = text.strip().lstrip("'").replace("−", "-")
    offset_s = abbreviation_offset(text)

    if re.fullmatch(r"[-+]\d\d[0-5]\d", text) and "sec" not in heading and int(text[1:3]) <= 14:
        offset_s = _offset(text)
    elif re.fullmatch(r"[-+]?\d{1,5}([.,]\d+)?", text):
        number = float(text.replace(",", "."))
        if "sec" in heading or abs(number) > 14 * 60:
            offset_s = number
        elif "min" in heading or abs(number) > 14:
            offset_s = number * 60
        else:
            offset_s = number * HOUR
    elif written := re.fullmatch(r"(?i)\(?(?:utc|gmt)? ?([-+]?)(\d\d?(?::?\d\d)?)(?::00)?\)?", text):
        offset_s = _offset((written[1] or "+") + written[2])

    if offset_s is not None:
        is_possible = abs(offset_s) <= 14 * HOUR and offset_s % 900 == 0
        return np.full(len(seconds), offset_s if is_possible else np.nan)
    try:
        return _offsets_in(ZoneInfo(text), seconds) if "/" in text else np.full(len(seconds), np.nan)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return np.full(len(seconds), np.nan)


def day_of_month(seconds: Floats) -> Floats:
    days = np.datetime64("1980-01-06") + (seconds // DAY).astype("timedelta64[D]")
    return (days - days.astype("datetime64[M]")).astype(float) + 1


def _offsets_in(rules: tzinfo, seconds: Floats) -> Floats:
    """Look up a zone's offsets from UTC. Zones change their offsets on quarter hours."""
    in_range = np.where(abs(seconds) < 200 * 365 * DAY, seconds, 0)
    quarters, index = np.unique(in_range // 900 * 900, return_inverse=True)
    offsets = [(rules.utcoffset(to_calendar(quarter)) or timedelta()).total_seconds() for quarter in quarters]
    return np.array(offsets)[index]


def _zone(document: Document, name: str) -> tzinfo:
    if stated := re.fullmatch(_ZONE, name.lower()):
        offset = _offset(stated["zone"])
        return timezone(timedelta(seconds=offset)) if abs(offset) < DAY else UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        if (offset_s := abbreviation_offset(name)) is not None:
            return timezone(timedelta(seconds=offset_s))
        raise document.error(
            f"The time zone {quoted(name)} is not known.",
            "Give UTC, GPS, an offset such as +01:00, or a name such as Europe/Oslo.",
        ) from error


def _split(text: str) -> tuple[str, float, float]:
    """The date's text, the seconds of the day, and the stated offset."""
    text = " ".join(text.lower().lstrip("'").split())
    if not (match := _CLOCK_AT_END.fullmatch(text)):
        return text, 0.0, np.nan
    hour = int(match["h"])
    minute = int(match["m"])
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    clock = hour * HOUR + minute * 60 + second if hour <= 24 and minute < 60 and second < 61 else np.nan
    named_s = None if match["zone"] else abbreviation_offset(match["name"] or "")
    return match["date"], clock, _offset(match["zone"]) if named_s is None else named_s


def _offset(zone: str | None) -> float:
    if not zone:
        return np.nan
    parts = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    return float(parts[1] + "1") * (int(parts[2]) * HOUR + int(parts[3] or 0) * 60) if parts else 0.0


def _date_order(dates: list[str]) -> tuple[str, str]:
    """The order of dates that end in their year; or, if nothing settles it, one that is in doubt."""
    found = [m for date in dates if (m := _THREE_PARTS.fullmatch(date)) and (m[1] + m[3]).isdigit() and len(m[1]) < 3]
    day_first = any(int(m[1]) > 12 for m in found)
    month_first = any(int(m[3]) > 12 for m in found)
    if day_first != month_first:
        return "dmy" if day_first else "mdy", ""
    # Those who write dates with points put the day first.
    return "dmy", next((m[0] for m in found if m[2] != "." and int(m[1]) != int(m[3])), "")


def _date(text: str, order: str) -> float:
    # pandas and spreadsheets write a stamp such as 2024040912 as a decimal number, which would pass for Unix time.
    if _DECIMAL.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        text = str(int(number))

    try:
        if (match := _COMPACT.fullmatch(text)) and 1900 < int(match[1]) < 2200:
            return from_calendar(*(int(part or 0) for part in match.groups()[:6]))
        if match := _ORDINAL.fullmatch(text):
            return ordinal_seconds(int(match[1]), int(match[2])) + int(match[3] or 0)
        if match := _THREE_PARTS.fullmatch(re.sub(r"^[a-z]+day,? |^(mon|tue|wed|thu|fri|sat|sun),? ", "", text)):
            parts = [match[1], match[3], match[4]]
            order = "ymd" if len(parts[0]) == 4 and parts[0].isdigit() else order
            order = "mdy" if parts[0].isalpha() else "dmy" if parts[1].isalpha() and order != "ymd" else order
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            return from_calendar(full_year(int(year)), month_number, int(day))
        return _serial(float(text.replace(",", ".")))
    except ValueError:
        return np.nan


def ordinal_seconds(year: int, day_of_year: float) -> float:
    """Convert a year and a day of the year to seconds. Raises ValueError for a day that the year does not have."""
    if not 1 <= day_of_year < datetime(full_year(year), 12, 31).timetuple().tm_yday + 1:
        raise ValueError("no such day")
    return from_calendar(full_year(year), 1, 1) + (day_of_year - 1) * DAY


def _serial(number: float) -> float:
    """A spreadsheet's day number until 2036, a modified Julian date from 1995, or Unix time."""
    if 30_000 < number < 80_000:
        return round((_SPREADSHEET_ZERO if number < 50_000 else MJD_ZERO) + number * DAY, 0)
    seconds = number / 1000 if number > 3e11 else number
    return _UNIX_ZERO + seconds if 3e8 < seconds < 5e9 else np.nan
