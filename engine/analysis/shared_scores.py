"""Score two runs on the same points, so that a station or an hour that one of them lacks cannot flatter it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.analysis.summary import KINDS, NEAREST_REFERENCE
from engine.core.arrays import Ints, groups, labels
from engine.validation.errors import NO_REFERENCE, CrossValidationErrors
from engine.validation.scores import Row, score, to_nearest_reference

#: Two runs' stations of one name are the same station if they lie nearer than this.
_SAME_PLACE_M = 1000.0
#: The number of a station that the other run lacks.
_UNSHARED = NO_REFERENCE - 1


class ValidatedRun(NamedTuple):
    #: The summary's rows of its stations, and the errors of each of `KINDS`, which number the stations in that order.
    stations: Sequence[Row]
    errors: dict[str, CrossValidationErrors]


class SharedScores(NamedTuple):
    """One run's scores on the points that it shares with another. A test with no such point is left out."""

    validation: dict[str, Row]
    #: By the test, and then by the station's name.
    by_station: dict[str, dict[str, Row]]


def shared_stations(first: Sequence[Row], second: Sequence[Row]) -> list[str]:
    """Name the stations that two runs' summaries have in common."""
    positions = {row["name"]: _position(row) for row in second}
    namesakes = [row for row in first if row["name"] in positions]
    return [row["name"] for row in namesakes if np.linalg.norm(_position(row) - positions[row["name"]]) < _SAME_PLACE_M]


def shared_scores(first: ValidatedRun, second: ValidatedRun) -> list[SharedScores]:
    """Score each of two runs on the stations, baselines, satellites and epochs that both were tested on."""
    names = shared_stations(first.stations, second.stations)
    position_of = {row["name"]: _position(row) for row in first.stations}
    positions = np.reshape([position_of[name] for name in names], (-1, 3))

    tables = {
        kind: _on_same_points(_renumbered(first, kind, names), _renumbered(second, kind, names)) for kind in KINDS
    }
    tables[NEAREST_REFERENCE] = [to_nearest_reference(errors, positions) for errors in tables["new_station"]]

    scores = [SharedScores({}, {}), SharedScores({}, {})]
    for kind, pair in tables.items():
        for of_run, errors in zip(scores, pair, strict=True):
            if len(errors):
                of_run.validation[kind] = score(errors)
                of_run.by_station[kind] = {
                    names[errors.user[rows[0]]]: score(errors, rows) for rows in groups(errors.user)
                }
    return scores


def _position(station: Row) -> np.ndarray:
    return np.array([station[axis] for axis in "xyz"])


def _renumbered(run: ValidatedRun, kind: str, names: list[str]) -> CrossValidationErrors:
    """Keep a test's errors among the named stations, and number the stations in the order of the names."""
    number_of = {name: number for number, name in enumerate(names)}
    number = np.array([number_of.get(row["name"], _UNSHARED) for row in run.stations], int)

    errors = run.errors[kind]
    reference = np.where(errors.reference == NO_REFERENCE, NO_REFERENCE, number[errors.reference])
    errors = replace(errors, user=number[errors.user], reference=reference)
    return errors[(errors.user != _UNSHARED) & (errors.reference != _UNSHARED)]


def _on_same_points(first: CrossValidationErrors, second: CrossValidationErrors) -> list[CrossValidationErrors]:
    def both(column: str) -> Ints:
        return np.append(getattr(first, column), getattr(second, column)).round().astype(np.int64)

    point = labels(both("time"), both("user"), both("reference"), both("satellite"))
    _, first_rows, second_rows = np.intersect1d(point[: len(first)], point[len(first) :], return_indices=True)
    return [first[first_rows], second[second_rows]]
