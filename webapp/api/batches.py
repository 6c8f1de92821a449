"""Answer for one point, or for a batch of them, from a run or a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.checkpoints import announce
from engine.core.errors import InputError
from engine.exports.answers import UNANSWERED_WARNING, slant_warnings, why_not_covered, with_reasons
from engine.gnss.points import Points
from webapp.api import points
from webapp.api.fields import filled, is_flag_set, is_forecast_asked
from webapp.runs import results
from webapp.runs.queries.points import about_source
from webapp.runs.results import Source


def predict_points(request: Request, source: Source) -> Response:
    """Answer for the one point of an address, or for the many of a body."""
    if request.method != "POST":
        asked = filled(request)
        point = points.read([asked])
        return answer_point(results.narrowed(source, point.time), asked, point)

    body = request.data if isinstance(request.data, dict) else {"points": request.data}
    if isinstance(body.get("points"), list):
        announce(len(body["points"]))

    is_forecast = is_forecast_asked(body) or is_forecast_asked(filled(request))
    if body.get("partial") is not None and is_flag_set(body, "partial"):
        return _answer_what_can_be(source, body, is_forecast)

    wanted = points.read(body.get("points"))
    source = results.narrowed(source, wanted.time)
    result = results.result_of(source, is_forecast)

    rows = points.answers(result, body["points"], wanted)
    covariance = points.covariance(result, wanted, rows) if _wants_covariance(body) else None
    return Response({**_about(source, wanted, rows), "results": rows, "covariance_m2": covariance})


def answer_point(source: Source, asked: Mapping[str, Any], point: Points, **more: Any) -> Response:
    answer = points.answers(results.result_of(source, is_forecast_asked(asked)), [asked], point)[0]
    about = _about(source, point, [answer])
    about["warnings"] += points.direction_warnings(point)
    return Response({**about, **more, **answer})


def _answer_what_can_be(source: Source, body: Mapping[str, Any], is_forecast: bool) -> Response:
    """Answer the points that are valid and covered, and give a reason for each of the others."""
    if _wants_covariance(body):
        raise InputError("A covariance needs an answer for every point.", "Leave out partial, or covariance.")
    asked, reasons = points.read_each(body.get("points"))

    valid = np.flatnonzero(np.equal(reasons, np.array(None)))
    if len(valid):
        source = results.narrowed(source, asked.time[valid])
    result = results.result_of(source, is_forecast)
    reasons[valid] = why_not_covered(result, asked.time[valid])

    answered = np.flatnonzero(np.equal(reasons, np.array(None)))
    wanted = asked[answered]
    answers = points.answers(result, [body["points"][row] for row in answered], wanted) if len(wanted) else []
    about = _about(source, wanted, answers)
    if len(wanted) < len(asked):
        about["warnings"].append(UNANSWERED_WARNING)

    rows = with_reasons(answers, reasons)
    rows = [points.as_asked(given) | row for given, row in zip(body["points"], rows, strict=True)]
    return Response({**about, "results": rows, "covariance_m2": None})


def _wants_covariance(body: Mapping[str, Any]) -> bool:
    """Earlier releases took any value for this flag, so none is refused."""
    asked = body.get("covariance")
    return bool(asked) and str(asked).lower() not in serializers.BooleanField.FALSE_VALUES


def _about(source: Source, wanted: Points, answers: list[dict[str, Any]]) -> dict[str, Any]:
    """Say where the answers come from, with its warnings and those of the answers."""
    described = about_source(source, wanted.time, is_forecast=any(answer["forecast"] for answer in answers))
    return described | {"warnings": described["warnings"] + slant_warnings(answers)}
