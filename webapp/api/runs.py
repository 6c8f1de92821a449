"""Runs: their tables, maps, predictions and exports."""

from datetime import datetime
from typing import Any

import django_filters
from django.db.models import QuerySet
from django.http import FileResponse
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import exceptions, mixins, parsers, serializers, viewsets
from rest_framework.decorators import action, api_view
from rest_framework.permissions import AllowAny
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.errors import quoted
from engine.exports import FORMATS
from engine.geodesy.time import from_datetime
from engine.prediction.epochs import FORECAST_S
from webapp.api import notices, points
from webapp.api.access import require_owner
from webapp.api.batches import answer_point, predict_points
from webapp.api.catalog import Readable, checked, find_dataset
from webapp.api.exports import MEDIA_TYPES, ExportQuerySerializer, answer_at_once, result_file
from webapp.api.fields import (
    GpsTime,
    GridSerializer,
    PlaceSerializer,
    StepSerializer,
    filled,
    forecast,
    height,
    is_forecast_asked,
    query,
    surface,
)
from webapp.api.filtering import IdFilter, between, filters
from webapp.api.locations import accepted
from webapp.api.maps import layer_field
from webapp.api.short_forms import short_form_of
from webapp.api.waiting import Awaitable
from webapp.catalog.models import Circle
from webapp.middleware import error_body
from webapp.runs import jobs, results
from webapp.runs.models import PredictionRun, baseline_kinds
from webapp.runs.queries import maps
from webapp.runs.queries.comparisons import instruments, samples
from webapp.runs.queries.planning import rearranged
from webapp.runs.queries.points import (
    choose_source,
    covering_record,
    newest_data_before,
    why_not_covered,
)
from webapp.runs.queries.series import MOST_TIMES, MOST_TIMES_OF_RUN, double_differences, series_at
from webapp.runs.serializers.runs import RunSerializer, RunSummarySerializer

_OBJECT = OpenApiTypes.OBJECT


class NewRunSerializer(serializers.Serializer):
    dataset = serializers.IntegerField(min_value=1, max_value=2**62)
    options = serializers.DictField(default=dict, help_text="None is needed; docs/record.md lists them.")
    day = serializers.DateField(default=None, allow_null=True)
    start = serializers.CharField(
        required=False,
        allow_null=True,
        help_text="Run only from this date or UTC time, in ISO 8601. By default from where the data begin.",
    )
    end = serializers.CharField(
        required=False,
        allow_null=True,
        help_text="Run only up to this time, or through this date. By default to where the data end.",
    )
    fetch = serializers.BooleanField(default=False, help_text="Whether it first downloads what the dataset lacks.")


@short_form_of(RunSerializer, RunSummarySerializer)
class ShortRunSerializer(RunSummarySerializer):
    class Meta(RunSummarySerializer.Meta):
        fields = [
            *("id", "status", "stage", "progress", "error", "warnings", "simulated", "created", "finished"),
            *("dataset", "day", "start", "end", "pinned", "left_out", "interrupted", "live", "queue_place", "notes"),
        ]


class MapQuerySerializer(GridSerializer):
    layer = layer_field()
    surface = surface()
    forecast = forecast()


class SeriesQuerySerializer(StepSerializer, PlaceSerializer):
    height = height(required=False, help_text="In metres above the ellipsoid. By default that of the surface.")
    surface = surface()
    forecast = forecast()
    time = GpsTime(required=False, help_text="Answer for this one time, in ISO 8601. The span then sets only the mean.")
    rover = serializers.BooleanField(default=False, help_text="Whether to add `rover_m`, which takes much longer.")
    most = serializers.IntegerField(
        required=False,
        min_value=2,
        max_value=MOST_TIMES,
        help_text=f"Thin it to this many times. By default {MOST_TIMES_OF_RUN} of a run, and {MOST_TIMES} of a record.",
    )

    def validate(self, given: dict[str, Any]) -> dict[str, Any]:
        for name in ("step", "most"):
            if name in given and "time" in given:
                notices.not_used(self.context["request"], f"{name} is not used with time.", "Give one of them.")
        return super().validate(given)


class WhatIfQuerySerializer(GridSerializer):
    add = serializers.ListField(
        child=serializers.RegexField(r"^-?[0-8]?[0-9](\.[0-9]+)?,-?[0-9]{1,3}(\.[0-9]+)?$"),
        required=False,
        max_length=50,
        help_text="Latitude,longitude.",
    )
    remove = serializers.ListField(child=serializers.CharField(), required=False, max_length=200)

    def validate_add(self, places: list[str]) -> list[tuple[float, ...]]:
        return [tuple(map(float, place.split(","))) for place in places]


