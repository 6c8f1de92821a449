"""Sum up the cross-validation errors: overall, by baseline, elevation, day, predicted sigma and place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Bools, Floats, Ints, groups, labels
from engine.geodesy.time import DAY, HOUR, to_calendar
from engine.prediction.coverage import Coverage
from engine.validation.errors import CrossValidationErrors

#: Plain values, as the API gives them.
Row = dict[str, Any]

_SIGMA_CLASSES = 8
#: A station nearer than this to another is its twin.
_TWIN_M = 1000.0
#: Errors within a time block of this length are correlated. A short run is cut into at least this many blocks.
_BLOCK_S = 3 * HOUR
_FEWEST_BLOCKS = 4
#: A station's coverage needs this many errors: with fewer, one error moves it by over 2 %.
_FEWEST_FOR_COVERAGE = 50


def millimetres(value: float, places: int = 2) -> float | None:
    """Convert metres to rounded millimetres; None if the value is not finite."""
    return round(1000 * float(value), places) if np.isfinite(value) else None


@dataclass
class ErrorSums:
    """The sums that a score is made of, with one row for each value of a key, such as a station or a time.

    Sums add up, so a span of many days is scored without ever holding all of its errors.
    """

    #: In ascending order.
    key: NDArray[Any]
    count: Floats
    #: How many corrected errors lie within 1.96 predicted sigma.
    in_band: Floats
    #: The sums of squares of each method's errors, and of `corrected` and `sigma`.
    squares_m2: dict[str, Floats]

    @classmethod
    def of(cls, errors: CrossValidationErrors, key: NDArray[Any]) -> "ErrorSums":
        """Sum the errors that share a key."""
        squares_m2 = {name: np.square(values_m, dtype=float) for name, values_m in _scored_columns(errors).items()}
        return cls(key, np.ones(len(key)), _is_in_band(errors).astype(float), squares_m2).grouped(key)

    @classmethod
    def join(cls, parts: Sequence["ErrorSums"]) -> "ErrorSums":
        """Add up tables of sums. A method is kept only if all have it, so that methods share their points."""
        names = [name for name in parts[0].squares_m2 if all(name in part.squares_m2 for part in parts)]
        joined = cls(
            key=np.concatenate([part.key for part in parts]),
            count=np.concatenate([part.count for part in parts]),
            in_band=np.concatenate([part.in_band for part in parts]),
            squares_m2={name: np.concatenate([part.squares_m2[name] for part in parts]) for name in names},
        )
        return joined.grouped(joined.key)

    def grouped(self, key: NDArray[Any]) -> "ErrorSums":
        """Add up the rows that share another key, of which there is one for each row."""
        group = labels(key)
        distinct = np.empty(group.max(initial=-1) + 1, key.dtype)
        distinct[group] = key

        def summed(values: Floats) -> Floats:
            return np.bincount(group, values).astype(float)

        squares_m2 = {name: summed(squares) for name, squares in self.squares_m2.items()}
        return ErrorSums(distinct, summed(self.count), summed(self.in_band), squares_m2)

    def score(self, rows: Bools | Ints | slice | int = slice(None)) -> Row:
        """Score these rows together, as `score` would their errors."""
        squares_m2 = {name: float(squares[rows].sum()) for name, squares in self.squares_m2.items()}
        return _score(int(self.count[rows].sum()), int(self.in_band[rows].sum()), squares_m2)


def score(errors: CrossValidationErrors, rows: Bools | Ints | slice = slice(None)) -> Row:
    """Score one or more errors: each method's RMS as `<method>_mm`, and the skill of the run's own method.

    improvement = 1 − corrected / raw, which may be negative
    coverage_95 = the share of the corrected errors within 1.96 predicted sigma
    """
    squares_m2 = {}
    for name, values_m in _scored_columns(errors).items():
        squares_m2[name] = float(np.square(values_m[rows], dtype=float).sum())
    is_in_band = _is_in_band(errors, rows)
    return _score(len(is_in_band), int(is_in_band.sum()), squares_m2)


def _scored_columns(errors: CrossValidationErrors) -> dict[str, Floats]:
    return errors.by_method | {"corrected": errors.corrected, "sigma": errors.sigma}


def _is_in_band(errors: CrossValidationErrors, rows: Bools | Ints | slice = slice(None)) -> Bools:
    return abs(errors.corrected[rows]) <= 1.96 * errors.sigma[rows]


def _score(count: int, in_band: int, squares_m2: dict[str, float]) -> Row:
    divisor = count or math.nan
    rms_m = {name: math.sqrt(squares / divisor) for name, squares in squares_m2.items()}
    improvement = 1 - rms_m["corrected"] / rms_m["raw"] if rms_m["raw"] else 0.0
    return {
        "count": count,
        **{f"{name}_mm": millimetres(size_m) for name, size_m in rms_m.items()},
        "improvement": round(improvement, 4),
        "coverage_95": round(in_band / divisor, 4),
    }


def overall_score(errors: CrossValidationErrors) -> Row:
    """Score a whole test, and add what pooling hides: the spread over stations, and the figures' standard errors."""
    return overall_score_of_sums(ErrorSums.of(errors, errors.user), ErrorSums.of(errors, errors.time))


