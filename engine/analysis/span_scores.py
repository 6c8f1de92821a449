"""Score a span of time from pieces of several runs, by the same sums that score one run."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from engine.analysis.accuracy import ZenithSums
from engine.analysis.report import SessionReport
from engine.analysis.summary import KINDS, NEAREST_REFERENCE, joined_errors, station_names
from engine.analysis.verdict import verdict
from engine.core.arrays import Floats
from engine.prediction.comparisons import Comparisons
from engine.validation.scores import ErrorSums, Row, by_day_of_sums, overall_score_of_sums

_TESTS = (*KINDS, NEAREST_REFERENCE)
_SAME_EPOCH_S = 30.0
#: The verdict points to a station if the runs that flag it give at least this share of the station's time.
_LEAST_FLAGGED_SHARE = 0.5


@dataclass
class Tally:
    """The sums of the validation errors of some times, by the name of each test that has any."""

    #: The keys are the stations' names, and GPS times.
    by_station: dict[str, ErrorSums]
    by_time: dict[str, ErrorSums]
    #: The sums that give the delays' accuracy, and the epochs of those delays.
    zenith: ZenithSums = field(default_factory=ZenithSums.none)
    epochs: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def between(cls, report: SessionReport, edges: Sequence[float]) -> list["Tally"]:
        """Sum a session's errors from each of these times up to, and not including, the next."""
        names = np.array(station_names([report]))
        epochs = np.unique(report.series.time)
        tallies = []
        for start, end in pairwise(edges):
            is_between = (epochs >= start) & (epochs < end)
            tallies.append(cls({}, {}, ZenithSums.of(report, start, end), epochs[is_between]))

        for test in _TESTS:
            all_errors = joined_errors([report], test)
            for tally, (start, end) in zip(tallies, pairwise(edges), strict=True):
                errors = all_errors[(all_errors.time >= start) & (all_errors.time < end)]
                if len(errors):
                    by_number = ErrorSums.of(errors, errors.user)
                    tally.by_station[test] = by_number.grouped(names[by_number.key])
                    tally.by_time[test] = ErrorSums.of(errors, errors.time)
        return tallies

    @classmethod
    def join(cls, parts: Sequence["Tally"]) -> "Tally":
        epochs = np.concatenate([np.zeros(0), *(part.epochs for part in parts)])
        tally = cls({}, {}, ZenithSums.added([part.zenith for part in parts]), epochs)
        for test in _TESTS:
            having = [part for part in parts if test in part.by_time]
            if having:
                tally.by_station[test] = ErrorSums.join([part.by_station[test] for part in having])
                tally.by_time[test] = ErrorSums.join([part.by_time[test] for part in having])
        return tally


@dataclass
class SessionSums:
    """What a result stores of each session so that a long span is scored without reading the errors.

    A record may take a session's first or last epoch from its neighbour, so each of those has a separate tally.
    """

    tallies: list[Tally]
    comparisons: Comparisons

    @classmethod
    def of(cls, report: SessionReport) -> "SessionSums":
        time = report.series.time
        inner_edges = sorted([time.min() + _SAME_EPOCH_S, time.max() - _SAME_EPOCH_S])
        return cls(Tally.between(report, [-np.inf, *inner_edges, np.inf]), report.comparisons)

    def within(self, start: float, end: float) -> list[Tally] | None:
        """Select the tallies from `start` up to `end`. Returns None if `start` or `end` cuts through a tally."""
        selected = []
        for tally in self.tallies:
            times = np.concatenate([tally.epochs, *(sums.key for sums in tally.by_time.values())])
            is_inside = (times >= start) & (times < end)
            if is_inside.all():
                selected.append(tally)
            elif is_inside.any():
                return None
        return selected


def score_span(tally: Tally, judged: Iterable[tuple[float, Sequence[Row]]]) -> Row:
    """Give the `validation` and `verdict` of a tally, as a run's summary has them, with its `stations` and `days`.

    `judged` has, for each piece of the span, its length and the stations' rows in the summary of its run.
    """
    validation: Row = dict.fromkeys(_TESTS)
    judged = list(judged)
    stations = _stations(judged)
    weights = {row["name"]: row["weight"] for _, rows in judged for row in rows if row["flags"]}
    for test, by_station in tally.by_station.items():
        validation[test] = overall_score_of_sums(by_station, tally.by_time[test])
        for row, name in enumerate(by_station.key.tolist()):
            stations[name][test] = by_station.score(row)

    rows = [stations[name] for name in sorted(stations)]
    weighted_rows = [row | {"weight": weights.get(row["name"], 1.0)} for row in rows]
    main_sums = tally.by_time.get("new_station") or tally.by_time.get("zenith")
    return {
        "verdict": verdict(validation, weighted_rows, tally.zenith) if rows else [],
        "validation": validation,
        "stations": rows,
        "days": by_day_of_sums(main_sums) if main_sums else [],
    }


def _stations(judged: Iterable[tuple[float, Sequence[Row]]]) -> dict[str, Row]:
    """Merge the runs' judgements of each station. Its flags are those of the latest run that flagged it."""
    present_s: dict[str, float] = {}
    flagged_s: dict[str, float] = {}
    flags: dict[str, list[str]] = {}
    judgeable = Counter[str]()
    for length_s, rows in judged:
        for row in rows:
            name = row["name"]
            present_s[name] = present_s.get(name, 0) + length_s
            judgeable[name] += row.get("health") != "too_few_data"
            if row["flags"]:
                flagged_s[name] = flagged_s.get(name, 0) + length_s
                flags[name] = row["flags"]

    stations = {}
    for name, length_s in present_s.items():
        is_flagged = name in flags and flagged_s[name] >= _LEAST_FLAGGED_SHARE * length_s
        unflagged = "good" if judgeable[name] else "too_few_data"
        health = {"health": "look" if is_flagged else unflagged, "flags": flags[name] if is_flagged else []}
        stations[name] = {"name": name, **health, **dict.fromkeys(_TESTS)}
    return stations
