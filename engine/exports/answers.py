"""The columns that the REST API and the package `tropnet` both give, and the reasons for a missing answer."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Floats, groups
from engine.core.errors import InputError, counted, listed, quoted
from engine.exports.tables import quantities
from engine.gnss.points import LOWEST_ELEVATION_DEG, Points
from engine.pipeline.record import Record
from engine.pipeline.result import OutsideRunError, Result
from engine.prediction.stations import DOWNWEIGHTED, StationSeries

#: Arrays of one length, by name. A number that is missing is NaN.
Columns = dict[str, NDArray[Any]]

POINT_LENGTHS = (
    "ztd_m", "ztd_sigma_m", "zwd_m", "zwd_sigma_m", "pwv_m", "pwv_sigma_m", "residual_m",
    "slant_m", "slant_sigma_m", "ionosphere_m", "ionosphere_sigma_m",
)  # fmt: skip
#: The columns of `station_columns` that hold measurements.
STATION_NUMBERS = (*quantities(StationSeries.none()), "residual_m")
UNANSWERED_WARNING = "Some points have no answer. Each of them has its reason."
#: The answer of such a point.
_UNANSWERED: dict[str, Any] = dict.fromkeys(
    ["azimuth", "elevation", *POINT_LENGTHS, "extrapolated", "anchor", "background", "forecast", "age_s", "run"]
)


def point_columns(result: Result, points: Points) -> Columns:
    """Predict at the points. Angles are in degrees, and lengths in metres to 0.01 mm."""
    prediction = result.predict(points)
    return {
        "azimuth": np.degrees(prediction.azimuth).round(4),
        "elevation": np.degrees(prediction.elevation).round(4),
        **{name: getattr(prediction, name).round(5) for name in POINT_LENGTHS},
        "extrapolated": prediction.extrapolated,
        "anchor": np.array(result.anchors(points.time), object),
        "background": np.array(result.backgrounds_at(points), object),
        "forecast": prediction.forecast,
        "age_s": np.maximum(points.time - result.epochs[-1], 0).round(1),
        "run": result.runs(points.time),
    }


def station_columns(result: Result, series: StationSeries) -> Columns:
    """Give what some rows of a result's series hold besides their station and time."""
    measured = quantities(series) | {"residual_m": series.residual_m}
    return {
        **{name: values.round(3 if name.endswith("_k") else 6) for name, values in measured.items()},
        "flag": np.where(series.downweighted, DOWNWEIGHTED, ""),
        "run": result.runs(series.time),
    }


def as_rows(columns: Mapping[str, Sequence[Any] | NDArray[Any]]) -> list[dict[str, Any]]:
    """Turn columns into rows for JSON, with None for a number that is missing."""
    cells = [_plain(values) for values in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _plain(values: Sequence[Any] | NDArray[Any]) -> Sequence[Any]:
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return values.tolist()


def why_not_covered(result: Result, times: Floats) -> NDArray[Any]:
    """Give the reason for each time that the result does not cover, and None for the others."""
    reasons = np.full(len(times), None)
    outside = np.flatnonzero(~result.covers(times))

    # The times in one gap share their remedy, and so do those that a forecast would reach.
    gap = result.epochs.searchsorted(times[outside])
    in_reach = result.with_forecast.is_forecast(times[outside])
    for rows in groups(2 * gap + in_reach):
        try:
            result.field_at(times[outside[rows[0]]])
        except OutsideRunError as error:
            reasons[outside[rows]] = f"The {result.noun} has no data for that time. {error.remedy}"
    return reasons


def why_no_slant(answer: Mapping[str, Any]) -> str | None:
    """Say why the answer for a ray has no slant delay; None if it has one, or if no ray was asked for."""
    is_ray = answer["satellite"] is not None or answer["elevation"] is not None
    if not is_ray or answer["slant_m"] is not None:
        return None
    if answer["elevation"] is None:
        return "the run has no orbit of the satellite at that time. Give azimuth and elevation."
    if answer["elevation"] < 0:
        return "the ray is below the horizon."
    return f"the ray is below {LOWEST_ELEVATION_DEG:g}°, the lowest elevation that is served."


def slant_warnings(given: Sequence[Mapping[str, Any]]) -> list[str]:
    """Say why rays among these answers have no slant delay, once for each reason."""
    rows_by_reason: dict[str, list[Mapping[str, Any]]] = {}
    for row in given:
        if reason := why_no_slant(row):
            rows_by_reason.setdefault(reason, []).append(row)

    warnings = []
    for reason, rows in rows_by_reason.items():
        where = f" at {counted(len(rows), 'point')}" if len(given) > 1 else ""
        satellites = sorted({row["satellite"] for row in rows if row["satellite"]})
        names = f" ({listed(satellites)})" if satellites else ""
        warnings.append(f"There is no slant delay{where}{names}: {reason}")
    return warnings


def with_reasons(answers: Iterable[dict[str, Any]], reasons: Iterable[str | None]) -> list[dict[str, Any]]:
    """Make one row for each point, with its `reason`. `answers` are those of the points whose reason is None.

    The row of a point that was not answered is null but for its reason. A ray with no slant delay keeps the zenith's.
    """
    remaining = iter(answers)
    rows = []
    for reason in reasons:
        if reason is not None:
            rows.append(_UNANSWERED | {"reason": reason})
            continue
        answer = next(remaining)
        no_slant = why_no_slant(answer)
        rows.append(answer | {"reason": no_slant and f"There is no slant delay: {no_slant}"})
    return rows


def unknown_station(owner: str, name: str, known: Collection[str]) -> InputError:
    """Make the error for a name that the `owner`, such as a run, does not have."""
    nearest = get_close_matches(name.upper(), known, n=1)
    if nearest:
        remedy = f"The nearest name is {nearest[0]}."
    else:
        remedy = f"It has {listed(sorted(known))}." if known else "It has none yet."
    return InputError(f"The {owner} has no station {quoted(name)}.", remedy)


def overview(record: Record) -> dict[str, Any]:
    """Say what a record holds: its span, its frame, its stations and what to doubt."""
    summary = record.summary
    place = ("name", "latitude", "longitude", "height")
    return {
        **{key: summary[key] for key in ("start", "end", "bounds", "simulated", "warnings", "notes", "credits")},
        "anchors": summary["window_anchors"],
        "backgrounds": summary["window_backgrounds"],
        "stations": [{key: station[key] for key in place} for station in summary["stations"]],
    }
