"""The page of a dataset's scores and verdict for any span."""

from dataclasses import replace
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from engine.analysis.health import FEWEST_EPOCHS
from engine.pipeline.result import OutsideRunError
from webapp.dashboard.figures.validation import day_by_day
from webapp.dashboard.listing import Listing
from webapp.dashboard.page_span import PageSpan
from webapp.dashboard.scores import ScoredSpan
from webapp.dashboard.views.common import readable
from webapp.runs.queries.span_scores import span_scores
from webapp.runs.record import DatasetRecord, has_record

_ROWS = 25
_SORTABLE = ("name", "count", "raw_mm", "corrected_mm", "improvement", "coverage_95")


def page(request: HttpRequest, pk: int) -> HttpResponse:
    dataset = readable(request, pk)
    if not has_record(dataset):
        return redirect(dataset)

    span = PageSpan.of(request, DatasetRecord(dataset).result)
    context: dict[str, Any] = {"dataset": dataset, "span": span}
    try:
        scores = span_scores(dataset, span.start, span.end)
    except OutsideRunError as error:
        return render(request, "dataset/scores.html", context | {"outside": error})

    # The table of stations shows the test whose gain the verdict states.
    test = next((test for test in ("nearest_reference", "zenith") if scores["validation"][test]), "zenith")
    rows = [{"name": row["name"], **row[test]} for row in scores["stations"] if row[test]]

    # The largest error goes first, unless it rests on a handful of epochs.
    rows.sort(key=lambda row: (row["count"] < FEWEST_EPOCHS, -row["corrected_mm"]))

    # The sentences about other instruments stand with their table.
    verdict = [sentence for sentence in scores["verdict"] if sentence not in scores["agreement"]]

    api = reverse("api:datasets-scores", args=[pk]) + span.query()
    context |= {
        "scores": scores,
        "scored": ScoredSpan(scores["validation"], verdict, {"method": scores["method"] or "corrected"}),
        "unscored_share": max(1 - scores["scored_share"] - scores["live_share"], 0),
        "instruments": {"verdict": scores["agreement"], "summary": scores["comparisons"]},
        "figures": [replace(day_by_day(scores["days"], api), wide=True)] if len(scores["days"]) > 1 else [],
        "page": Listing(request, rows, _ROWS, searched=["name"], sortable=_SORTABLE),
        "test": test,
        "api": api,
    }
    return render(request, "dataset/scores.html", context)
