"""A user's positions: send a rover's file, change the choices, and download the result."""

import io
import zipfile
from dataclasses import Field, fields
from typing import Any

import django_filters
from django.db.models import QuerySet
from django.http import FileResponse, Http404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_view
from rest_framework import generics, mixins, parsers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.errors import InputError, listed
from webapp.api.catalog import checked, find_dataset
from webapp.api.fields import Number
from webapp.api.filtering import IdFilter, filters
from webapp.api.locations import accepted
from webapp.api.short_forms import short_form_of
from webapp.api.waiting import Awaitable
from webapp.runs import jobs, results
from webapp.runs.models import Position, PredictionRun
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.queueing import ALL_FILES, Chosen, change_position, start_position
from webapp.runs.serializers.positions import PositionSerializer, PositionSummarySerializer

_MEDIA_TYPES = {
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "json": "application/json",
    "kml": "application/vnd.google-earth.kml+xml",
    "zip": "application/zip",
}

short_form_of(PositionSerializer)(PositionSummarySerializer)


def _files(help_text: str, **options: Any) -> serializers.ListField:
    return serializers.ListField(child=serializers.FileField(allow_empty_file=True), help_text=help_text, **options)


def _id(help_text: str) -> serializers.IntegerField:
    return serializers.IntegerField(required=False, min_value=1, max_value=2**62, help_text=help_text)


def _option_field(option: Field[Any]) -> serializers.Field:
    """Make the field of an option, in the words that its form has. `PositionChoices` checks its value."""
    about = option.metadata
    help_text = f"{about['label']}. {about['help']}"
    if about["within"]:
        unit = "" if option.name.endswith("_deg") else " It has no unit."
        return Number(required=False, help_text=f"{help_text} By default {option.default:g}.{unit}")
    if about["choices"]:
        help_text += f" One of {', '.join(about['choices'])}."
    return serializers.CharField(required=False, allow_blank=True, allow_null=True, help_text=help_text)


class PositionChangeSerializer(serializers.Serializer):
    files = _files("A base's observations, orbits and antenna files, packed or not.", required=False)
    dataset = _id("The id of a dataset to use. By default, the one that covers the file is found.")
    run = _id("In place of a dataset: the id of one run.")
    against = serializers.CharField(
        required=False, help_text="In place of either: `auto` to find the dataset, or `files` to use none."
    )

    def get_fields(self) -> dict[str, serializers.Field]:
        return super().get_fields() | {option.name: _option_field(option) for option in fields(PositionChoices)}


class NewPositionSerializer(PositionChangeSerializer):
    rover = _files(
        "The rover's RINEX, RTCM 3, UBX or SBF files, and any navigation files and camera events.", allow_empty=False
    )


def _take_chosen(request: Request, given: dict[str, Any]) -> Chosen | None:
    """Take out of the fields what to position against; None if they do not say."""
    named = {name: given.pop(name) for name in ("dataset", "run", "against") if name in given}
    if len(named) > 1:
        raise InputError(f"{listed(named)} cannot go together.", "Give one of them.")

    if "run" in named:
        return generics.get_object_or_404(PredictionRun.objects.readable_by(request.user), pk=named["run"])
    if "dataset" in named:
        return find_dataset(request, named["dataset"])
    if named.get("against") not in (None, "auto", "files"):
        raise InputError("against is neither auto nor files.", "Give one of those, or the id of a dataset or a run.")
    return named.get("against")


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """Read the options. One that is null or empty goes back to its default."""
    defaults = PositionChoices().as_dict()
    return {name: defaults[name] if value in (None, "") else value for name, value in given.items()}


@extend_schema_view(
    list=extend_schema(summary="List your positions", description="The newest first. Nobody else sees them."),
    retrieve=extend_schema(summary="Get a position, with its report"),
    destroy=extend_schema(summary="Delete a position and its files"),
)
class PositionViewSet(Awaitable, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    """Each position is its owner's alone."""

    queryset = Position.objects.all()
    lookup_value_regex = "[0-9]{1,18}"
    parser_classes = [parsers.MultiPartParser, parsers.JSONParser, parsers.FormParser]
    filterset_class = filters(dataset=IdFilter(), run=IdFilter(), status=django_filters.CharFilter())

    def get_queryset(self) -> QuerySet:
        positions = Position.objects.readable_by(self.request.user)
        return positions.defer("report", "options") if self.action == "list" else positions

    def get_serializer_class(self) -> type[serializers.Serializer]:
        return PositionSummarySerializer if self.action == "list" else PositionSerializer

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset) if self.action == "list" else queryset

    @extend_schema(
        summary="Position a rover's file",
        request={"multipart/form-data": NewPositionSerializer},
        responses={202: PositionSerializer},
    )
    def create(self, request: Request) -> Response:
        """Only `rover` is needed. The file enters no dataset. See docs/positions.md."""
        given = checked(NewPositionSerializer, request)
        against = _take_chosen(request, given)
        of_rover, others = given.pop("rover"), given.pop("files", [])

        position = start_position(request.user, of_rover, others, _options(given), against or "auto")
        return accepted(request, position, PositionSerializer)

    @extend_schema(
        summary="Change a position's choices",
        request={"application/json": PositionChangeSerializer, "multipart/form-data": PositionChangeSerializer},
        responses={202: PositionSerializer},
    )
    def partial_update(self, request: Request, pk: str) -> Response:
        """It is queued again with the files that it has, and any further `files`. The earlier report is dropped.

        A change of only `crs`, `epoch` or `images` keeps the solution.
        """
        position = self.get_object()
        given = checked(PositionChangeSerializer, request)
        against = _take_chosen(request, given)
        others = given.pop("files", [])

        change_position(position, _options(given), against, others)
        return accepted(request, position, PositionSerializer)

    @extend_schema(summary="Cancel a position", request=None)
    @action(["post"], detail=True)
    def cancel(self, request: Request, pk: str) -> Response:
        """One that has ended stays as it is."""
        position = self.get_object()
        jobs.cancel(position)
        return Response(self.get_serializer(position).data)

    @extend_schema(
        summary="Download a position's file",
        parameters=[
            OpenApiParameter(
                "name", str, OpenApiParameter.PATH, description=f"One of the report's `files`, or `{ALL_FILES}`."
            )
        ],
        responses={(200, "*/*"): OpenApiTypes.BINARY},
    )
    @action(["get"], detail=True, url_path=r"files/(?P<name>[a-z]+\.[a-z]+)")
    def files(self, request: Request, pk: str, name: str) -> FileResponse:
        """The download is available once the status is `done`."""
        position = self.get_object()
        results.require_done(position)
        if name not in (ALL_FILES, *position.report["files"]):
            raise Http404

        with position.result.open("rb") as stored:
            content = stored.read() if name == ALL_FILES else zipfile.ZipFile(stored).read(name)

        prefix = f"position-{position.pk}{'-simulated' if position.simulated else ''}"
        return FileResponse(
            io.BytesIO(content),
            as_attachment=True,
            filename=name if name == "geo.txt" else f"{prefix}-{name}",  # OpenDroneMap looks for that name
            content_type=_MEDIA_TYPES.get(name.rpartition(".")[2], "text/plain"),
        )
