"""Points to predict at, from an address or a JSON body, and their answers."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from django.conf import settings
from numpy.typing import NDArray
from rest_framework import serializers

from engine.core.arrays import Bools, Floats, Ints
from engine.core.errors import InputError, quoted
from engine.covariance.data import ZENITH
from engine.exports.answers import as_rows, point_columns
from engine.exports.answers import slant_warnings as slant_warnings
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import from_calendar, utc_to_gps
from engine.gnss.points import HEIGHT_RANGE_M, Points, satellite_code
from engine.pipeline.result import Result
from engine.prediction.anchors import ANCHORS
from webapp.api.fields import GpsTime, Number, PlaceSerializer, forecast

_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-360, 360),
    "height": HEIGHT_RANGE_M,
    "azimuth": (-360, 360),
    "elevation": (-90, 90),
}
_UNITS = {
    "latitude": "in degrees north",
    "longitude": "in degrees east",
    "height": "in metres above the ellipsoid, not above sea level",
    "azimuth": "in degrees clockwise from north",
    "elevation": "in degrees above the horizon",
}
_PLACE = ("latitude", "longitude", "height")
_UNIX_EPOCH = from_calendar(1970, 1, 1)
_MOST_IN_COVARIANCE = 100
LIVE_HELP = "Whether the run is a live solution, from the past alone. Its full day replaces it later."


class PointSerializer(PlaceSerializer):
    """This describes a point in the schema; `read` checks many at once."""

    time = GpsTime()
    satellite = serializers.CharField(
        required=False,
        help_text="As G05 or E11, for a slant delay. If azimuth and elevation are given too, they set the direction, "
        "and the satellite's orbit is not used.",
    )
    azimuth = Number(
        required=False, min_value=-360, max_value=360, help_text="With the elevation, in place of a satellite's orbit."
    )
    elevation = Number(required=False, min_value=-90, max_value=90)


class SinglePointSerializer(PointSerializer):
    forecast = forecast()


class DelayQuerySerializer(SinglePointSerializer):
    time = GpsTime(required=False, help_text="ISO 8601, in UTC; or `now`, which is the default.")
    dataset = serializers.IntegerField(
        required=False, min_value=1, max_value=2**62, help_text="The id of the dataset whose record is to answer."
    )


class BatchSerializer(serializers.Serializer):
    points = PointSerializer(many=True, allow_empty=False, max_length=settings.LIMITS["points"])
    covariance = serializers.BooleanField(
        default=False,
        help_text="Also give the covariance of the slant delays. The points must share one time and place.",
    )
    partial = serializers.BooleanField(
        default=False,
        help_text="Answer the points that can be answered, and give a `reason` for each of the others. Without it, "
        "one point that is wrong or not covered refuses the batch.",
    )
    forecast = forecast()


class AnswerSerializer(serializers.Serializer):
    time = serializers.CharField(help_text="As it was asked, like the place and the satellite.")
    latitude, longitude, height = (serializers.FloatField() for _ in range(3))
    satellite = serializers.CharField(allow_null=True)
    azimuth, elevation = (serializers.FloatField(allow_null=True) for _ in range(2))
    ztd_m, ztd_sigma_m, zwd_m, zwd_sigma_m, pwv_m, pwv_sigma_m, residual_m = (
        serializers.FloatField() for _ in range(7)
    )
    slant_m = serializers.FloatField(allow_null=True)
    slant_sigma_m = serializers.FloatField(allow_null=True)
    ionosphere_m = serializers.FloatField(
        allow_null=True,
        help_text="The ionosphere's delay of the L1 code, less the stations' mean along the same satellite. Only its "
        "double differences are true. Null unless the satellite is named and the network has fixed it.",
    )
    ionosphere_sigma_m = serializers.FloatField(allow_null=True, help_text="One standard deviation of that delay.")
    extrapolated = serializers.BooleanField(help_text="Outside the stations, or over 500 m above or below them.")
    anchor = serializers.ChoiceField(list(ANCHORS))
    background = serializers.CharField()
    forecast = serializers.BooleanField(help_text="Whether it is forecast, for a time after the last data.")
    age_s = serializers.FloatField(help_text="In seconds: how long before that time the run's data end; else 0.")
    run = serializers.IntegerField(help_text="The id of the run that gave it.")


def _warnings() -> serializers.ListField:
    return serializers.ListField(
        child=serializers.CharField(),
        required=False,
        help_text="Such as that the run's corrections did harm when it was tested, or why a slant delay is null.",
    )


class SingleAnswerSerializer(AnswerSerializer):
    dataset = serializers.IntegerField()
    dataset_name = serializers.CharField(help_text="The name of that dataset.")
    simulated = serializers.BooleanField()
    live = serializers.BooleanField(help_text=LIVE_HELP)
    warnings = _warnings()
    passed_over = serializers.ListField(
        child=serializers.IntegerField(),
        required=False,
        help_text="Of `/delay/`: the ids of newer runs that are much less sure here, or that a pin overrules.",
    )


class BatchRowSerializer(AnswerSerializer):
    """With `partial`, a point that has no answer is null in all but its reason and what was asked."""

    reason = serializers.CharField(
        required=False, help_text="With `partial`: why the point has no answer, or its ray no slant delay; else null."
    )

    def get_fields(self) -> dict[str, serializers.Field]:
        fields = super().get_fields()
        for field in fields.values():
            field.allow_null = True
        return fields


class BatchAnswerSerializer(serializers.Serializer):
    run = serializers.IntegerField(allow_null=True, help_text="The run's id; null if several runs of a record answer.")
    dataset = serializers.IntegerField()
    dataset_name = serializers.CharField(help_text="The name of that dataset.")
    simulated = serializers.BooleanField()
    live = serializers.BooleanField(help_text=LIVE_HELP)
    warnings = _warnings()
    results = BatchRowSerializer(many=True)
    covariance_m2 = serializers.ListField(child=serializers.ListField(child=serializers.FloatField()), allow_null=True)


class _Faults:
    """What is wrong with each point of a request. Unless they are collected, the first fault refuses the request."""

    def __init__(self, rows: Sequence[Mapping[str, Any]], collect: bool) -> None:
        self.rows = rows
        self.reasons = np.full(len(rows), None)
        self._collect = collect

    def note(self, is_wrong: Bools, name: str, remedy: str) -> None:
        """Note the points whose value of this name is wrong. A point keeps its first fault."""
        for row in np.flatnonzero(is_wrong).tolist():
            value = self.rows[row].get(name)
            fault = "is missing" if value in (None, "") else f"cannot be {quoted(str(value))}"
            if not self._collect:
                where = f"Point {row + 1}: " if len(self.rows) > 1 else ""
                raise InputError(f"{where}{name} {fault}.", remedy)
            self.reasons[row] = self.reasons[row] or f"{name} {fault}. {remedy}"


def _number(value: Any) -> float:
    """Convert a value to a number: NaN if it is missing, and infinite if it is nonsense."""
    if value in (None, ""):
        return np.nan
    if isinstance(value, bool):
        return np.inf

    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return np.inf
    return np.inf if np.isnan(number) else number


def _column(faults: _Faults, name: str, is_needed: Bools | bool) -> Floats:
    """Read one number of each point. It is NaN where it is wrong, or neither given nor needed."""
    cells = [row.get(name) for row in faults.rows]
    are_plain = set(map(type, cells)) <= {float, type(None)}  # as JSON mostly gives them
    values = np.array(cells if are_plain else [_number(cell) for cell in cells], float)

    low, high = _RANGES[name]
    is_wrong = (values < low) | (values > high) | (np.isnan(values) & is_needed)
    if is_wrong.any():
        faults.note(is_wrong, name, f"Give a number from {low:g} to {high:g}, {_UNITS[name]}.")
        values[is_wrong] = np.nan
    return values


def _with_plus(time: str) -> str:
    """Give a zone back its +, which an address turns into a blank."""
    return time[:19] + time[19:].replace(" ", "+")


def _time(text: str) -> float:
    try:
        moment = datetime.fromisoformat(_with_plus(text))
        seconds = moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()
        return _UNIX_EPOCH + seconds if 1980 <= moment.year < 2200 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def read(rows: Any) -> Points:
    """Read a request's points. Raises InputError, which names the first point that is wrong."""
    _check_list(rows)
    return _read(_Faults(rows, collect=False))


