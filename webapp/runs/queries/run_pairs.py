"""The scores of two runs on the points that they share."""

from collections.abc import Sequence
from functools import lru_cache

from engine.analysis.shared_scores import SharedScores, ValidatedRun, shared_scores, shared_stations
from engine.analysis.summary import KINDS
from engine.pipeline.result import Result
from webapp.runs.models import PredictionRun
from webapp.runs.result_files import open_result

#: Each process keeps the scores of this many pairs.
_PAIRS_KEPT = 8


def scores_of_pair(runs: Sequence[PredictionRun]) -> list[SharedScores]:
    """Score two finished runs on the stations and times that both were tested on."""
    return _scores(tuple((run.result.name, run.pk) for run in runs))


@lru_cache(_PAIRS_KEPT)
def _scores(files: tuple[tuple[str, int], ...]) -> list[SharedScores]:
    first, second = (open_result(file_name, run) for file_name, run in files)
    if not shared_stations(first.summary["stations"], second.summary["stations"]):
        return [SharedScores({}, {}), SharedScores({}, {})]
    return shared_scores(_validated(first), _validated(second))


def _validated(result: Result) -> ValidatedRun:
    return ValidatedRun(result.summary["stations"], {kind: result.errors(kind) for kind in KINDS})
