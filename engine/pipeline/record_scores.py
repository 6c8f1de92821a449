"""The scores and the verdict of a record over any span, from just the times that it takes from each run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.analysis.agreement import agreement, compare
from engine.analysis.span_scores import Tally, score_span
from engine.geodesy.time import HOUR, to_iso
from engine.pipeline.record import Part, Record
from engine.pipeline.result import Result, check_span
from engine.pipeline.round_times import ROUNDING_S, whole_minutes
from engine.prediction.comparisons import Comparisons
from engine.prediction.model_field import UNTESTED
from engine.validation.scores import Row

#: A session has no errors further than this from its epochs.
_SESSION_MARGIN_S = HOUR


class ScoredPiece(NamedTuple):
    """What the scores need of some hours or days of one run. It is small, so a site keeps it."""

    tally: Tally
    comparisons: Comparisons
    #: The name, flags, health and weight of each of the run's stations.
    stations: list[Row]
    method: str
    is_live: bool
    simulated: bool
    #: The run's first and last epoch.
    first: float
    last: float

    @classmethod
    def of(cls, result: Result, start: float, end: float) -> "ScoredPiece":
        """Sum up a run from `start` up to, and not including, `end`. One session at a time is in memory."""
        summary = result.summary
        is_near = (result.epochs >= start - _SESSION_MARGIN_S) & (result.epochs < end + _SESSION_MARGIN_S)

        tallies = []
        tables = [Comparisons.none()]
        for session in [] if result.is_model_alone else np.unique(result.index.session[is_near]).tolist():
            sums = result.sums_of(session)
            stored = sums.within(start, end) if sums else None
            tallies += Tally.between(result.report_of(session), [start, end]) if stored is None else stored

            table = (sums or result.report_of(session)).comparisons
            tables.append(table[(table.time >= start) & (table.time < end)])

        return cls(
            tally=Tally.join(tallies),
            comparisons=Comparisons.join(tables),
            stations=[
                {key: row.get(key) for key in ("name", "flags", "health", "weight")} for row in summary["stations"]
            ],
            method=summary.get("options", {}).get("method", "learned"),
            is_live="live" in summary,
            simulated=summary["simulated"],
            first=float(result.epochs[0]),
            last=float(result.epochs[-1]),
        )


def record_scores(
    record: Record,
    start: float | None = None,
    end: float | None = None,
    piece_of: Callable[[int, float, float], ScoredPiece] | None = None,
) -> Row:
    """Score the record from `start` to `end`, both included and taken to the minute; by default all of it.

    `piece_of` stands in for `ScoredPiece.of` with a run's id, for a caller that keeps the pieces.

    >>> from engine import Result
    >>> from engine.pipeline.record import Record
    >>> from engine.pipeline.record_scores import record_scores
    >>> result = Result.load("result.npz")
    >>> record_scores(Record.of({1: result}))["verdict"] == result.summary["verdict"]
    True
    """
    piece_of = piece_of or (lambda run, low, high: ScoredPiece.of(record.result_of(run), low, high))
    first, last = whole_minutes(np.array([start or record.epochs[0], end or record.epochs[-1]])).tolist()
    check_span(record, start and first, end and last)

    # Between the last epoch of one part and the first of the next, the errors of both runs could count. They are taken
    # from the run that has its data there: the next one if it had begun, and else the one before.
    parts = record.parts()
    span_low = first - ROUNDING_S if start else -np.inf
    high = last + ROUNDING_S if end else np.inf
    pieces: list[tuple[Part, ScoredPiece]] = []
    for number in reversed(range(len(parts))):
        part = parts[number]
        low = max(parts[number - 1].last + ROUNDING_S if number else -np.inf, span_low)
        if low < high:
            piece = piece_of(part.run, low, high)
            pieces.insert(0, (part, piece))
            high = max(low, min(piece.first, part.first) - ROUNDING_S)

    scored = [(part, piece) for part, piece in pieces if not piece.is_live]
    lengths_s = [max(min(part.last, last) - max(part.first, first), 1.0) for part, _ in scored]
    judged = zip(lengths_s, (piece.stations for _, piece in scored), strict=True)
    comparisons = Comparisons.join([piece.comparisons for _, piece in pieces])
    methods = {piece.method for _, piece in scored}

    sentences = agreement(comparisons)
    scores = score_span(Tally.join([piece.tally for _, piece in scored]), judged)
    if any(not piece.stations for _, piece in pieces):
        tested = scores["verdict"] if any(piece.stations for _, piece in pieces) else []
        scores["verdict"] = [*tested, f"For a part of the span: {UNTESTED}" if tested else UNTESTED]
    return {
        "start": to_iso(first),
        "end": to_iso(last),
        "simulated": any(piece.simulated for _, piece in pieces),
        "runs": sorted({part.run for part, piece in scored if piece.tally.by_time}),
        "scored_share": _share(record, first, last, {part.run for part, piece in scored if piece.tally.by_time}),
        "live_share": _share(record, first, last, {part.run for part, piece in pieces if piece.is_live}),
        "method": methods.pop() if len(methods) == 1 else None,
        **scores,
        "verdict": scores["verdict"] + sentences,
        "comparisons": compare(comparisons),
        "agreement": sentences,
    }


def _share(record: Record, first: float, last: float, runs: set[int]) -> float:
    """Compute the share of a span that these runs answer for. A gap is nobody's."""
    if first == last:
        return float(record.runs(np.array([first]))[0] in runs)

    length_s = np.diff(record.epochs.clip(first, last))
    is_theirs = np.isin(record.runs(record.epochs), list(runs))
    weight = (is_theirs[:-1].astype(float) + is_theirs[1:]) / 2
    return round(float((length_s * weight)[record.is_unbroken].sum() / (last - first)), 4)