def overall_score_of_sums(by_station: ErrorSums, by_time: ErrorSums) -> Row:
    """Give the `overall_score` of errors from their sums by station and by time."""
    return {
        **by_station.score(),
        "coverage_95_range": _coverage_range(by_station),
        "noise_mm": _noise_of_differences(by_station, by_time),
    }


def _coverage_range(by_station: ErrorSums) -> list[float] | None:
    """Return the lowest and the highest coverage of a station; None if fewer than two have enough errors."""
    enough = by_station.count >= _FEWEST_FOR_COVERAGE
    if enough.sum() < 2:
        return None
    coverage = by_station.in_band[enough] / by_station.count[enough]
    return [round(float(coverage.min()), 4), round(float(coverage.max()), 4)]


def _noise_of_differences(by_station: ErrorSums, by_time: ErrorSums) -> dict[str, float | None]:
    """Estimate, for each method, the standard error of its RMS minus that of the run's own method.

    Errors are correlated at one station and at one time, so the jackknife leaves out whole stations, and then whole
    blocks of time. The larger of the two results is taken.
    """
    elapsed_s = by_time.key - by_time.key.min()
    block_s = np.clip(elapsed_s.max() / _FEWEST_BLOCKS + 1, 1, _BLOCK_S)
    groupings = [by_station, by_time.grouped(elapsed_s // block_s)]
    groupings = [sums for sums in groupings if len(sums.key) > 1]
    methods = [name for name in by_station.squares_m2 if name not in ("corrected", "sigma")]

    noise_mm: dict[str, float | None] = {}
    for method in methods:
        sigmas_m = []
        for sums in groupings:
            difference_m = _rms_without_each(sums, method) - _rms_without_each(sums, "corrected")
            sigmas_m.append(np.sqrt((len(difference_m) - 1) * difference_m.var()))
        noise_mm[method] = millimetres(max(sigmas_m, default=np.nan))
    return noise_mm


def _rms_without_each(sums: ErrorSums, method: str) -> Floats:
    squares_m2 = sums.squares_m2[method]
    return np.sqrt((squares_m2.sum() - squares_m2) / (sums.count.sum() - sums.count))


def to_nearest_reference(errors: CrossValidationErrors, positions: Floats) -> CrossValidationErrors:
    """Keep only each station's double differences to its nearest reference."""
    length_m = np.linalg.norm(positions[errors.user] - positions[errors.reference], axis=1)
    shortest_m = np.full(len(positions), np.inf)
    np.minimum.at(shortest_m, errors.user, length_m)
    return errors[length_m == shortest_m[errors.user]]


def by_baseline(errors: CrossValidationErrors, names: list[str], positions: Floats) -> list[Row]:
    """Score each baseline. Its first station plays the user."""
    table = []
    for rows in groups(labels(errors.user, errors.reference)):
        user = errors.user[rows[0]]
        reference = errors.reference[rows[0]]
        length_m = float(np.linalg.norm(positions[user] - positions[reference]))
        table.append(
            {
                "station": names[user],
                "reference": names[reference],
                "length_km": round(length_m / 1000, 3),
                **score(errors, rows),
            }
        )
    return table


def by_elevation(errors: CrossValidationErrors) -> list[Row]:
    """Score the errors in elevation bands of 10°, from 10° to 90°."""
    band_start_deg = 10 * (np.degrees(errors.elevation) // 10).astype(int).clip(1, 8)

    table = []
    for rows in groups(band_start_deg):
        start_deg = int(band_start_deg[rows[0]])
        table.append({"from_deg": start_deg, "to_deg": start_deg + 10, **score(errors, rows)})
    return table


def by_day(errors: CrossValidationErrors) -> list[Row]:
    return by_day_of_sums(ErrorSums.of(errors, errors.time // DAY * DAY))


def by_day_of_sums(by_time: ErrorSums) -> list[Row]:
    """Score each GPS day, from sums whose key is a time."""
    days = by_time.grouped(by_time.key // DAY * DAY)
    return [{"date": f"{to_calendar(start):%Y-%m-%d}", **days.score(row)} for row, start in enumerate(days.key)]


def by_sigma(errors: CrossValidationErrors) -> list[Row]:
    """Score equal-sized classes of predicted sigma. In each, the actual error should equal the sigma."""
    order = np.argsort(errors.sigma, kind="stable")
    return [score(errors, rows) for rows in np.array_split(order, _SIGMA_CLASSES) if len(rows)]


def by_place(errors: CrossValidationErrors, positions: Floats) -> Row:
    """Score the stations inside the others' coverage separately from those at the network's edge."""
    users = np.unique(errors.user)
    is_inside = inside_the_others(positions[users])

    places: Row = {}
    for name, stations in (("inside", users[is_inside]), ("edge", users[~is_inside])):
        places[name] = None
        if len(stations):
            places[name] = {"stations": len(stations), **score(errors, np.isin(errors.user, stations))}
    return places


def inside_the_others(positions: Floats) -> Bools:
    """Mark the stations that lie inside the coverage of the others."""
    # Only a station near the hull can lie outside the hull of the others.
    is_inside = ~Coverage(positions).near_edge(positions)
    for station in np.flatnonzero(~is_inside):
        distance_m = np.linalg.norm(positions - positions[station], axis=1)
        others = positions[distance_m > _TWIN_M]
        if len(others) >= 3:
            is_inside[station] = Coverage(others).inside(positions[[station]])[0]
    return is_inside