def read_each(rows: Any) -> tuple[Points, NDArray[Any]]:
    """Read a request's points, and give the fault of each one that is wrong, or else None."""
    _check_list(rows)
    faults = _Faults(rows, collect=True)
    return _read(faults), faults.reasons


def _check_list(rows: Any) -> None:
    if not (isinstance(rows, list) and rows and all(isinstance(row, Mapping) for row in rows)):
        raise InputError(
            "The body has no list of points.",
            'Send {"points": [{"time": …, "latitude": …, "longitude": …, "height": …}]}.',
        )
    if len(rows) > settings.LIMITS["points"]:
        raise InputError(
            f"There are {len(rows):,} points, and the limit is {settings.LIMITS['points']:,}.",
            "Send them in several requests.",
        )


def _read(faults: _Faults) -> Points:
    time = _times(faults)
    satellite = _satellites(faults)
    latitude = _column(faults, "latitude", is_needed=True)
    longitude = _column(faults, "longitude", is_needed=True)
    height = _column(faults, "height", is_needed=True)
    position = to_cartesian(np.radians(latitude), np.radians(longitude), height)

    # Each of the two angles needs the other.
    has_azimuth = np.isfinite(_column(faults, "azimuth", is_needed=False))
    elevation = _column(faults, "elevation", is_needed=has_azimuth)
    azimuth = _column(faults, "azimuth", is_needed=np.isfinite(elevation))
    return Points(time, position, satellite, np.radians(azimuth), np.radians(elevation))


