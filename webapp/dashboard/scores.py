"""The methods and the kinds of validation that a run's scores hold, with their names on the pages.

Tables and figures follow the keys of the scores. A key that has no entry here is shown under its own name.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

from engine.analysis.health import sickness
from webapp.runs.models import BaselineStatistic, PredictionRun, StationResult, SummaryRow

Score = Mapping[str, Any]


class Method(NamedTuple):
    #: The key of the method's RMS in a score.
    key: str
    #: The title is also its term in the glossary.
    title: str
    colour: str | None = None


class Kind(NamedTuple):
    key: str
    title: str
    about: str = ""


#: The methods, from the plainest to the most refined. The colours are Okabe and Ito's, which the colour-blind can tell
#: apart.
_METHODS = [
    Method("raw_mm", "Model alone", "#8a8f98"),
    Method("idw_mm", "Inverse distance", "#e69f00"),
    Method("trend_mm", "Height trend", "#cc79a7"),
    Method("zhang1999_mm", "Zhang's constants", "#009e73"),
    Method("learned_mm", "Learned", "#0072b2"),
]
_NO_METHODS = ("corrected_mm", "sigma_mm", "noise_mm")
_KINDS = [
    Kind("nearest_reference", "Nearest reference", "double differences to the nearest station, as a user forms them"),
    Kind("new_station", "New station", "double differences to the other stations"),
    Kind("new_satellite", "New satellite", "the same, for a satellite that no other station has"),
    Kind("zenith", "Zenith", "the station's own zenith delay"),
]


def _title_of(key: str) -> str:
    return key.removesuffix("_mm").replace("_", " ").capitalize()


def methods_in(scores: Iterable[Score]) -> list[Method]:
    """List the methods that have an RMS in any of the scores."""
    keys: dict[str, None] = {}
    for score in scores:
        for key, value in score.items():
            if key.endswith("_mm") and key not in _NO_METHODS and isinstance(value, int | float):
                keys[key] = None

    known = [method for method in _METHODS if method.key in keys]
    known_keys = {method.key for method in known}
    return known + [Method(key, _title_of(key)) for key in keys if key not in known_keys]


def kinds_in(keys: Iterable[str]) -> list[Kind]:
    present = dict.fromkeys(keys)
    known = [kind for kind in _KINDS if kind.key in present]
    known_keys = {kind.key for kind in known}
    return known + [Kind(key, _title_of(key)) for key in present if key not in known_keys]


def values_of(row: SummaryRow) -> dict[str, Any]:
    """A row's loaded columns, and the values that have no column, alike."""
    columns = {name: value for name, value in vars(row).items() if not name.startswith("_")}
    return columns | row.extra


@dataclass
class ScoredSpan:
    """A span of a record or a part of a run, which stands for a run in the verdict and in the table of scores."""

    validation: dict[str, Any]
    verdict: list[str]
    options: dict[str, str]
    name: str = "The span"

    def __str__(self) -> str:
        return self.name


def own_method_key(run: PredictionRun | ScoredSpan) -> str:
    """The key of the method whose corrections the run gives."""
    return f"{run.options.get('method', 'learned')}_mm"


@dataclass
class ScoreTable:
    """Every kind of validation against every method."""

    methods: list[Method]
    own_key: str
    rows: list[tuple[Kind, Score]]

    @property
    def main_methods(self) -> list[Method]:
        """The model alone and the method in use, without the rivals."""
        return [method for method in self.methods if method.key in ("raw_mm", self.own_key)]


def score_table(run: PredictionRun | ScoredSpan) -> ScoreTable:
    scored = {key: score for key, score in run.validation.items() if score}
    methods = methods_in(scored.values())

    # A method that is no rival of the others has a score only as the run's own.
    own_key = own_method_key(run)
    if own_key not in [method.key for method in methods]:
        methods.append(Method("corrected_mm", _title_of(own_key)))
        own_key = "corrected_mm"
    return ScoreTable(methods, own_key, [(kind, scored[kind.key]) for kind in kinds_in(scored)])


def baseline_rows(baselines: Iterable[BaselineStatistic]) -> list[dict[str, Any]]:
    return [values_of(baseline) | {"name": str(baseline)} for baseline in baselines]


def rivals_in(run: PredictionRun, rows: Iterable[Score]) -> list[Method]:
    """The methods beside the raw error and the run's own."""
    return [method for method in methods_in(rows) if method.key not in ("raw_mm", own_method_key(run))]


#: For each value of a station's `health`: the tag's words and style, and its place in the table.
_HEALTH = {
    "look": ("Needs a look", "failed", 0),
    "too_few_data": ("Too few data", "", 1),
    "good": ("Good", "done", 2),
}
#: A lower weight is worth a word.
_LOW_WEIGHT = 0.5


def station_rows(stations: Iterable[StationResult]) -> list[dict[str, Any]]:
    """Make the rows of the table of station health, with the sickest station first."""
    rows = []
    for station in stations:
        row = values_of(station)
        health = "look" if station.flags else row.get("health", "good")
        row["health_title"], row["health_style"], row["rank"] = _HEALTH.get(health, (_title_of(health), "", 1))

        score = station.new_station or station.zenith or {}
        row["error_mm"] = score.get("corrected_mm")

        # Runs of earlier releases stored no reason for a weight.
        if "notes" not in row and station.weight < _LOW_WEIGHT:
            row["notes"] = ["its weight is low, since it departs from its neighbours more than most stations do"]
        rows.append(row)

    explain_small_errors(rows, "error_mm")
    return sorted(rows, key=lambda row: (row["rank"], sickness(row)))


def explain_small_errors(rows: list[dict[str, Any]], error_key: str) -> None:
    """Add a note to the stations with a low weight and a small error, which looks like a contradiction."""
    scored = [row for row in rows if row[error_key] is not None]
    usual_mm = median(row[error_key] for row in scored) if scored else 0.0
    for row in scored:
        if row["weight"] < _LOW_WEIGHT and row[error_key] < usual_mm:
            reason = "its left-out error is small all the same, as that depends most on how near its neighbours are"
            row["notes"] = [*row.get("notes", []), reason]
