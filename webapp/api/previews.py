"""The map and the series of a run that is still being validated. The run's page draws its first map from these."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import generics
from rest_framework.decorators import api_view
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.fields import query
from webapp.api.maps import LevelsQuerySerializer, LevelsSerializer
from webapp.api.runs import SeriesQuerySerializer
from webapp.runs.models import PredictionRun
from webapp.runs.previews import with_preview
from webapp.runs.queries.levels import draw_levels
from webapp.runs.queries.series import series_at

_NOT_VALIDATED = "The run is not done, so no validation has tested these delays and their sigmas yet."


@extend_schema(
    summary="Get a map's layer before its run is done", parameters=[LevelsQuerySerializer], responses=LevelsSerializer
)
@api_view(["GET"])
def levels(request: Request, id: int) -> Response:
    """Answers like `levels/`, as soon as a run of one day has fitted its field. It warns until the run is done."""
    run = _find_run(request, id)
    return _respond(run, draw_levels(run, **query(request, LevelsQuerySerializer)))


@extend_schema(
    summary="Get the delay at one place before its run is done", parameters=[SeriesQuerySerializer], responses=dict
)
@api_view(["GET"])
def series(request: Request, id: int) -> Response:
    """Answers like `series/`, as soon as a run of one day has fitted its field. It warns until the run is done."""
    run = _find_run(request, id)
    return _respond(run, series_at(run, **query(request, SeriesQuerySerializer)))


def _find_run(request: Request, run_id: int) -> PredictionRun:
    run = generics.get_object_or_404(PredictionRun.objects.readable_by(request.user).light(), pk=run_id)
    if previewed := with_preview(run):
        return previewed

    # The preview goes in the same transaction that stores the result.
    if run.is_active:
        run.refresh_from_db()
    return run


def _respond(run: PredictionRun, answer: dict[str, Any]) -> Response:
    if run.preview:
        answer["warnings"] = [_NOT_VALIDATED, *answer["warnings"]]
    return Response(answer)