class ForecastQuerySerializer(serializers.Serializer):
    forecast = forecast()


class PairQuerySerializer(serializers.Serializer):
    station = serializers.CharField()
    reference = serializers.CharField()
    kind = serializers.ChoiceField(baseline_kinds(), default="new_station")


class RunViewSet(Awaitable, Readable, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    queryset = PredictionRun.objects.all()
    filterset_class = filters(
        dataset=IdFilter(),
        status=django_filters.CharFilter(),
        anchor=django_filters.CharFilter(),
        live=django_filters.BooleanFilter(
            "live_until", "isnull", exclude=True, help_text="Only live solutions if true, and only other runs if false."
        ),
        **between("start", "end"),
    )

    def get_queryset(self) -> QuerySet:
        runs = PredictionRun.objects.readable_by(self.request.user)
        if self.action == "predict":
            needed = ("status", "result", "simulated", "error", "live_until", "created", "dataset__name")
            return runs.select_related("dataset").only(*needed)
        return runs.light() if self.action == "list" else runs

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        # Django's field knows these spellings, and passes over any other.
        live = self.request.query_params.get("live", "true")
        if self.action == "list" and live not in ("true", "false", "True", "False", "2", "3"):
            notices.not_used(self.request, f"live cannot be {quoted(live)}.", "Give true or false.")
        return super().filter_queryset(queryset)

    def get_serializer_class(self) -> type[serializers.Serializer]:
        return RunSummarySerializer if self.action == "list" else RunSerializer

    def check_object_permissions(self, request: Request, row: Any) -> None:
        if self.action != "predict":  # it only reads, whatever its method
            super().check_object_permissions(request, row)

    @extend_schema(request={"application/json": NewRunSerializer}, responses={202: RunSerializer})
    def create(self, request: Request) -> Response:
        """Queue a run of a dataset, or of a day or a span of it. What cannot be run is refused, with the reason."""
        given = checked(NewRunSerializer, request)
        dataset = find_dataset(request, given["dataset"])
        require_owner(dataset.is_writable_by(request.user))
        span: dict[str, Any] = {
            name: jobs.date_or_time(given[name], name) for name in ("start", "end") if given.get(name)
        }
        run = jobs.start_run(dataset, given["options"], given["day"], fetch=given["fetch"], **span)
        return accepted(request, run, RunSerializer)

    @extend_schema(request=None)
    @action(["post"], detail=True)
    def cancel(self, request: Request, pk: str) -> Response:
        run = self.get_object()
        jobs.cancel(run)
        return Response(self.get_serializer(run).data)

    @extend_schema(request=None, responses={202: RunSerializer})
    @action(["post"], detail=True)
    def repeat(self, request: Request, pk: str) -> Response:
        """A new run with the same options, of the dataset as it is now."""
        run = self.get_object()
        return accepted(request, jobs.repeat(run), RunSerializer)

    @extend_schema(request=None)
    @action(["post"], detail=True)
    def pin(self, request: Request, pk: str) -> Response:
        """Have `delay/` answer from this run, wherever it covers the point, ahead of your other runs."""
        run = self.get_object()
        jobs.pin(run)
        return Response(self.get_serializer(run).data)

    @extend_schema(request=None)
    @action(["post"], detail=True)
    def unpin(self, request: Request, pk: str) -> Response:
        """Take the pin off."""
        run = self.get_object()
        jobs.pin(run, pinned=False)
        return Response(self.get_serializer(run).data)

    @extend_schema(methods=["get"], parameters=[points.SinglePointSerializer], responses=points.SingleAnswerSerializer)
    @extend_schema(
        methods=["post"],
        parameters=[ForecastQuerySerializer],
        request=points.BatchSerializer,
        responses=points.BatchAnswerSerializer,
    )
    @action(["get", "post"], detail=True, permission_classes=[AllowAny], parser_classes=[parsers.JSONParser])
    def predict(self, request: Request, pk: str) -> Response:
        """The delay with its sigma: GET for one point, POST for many."""
        return predict_points(request, self.get_object())

    @extend_schema(parameters=[MapQuerySerializer], responses=_OBJECT)
    @action(["get"], detail=True)
    def map(self, request: Request, pk: str) -> Response:
        """One layer on a grid, in metres, south row first."""
        return Response(maps.draw(self.get_object(), **query(request, MapQuerySerializer)))

    @extend_schema(parameters=[SeriesQuerySerializer], responses=_OBJECT)
    @action(["get"], detail=True)
    def series(self, request: Request, pk: str) -> Response:
        """The delay and its sigma through the run, at one place."""
        return Response(series_at(self.get_object(), **query(request, SeriesQuerySerializer)))

    @extend_schema(parameters=[WhatIfQuerySerializer], responses=_OBJECT)
    @action(["get"], detail=True, url_path="what-if")
    def what_if(self, request: Request, pk: str) -> Response:
        """The sigma map with stations added or removed, and the best site for the next."""
        return Response(rearranged(self.get_object(), **query(request, WhatIfQuerySerializer)))

    @extend_schema(responses=_OBJECT)
    @action(["get"], detail=True)
    def diagnostics(self, request: Request, pk: str) -> Response:
        """Scores by elevation, sigma, day and place, and Zhang's analyses."""
        run = self.get_object()
        results.require_done(run)
        return Response({"run": run.pk, "simulated": run.simulated, **run.diagnostics})

    @extend_schema(parameters=[PairQuerySerializer], responses=_OBJECT)
    @action(["get"], detail=True, url_path="double-differences")
    def double_differences(self, request: Request, pk: str) -> Response:
        """One baseline's double differences, raw and corrected."""
        return Response(double_differences(self.get_object(), **query(request, PairQuerySerializer)))

    @extend_schema(responses=_OBJECT)
    @action(["get"], detail=True)
    def comparisons(self, request: Request, pk: str) -> Response:
        """Wet delay and water vapour as radiometers, soundings and products measured them, and as GNSS gives them."""
        run = self.get_object()
        return Response({"run": run.pk, "simulated": run.simulated, **instruments(run), **samples(run)})

    @extend_schema(
        parameters=[ExportQuerySerializer, OpenApiParameter("name", str, OpenApiParameter.PATH, enum=list(FORMATS))],
        responses={(200, media): OpenApiTypes.BINARY for media in MEDIA_TYPES},
    )
    @action(["get"], detail=True, url_path=f"export/(?P<name>{'|'.join(FORMATS)})")
    def export(self, request: Request, pk: str, name: str) -> FileResponse:
        """A file for other tools. GACOS, being two files, comes as a zip. For a large stack, see `exports/`."""
        return answer_at_once(request, self.get_object(), name)

    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    @action(["get"], detail=True)
    def result(self, request: Request, pk: str) -> FileResponse:
        """The array file (.npz) that the run stored. `tropnet.open` reads it, with no site."""
        return result_file(self.get_object())


@extend_schema(parameters=[points.DelayQuerySerializer], responses=points.SingleAnswerSerializer)
@api_view(["GET"])
def delay(request: Request) -> Response:
    """The delay from a dataset's record, or else from the best run that you may read and that covers the point.

    With no dataset, your own go first, then your groups', then the site's own, and last, with a warning, those of
    strangers. Among equals the newest run answers, unless another is much surer there or its owner has pinned another.
    With no time it answers for now. Data that are over 15 minutes older than the time give no answer, unless a forecast
    is asked for.
    """
    asked = filled(request).dict()
    if asked.get("time", "now") == "now":
        asked["time"] = f"{timezone.now():%Y-%m-%dT%H:%M:%SZ}"
    point = points.read([asked])

    is_forecast = is_forecast_asked(asked)
    if "dataset" in asked:
        dataset = find_dataset(request, query(request, _DatasetQuerySerializer)["dataset"])
        if record := covering_record(dataset, point, is_forecast):
            return answer_point(record, asked, point, passed_over=[])
        cause = f"Dataset {dataset.pk} does not cover that place and time."
        return Response(error_body("not_found", cause, why_not_covered(dataset, point, is_forecast)), 404)

    answering = choose_source(request.user, point, is_forecast)
    if answering is None:
        return _no_run(newest_data_before(request.user, point), point.time[0])

    response = answer_point(answering.source, asked, point, passed_over=answering.passed_over)
    if answering.circle == Circle.STRANGER:
        dataset_id = answering.source.dataset.pk
        response.data["warnings"].append(
            f"The answer is from dataset {dataset_id}, which is not yours, your groups' or the site's own. "
            f"Anybody's newer run may take its place. Add dataset={dataset_id} to keep to it."
        )
    return response


class _DatasetQuerySerializer(serializers.Serializer):
    dataset = serializers.IntegerField(min_value=1, max_value=2**62)


def _no_run(newest: datetime | None, time: float) -> Response:
    cause = "No run that you may read covers that place and time."
    if newest is None:
        raise exceptions.NotFound(cause)

    if time - from_datetime(newest) <= FORECAST_S:
        remedy = "With forecast=true, they give a forecast."
    else:
        remedy = "Ask for an earlier time. A forecast reaches six hours past the data."
    cause += f" The newest data there are of {newest:%Y-%m-%dT%H:%M:%SZ}."
    return Response(error_body("not_found", cause, remedy), 404)
