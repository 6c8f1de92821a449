"""The page that sets two runs side by side: what differs, both maps on one scale, and scores on the same points."""

from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render

from engine.analysis.shared_scores import SharedScores, shared_stations
from engine.core.errors import counted, listed
from engine.pipeline.options import Options
from webapp.dashboard.figures import stations, validation
from webapp.dashboard.scores import ScoredSpan
from webapp.dashboard.tags import minute, setting
from webapp.dashboard.views.common import readable_run
from webapp.runs import results
from webapp.runs.models import PredictionRun, Status
from webapp.runs.queries.run_pairs import scores_of_pair

#: A run is called better only if its error is smaller by this share.
_CLEAR_GAIN = 0.05
#: The first of these tests that both runs have decides, with what it measures.
_DECIDING_TESTS = {"new_station": "double differences", "zenith": "zenith delay"}


def compare(request: HttpRequest) -> HttpResponse:
    ids = request.GET.getlist("run")[:2]
    if not all(text.isdecimal() and len(text) < 18 for text in ids):
        raise Http404
    runs = [run for run in (readable_run(request, pk) for pk in ids) if run.status == Status.DONE]
    if len(runs) < 2:
        words = {"message": "A comparison needs two finished runs.", "remedy": "Tick two in the list of runs."}
        return render(request, "error.html", words)

    # With no point in common, each run is shown with its whole scores, and the page says so.
    shared = scores_of_pair(runs)
    has_shared_points = bool(shared[0].validation)
    tables = [
        ScoredSpan(scores.validation if has_shared_points else run.validation, run.verdict, run.options, str(run))
        for run, scores in zip(runs, shared, strict=True)
    ]

    context = {
        "runs": runs,
        "verdict": _verdict(runs, shared),
        "differences": _differences(*runs),
        "sides": list(zip(runs, stations.still_maps(runs), strict=True)),
        "has_shared_points": has_shared_points,
        "figures": validation.side_by_side(runs),
        "tables": [table for table in tables if any(table.validation.values())],
    }
    return render(request, "compare.html", context)


def _verdict(runs: list[PredictionRun], shared: list[SharedScores]) -> str:
    """Say which run predicts left-out stations better, on the points that both were tested on."""
    test = next((test for test in _DECIDING_TESTS if test in shared[0].validation), None)
    if test is None:
        return "Neither run can be called better, because they were not tested on any station at the same time."

    ranked = sorted(zip(runs, shared, strict=True), key=lambda pair: pair[1].validation[test]["corrected_mm"])
    (better, of_better), (worse, of_worse) = ranked
    least_mm, most_mm = (scores.validation[test]["corrected_mm"] for scores in (of_better, of_worse))
    points = counted(of_better.validation[test]["count"], "point")
    figures = (
        f"On the {points} that both were tested on, the error in a left-out station's {_DECIDING_TESTS[test]} is "
        f"{least_mm:.1f} mm in {str(better).lower()} and {most_mm:.1f} mm in {str(worse).lower()}."
    )
    if least_mm >= (1 - _CLEAR_GAIN) * most_mm:
        return f"Neither run is clearly better. {figures}"

    at_stations = of_better.by_station[test]
    wins = sum(
        row["corrected_mm"] < of_worse.by_station[test][name]["corrected_mm"] for name, row in at_stations.items()
    )
    return f"{better} is better, and wins at {wins:,} of {counted(len(at_stations), 'shared station')}. {figures}"


def _differences(first: PredictionRun, second: PredictionRun) -> list[str]:
    """Say in sentences how the two runs' inputs and options differ."""
    sentences = _of_stations(first, second) + _of_options(first, second) + _of_files(first, second)

    spans = [f"from {minute(run.start)} to {minute(run.end)} UTC" for run in (first, second)]
    if spans[0] != spans[1]:
        sentences.append(f"{first} has data {spans[0]}, and {str(second).lower()} {spans[1]}.")
    if first.engine_version != second.engine_version:
        sentences.append(f"They were made by TropNet {first.engine_version} and {second.engine_version}.")
    return sentences


def _of_stations(first: PredictionRun, second: PredictionRun) -> list[str]:
    rows = [results.result_of(run).summary["stations"] for run in (first, second)]
    shared = set(shared_stations(*rows))

    sentences = []
    for run, of_run in zip((first, second), rows, strict=True):
        if names := [row["name"] for row in of_run if row["name"] not in shared]:
            sentences.append(f"Only {str(run).lower()} has the station{'s' * (len(names) > 1)} {listed(names)}.")

    # The sentences above have named a station that was left out.
    edits = [_edits_of_used_stations(run) for run in (first, second)]
    codes = [code for code in sorted(edits[0] | edits[1]) if edits[0].get(code) != edits[1].get(code)]
    if codes:
        sentences.append(f"The name, antenna or coordinates that were given for {listed(codes)} differ.")
    return sentences


def _edits_of_used_stations(run: PredictionRun) -> dict[str, Any]:
    return {code: edits for code, edits in run.corrections.items() if not edits.get("left_out")}


def _of_options(first: PredictionRun, second: PredictionRun) -> list[str]:
    # A run of an earlier release lacks the newer options.
    defaults = Options().as_dict()
    sentences = []
    for key in first.options | second.options:
        values = [setting(run.options.get(key, defaults.get(key))) for run in (first, second)]
        if values[0] != values[1]:
            sentences.append(f"The option {key} is {values[0]} in the first and {values[1]} in the second.")
    return sentences


def _of_files(first: PredictionRun, second: PredictionRun) -> list[str]:
    files = [{entry["sha256"]: entry for entry in run.inputs} for run in (first, second)]

    sentences = []
    for run, used, others in zip((first, second), files, reversed(files), strict=True):
        if names := [entry["name"] for digest, entry in used.items() if digest not in others]:
            sentences.append(f"Only {str(run).lower()} read {counted(len(names), 'file')}: {listed(names, 3)}.")

    in_both = [(entry, files[1][digest]) for digest, entry in files[0].items() if digest in files[1]]
    if names := [entry["name"] for entry, other in in_both if entry.get("hints") != other.get("hints")]:
        sentences.append(f"The hints for {listed(names, 3)} differ.")
    return sentences