def _times(faults: _Faults) -> Floats:
    """Read the points' times as GPS seconds. Many points share a time, which is read once."""
    texts = [str(row.get("time")) for row in faults.rows]
    utc_by_text = {text: _time(text) for text in set(texts)}
    utc = np.array([utc_by_text[text] for text in texts])
    faults.note(np.isnan(utc), "time", "Write it as 2024-04-03T12:00:00Z.")
    return utc_to_gps(utc)


def _satellites(faults: _Faults) -> Ints:
    names = [str(row.get("satellite") or "") for row in faults.rows]
    code_by_name = {name: satellite_code(name) for name in set(names)}
    satellite = np.array([code_by_name[name] for name in names])
    faults.note(satellite < 0, "satellite", "Name it as RINEX does: G05, E11 or C23.")
    return satellite


def answers(result: Result, rows: Sequence[Mapping[str, Any]], points: Points) -> list[dict[str, Any]]:
    return as_rows(
        {
            "time": [_with_plus(str(row["time"])) for row in rows],
            **{name: [float(row[name]) for row in rows] for name in _PLACE},
            "satellite": [str(row["satellite"]) if row.get("satellite") else None for row in rows],
            **point_columns(result, points),
        }
    )


def direction_warnings(points: Points) -> list[str]:
    """Say that a direction which was given goes before the orbit of a satellite that was named."""
    if not ((points.satellite != ZENITH) & np.isfinite(points.elevation)).any():
        return []
    return [
        "A satellite and a direction were both given, so the delay is along that direction, wherever the satellite "
        "was. Leave out azimuth and elevation to use its orbit."
    ]


def as_asked(row: Mapping[str, Any]) -> dict[str, Any]:
    """Repeat the time, the place and the satellite of a point that may be wrong. What is no number is null."""
    place = {name: _number(row.get(name)) for name in _PLACE}
    time, satellite = ("".join(filter(str.isprintable, str(row.get(name) or ""))) for name in ("time", "satellite"))
    return {
        "time": time or None,
        **{name: value if np.isfinite(value) else None for name, value in place.items()},
        "satellite": satellite or None,
    }


def covariance(result: Result, points: Points, given: Sequence[Mapping[str, Any]]) -> list[list[float]]:
    if (
        len(points) > _MOST_IN_COVARIANCE
        or np.ptp(points.time)
        or np.ptp(points.position, axis=0).any()
        or any(row["slant_m"] is None for row in given)
    ):
        raise InputError(
            "A covariance is between rays from one place at one time.",
            f"Give up to {_MOST_IN_COVARIANCE} such points, each with a satellite or a direction above 3°.",
        )
    if given[0]["forecast"]:
        raise InputError("A forecast has no covariance between its rays.", "Leave out covariance.")
    return result.field_at(points.time[0]).slant_covariance(points).round(10).tolist()
