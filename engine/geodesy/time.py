"""GPS time, as seconds since 1980-01-06, and its relation to calendars and to UTC."""

from datetime import UTC, datetime, timedelta

import erfa
import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Floats, Values

HOUR = 3600.0
DAY = 86_400.0
WEEK = 7 * DAY
_EPOCH = datetime(1980, 1, 6)
_EPOCH_JULIAN_DATE = 2_444_244.5
_TAI_MINUS_GPS = 19.0
_TT_MINUS_GPS = 51.184


def from_calendar(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0) -> float:
    """Return the seconds since the epoch on the date's own scale. Raises ValueError for an impossible date."""
    if not (0 <= second < 61 and 0 <= minute <= 60 and 0 <= hour <= 24 and 1900 < year < 2200):
        raise ValueError("no such time")
    return (datetime(year, month, day) - _EPOCH).days * DAY + hour * HOUR + minute * 60 + second


def to_calendar(seconds: float) -> datetime:
    """Return the date and time on the scale of `seconds`, with no time zone."""
    return _EPOCH + timedelta(seconds=float(seconds))


def full_year(year: int) -> int:
    """Complete a year of two digits, as in RINEX 2 and SINEX: 80 to 99 are of the twentieth century."""
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


_LEAPS = [row for row in erfa.leap_seconds.get() if row["year"] >= 1980]
_LEAP_UTC = np.array([from_calendar(int(row["year"]), int(row["month"]), 1) for row in _LEAPS])
_LEAP_OFFSET = np.array([row["tai_utc"] - _TAI_MINUS_GPS for row in _LEAPS])


def utc_to_gps(utc_s: Values) -> Floats:
    """Return the GPS time of a UTC calendar reading, given as seconds since the epoch."""
    return utc_s + _LEAP_OFFSET[np.searchsorted(_LEAP_UTC[1:], utc_s, "right")]


def gps_to_utc(time: Values) -> Floats:
    return time - _LEAP_OFFSET[np.searchsorted((_LEAP_UTC + _LEAP_OFFSET)[1:], time, "right")]


def scale_to_gps(seconds: Floats, scale: str) -> Floats:
    """Return the GPS time of readings on a scale that RINEX or SP3 names. Galileo's is within nanoseconds."""
    if scale in ("UTC", "GLO"):
        return utc_to_gps(seconds)
    return seconds + {"TAI": -_TAI_MINUS_GPS, "BDT": 14.0, "BDS": 14.0}.get(scale, 0.0)


def from_datetime(moment: datetime) -> float:
    """Return the GPS time of a moment. One without a time zone is taken as UTC."""
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return float(utc_to_gps((moment - _EPOCH).total_seconds()))


def to_datetime(time: float) -> datetime:
    """Return the moment in UTC."""
    return to_calendar(float(gps_to_utc(time))).replace(tzinfo=UTC)


def to_iso(time: float) -> str:
    """Write a time as ISO 8601 in UTC, as `2021-01-01T11:59:42Z`."""
    return to_datetime(time).isoformat().replace("+00:00", "Z")


def to_datetime64(time: Floats) -> NDArray[np.datetime64]:
    """Return the moments in UTC, to the microsecond."""
    return np.datetime64(_EPOCH, "us") + np.rint(1e6 * gps_to_utc(time)).astype("timedelta64[us]")


def from_datetime64(moments: NDArray[np.datetime64]) -> Floats:
    """Return the GPS times of moments in UTC."""
    return utc_to_gps((moments.astype("datetime64[us]") - np.datetime64(_EPOCH, "us")) / np.timedelta64(1, "s"))


def to_iso_texts(time: Floats) -> list[str]:
    """Write many times as `to_iso` does."""
    texts = np.datetime_as_string(to_datetime64(time), timezone="UTC").tolist()
    return [text.replace(".000000", "") for text in texts]


def spoken(time: float) -> str:
    """Write a time as `23:45 on 2021-01-01`, in GPS time as the user's files have it."""
    return f"{to_calendar(time):%H:%M on %Y-%m-%d}"


def day_of_year(time: Values) -> Floats:
    """Return the day of the year, which is 1.0 at the start of 1 January."""
    moment = np.datetime64(_EPOCH) + np.asarray(time).astype("timedelta64[s]")
    return 1 + (moment - moment.astype("datetime64[Y]")) / np.timedelta64(1, "D")


def decimal_year(time: float) -> float:
    """Return the year and the part of it that has passed, as the epoch of coordinates is written."""
    year = to_calendar(time).year
    start, end = ((datetime(first, 1, 1) - _EPOCH).total_seconds() for first in (year, year + 1))
    return year + (time - start) / (end - start)


def julian_dates(time: Floats) -> tuple[float, Floats, Floats]:
    """Return a Julian date, and the days since then in Terrestrial Time and in UTC."""
    return _EPOCH_JULIAN_DATE, (time + _TT_MINUS_GPS) / DAY, gps_to_utc(time) / DAY
