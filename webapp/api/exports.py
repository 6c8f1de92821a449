"""Exports: a small one as the answer to a request, and one of any size as a background job."""

import hashlib
import math
import tempfile
from collections.abc import Callable
from pathlib import PurePath
from typing import IO, Any

import django_filters
from django.db.models import QuerySet
from django.db.models.fields.files import FieldFile
from django.http import FileResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import generics, mixins, parsers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.checkpoints import announce, checkpoint
from engine.core.errors import InputError, listed
from engine.exports import FORMATS
from engine.exports.request import LEAST_PIXEL_M, MOST_PIXEL_M
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.formats.scenes.geometry import HEIGHT_REFERENCES
from engine.pipeline.maps import SHOWN_LAYERS
from engine.pipeline.record import Record
from webapp.api import notices
from webapp.api.catalog import checked, find_dataset
from webapp.api.coordinates import crs_field, epoch_field
from webapp.api.fields import GpsTime, GridSerializer, Number, StepSerializer, height, query, surface
from webapp.api.filtering import IdFilter, filters
from webapp.api.locations import accepted
from webapp.api.waiting import Awaitable
from webapp.runs import jobs, results
from webapp.runs.exporting import (
    FOR_MINTPY,
    Download,
    checked_request,
    idle_choices,
    needs_a_job,
    rows_expected,
    start_export,
    write_download,
)
from webapp.runs.models import Export, PredictionRun
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source
from webapp.runs.scenes import scene_choices
from webapp.runs.serializers.queue import QueuePlaceField
from webapp.runs.serializers.verdicts import SceneVerdictSerializer
from webapp.runs.terrain import terrain_keys

_FORMATS = "; ".join(f"`{name}`: {form.title}" for name, form in FORMATS.items())
_PACKED_TYPES = ("application/zip", "application/x-netcdf", "image/tiff")
VERDICT_HEADER = "TropNet-Verdict"
MEDIA_TYPES = sorted({"application/zip", *(form.media_type for form in FORMATS.values())})


class ExportQuerySerializer(StepSerializer, GridSerializer):
    surface = surface()
    pixel_m = Number(
        required=False,
        min_value=LEAST_PIXEL_M,
        max_value=MOST_PIXEL_M,
        help_text="The size of a cell in metres, in place of `cells`. For `insar-stack` it is 90 by default.",
    )
    times = serializers.ListField(
        child=GpsTime(),
        required=False,
        max_length=2000,
        help_text="For `insar-stack` and `netcdf`: several times in ISO 8601, in place of `time`.",
    )
    heights = serializers.ListField(
        child=height(),
        required=False,
        max_length=100,
        help_text="For `netcdf`: heights in metres above the ellipsoid, as a third axis.",
    )
    layer = serializers.ChoiceField(
        list(SHOWN_LAYERS),
        required=False,
        help_text="For `geotiff` and `netcdf`: a layer of the map, to come before the usual ones. "
        "With single times of a record, `start` and `end` set the mean of `departure`.",
    )
    forecast = serializers.BooleanField(
        required=False,
        allow_null=True,
        help_text="For `geotiff` and `netcdf`: whether single times may lie in the six hours after the last data.",
    )
    slants = serializers.BooleanField(
        required=False,
        allow_null=True,
        help_text="For `sinex-tro`: whether to add the observed slant delays, which need a network's observations.",
    )
    skip_missing = serializers.BooleanField(
        required=False,
        allow_null=True,
        help_text="For the InSAR formats: whether to leave out the dates that have neither GNSS nor a weather model.",
    )
    crs = crs_field(
        "For `insar-stack`, the projection of the grid, which is otherwise in degrees. For `coordinates-csv`: "
    )
    epoch = epoch_field("For `coordinates-csv`. ")


class NewExportSerializer(ExportQuerySerializer):
    dataset = serializers.IntegerField(
        required=False, min_value=1, max_value=2**62, help_text="The id of a dataset that you may read, for its record."
    )
    run = serializers.IntegerField(
        required=False, min_value=1, max_value=2**62, help_text="In place of a dataset: the id of one run."
    )
    format = serializers.ChoiceField(list(FORMATS), help_text=f"{_FORMATS}.")

    def validate(self, given: dict[str, Any]) -> dict[str, Any]:
        if "dataset" not in given and "run" not in given:
            raise serializers.ValidationError({"run": "This field is required, or else dataset."})
        return super().validate(given)


class NewSceneExportSerializer(NewExportSerializer):
    like = serializers.FileField(
        required=False,
        help_text="For `insar-delay`: the scene's geometry, as a GeoTIFF of its heights or as MintPy's geometry file.",
    )
    timeseries = serializers.FileField(
        required=False, help_text="MintPy's time series, whose passes are added to `times`. The file is not kept."
    )
    incidence = Number(
        required=False, help_text="For `insar-delay`: degrees from the vertical, in place of the geometry's angles."
    )
    heading = Number(
        required=False, help_text="For `insar-delay`: the direction of flight, in degrees clockwise from north."
    )
    heights_above = serializers.ChoiceField(
        HEIGHT_REFERENCES,
        required=False,
        help_text="For `insar-delay`: what the geometry's heights count from. By default what its file implies.",
    )


class ExportSerializer(serializers.ModelSerializer):
    queue_place = QueuePlaceField()
    verdict = SceneVerdictSerializer(allow_null=True, help_text="Of an InSAR format, once it is done; else null.")

    class Meta:
        model = Export
        extra_kwargs = {
            "id": {"help_text": "Its file is at `exports/{id}/file/` once it is done."},
            "run": {"help_text": "The id of the run that it is from; null if it is from a record."},
            "dataset": {"help_text": "The id of the dataset whose record it is from; null if it is from a run."},
            "after": {
                "help_text": "The id of the download that it follows, if it is from a public network; else null."
            },
            "format": {"help_text": "As it was asked."},
            "options": {"help_text": "The other choices, with times in ISO 8601."},
            "status": {"help_text": "It is queued, then running, and then done, failed or cancelled."},
            "stage": {"help_text": "In words: what it is doing."},
            "progress": {"help_text": "From 0 to 1."},
            "error": {"help_text": "Why it failed, and the remedy."},
            "warnings": {"help_text": "Once it is done: an area outside the network, dates without GNSS, the terrain."},
            "simulated": {"help_text": "Whether the data are simulated."},
            "file_name": {"help_text": "The name under which the file is sent."},
            "size": {"help_text": "Of the file, in bytes."},
            "created": {"help_text": "When it was queued, in UTC."},
            "started": {"help_text": "When a worker took it, in UTC."},
            "finished": {"help_text": "When it ended, in UTC."},
        }
        fields = [*extra_kwargs, "queue_place", "verdict"]


def attachment(write: Callable[[IO[bytes]], Download], request: Request | None = None) -> FileResponse:
    """Send what `write` puts into a temporary file as a download. Its warnings and its verdict go into headers."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
    download = write(file)
    file.seek(0)
    response = FileResponse(file, as_attachment=True, filename=download.file_name, content_type=download.media_type)
    if download.media_type in _PACKED_TYPES:
        response["Content-Encoding"] = "identity"  # gzip would work on it in vain, after the request's place is freed

    if request is not None:
        for warning in download.warnings:
            notices.warn(request, warning)
    if download.verdict:
        response[VERDICT_HEADER] = download.verdict.in_words
    return response


def _check_use(request: Request, source: Source, name: str, choices: dict[str, Any]) -> None:
    """Refuse the choices that the format does not use. A run's export was released without that, so it only warns."""
    idle = ["step" if key == "step_s" else key for key in idle_choices(source, name, choices)]
    if not idle:
        return

    error = InputError(f"This {name} export does not use {listed(idle)}.", "Leave that out, or choose another format.")
    if isinstance(source, DatasetRecord):
        raise error
    notices.warn(request, str(error))


def answer_at_once(request: Request, run: Source, name: str) -> FileResponse:
    choices = query(request, ExportQuerySerializer)
    _check_use(request, run, name, choices)
    wanted = checked_request(run, name, **choices)
    if needs_a_job(name, wanted):
        raise InputError("So large a file is written in the background.", "POST the same choices to /api/v1/exports/.")
    announce(math.prod(wanted.shape) if FORMATS[name].is_map else rows_expected(wanted))

    response = attachment(lambda file: write_download(run, name, wanted, file, checkpoint), request)

    # Weak, since some formats carry the time at which they were written.
    results_used = wanted.result.parts() if isinstance(wanted.result, Record) else wanted.result.run
    headers = (wanted.centre, wanted.operational, wanted.equipment)
    source = f"{results_used} {headers} {terrain_keys(run.dataset)} {request.get_full_path()}"
    response["ETag"] = f'W/"{hashlib.sha256(source.encode()).hexdigest()[:32]}"'
    return response


def stored_file(export: Export) -> FileResponse:
    results.require_done(export)
    form = VIRTUAL_FORMATS[export.format] if export.format in VIRTUAL_FORMATS else FORMATS[export.format]
    by_suffix = dict([(".zip", "application/zip"), FOR_MINTPY])
    return _stored(export.file, export.file_name, by_suffix.get(PurePath(export.file_name).suffix, form.media_type))


def result_file(run: PredictionRun) -> FileResponse:
    results.require_done(run)
    name = f"run-{run.pk}-result{'-simulated' if run.simulated else ''}.npz"
    return _stored(run.result, name, "application/octet-stream")


def _stored(file: FieldFile, name: str, media_type: str) -> FileResponse:
    response = FileResponse(file.open("rb"), as_attachment=True, filename=name, content_type=media_type)
    response["Content-Encoding"] = "identity"  # it is packed already, and its length lets a browser show progress
    return response


@extend_schema_view(
    list=extend_schema(summary="List your exports"),
    retrieve=extend_schema(summary="See how far an export is"),
    destroy=extend_schema(summary="Delete an export and its file"),
)
class ExportViewSet(Awaitable, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    """Files that are written in the background. Each is its owner's alone."""

    queryset = Export.objects.all()
    serializer_class = ExportSerializer
    parser_classes = [parsers.JSONParser, parsers.FormParser, parsers.MultiPartParser]
    lookup_value_regex = "[0-9]{1,18}"
    filterset_class = filters(
        run=IdFilter(help_text="The id of a run."),
        dataset=IdFilter(help_text="The id of a dataset, for the exports of its record."),
        status=django_filters.CharFilter(help_text="queued, running, done, failed or cancelled."),
    )

    def get_queryset(self) -> QuerySet:
        return Export.objects.readable_by(self.request.user)

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset) if self.action == "list" else queryset

    @extend_schema(
        summary="Queue an export",
        request={"application/json": NewExportSerializer, "multipart/form-data": NewSceneExportSerializer},
        responses={202: ExportSerializer},
    )
    def create(self, request: Request) -> Response:
        """The export may have any size, such as an InSAR stack at 90 m. Wrong choices are refused at once."""
        given: dict[str, Any] = checked(NewSceneExportSerializer, request)
        dataset_id = given.pop("dataset", None)
        source: Source
        if "run" in given:
            source = generics.get_object_or_404(PredictionRun.objects.readable_by(request.user), pk=given.pop("run"))
            if dataset_id:
                notices.not_used(request, "dataset is not used with run.", "Give one of them.")
        else:
            source = DatasetRecord(find_dataset(request, dataset_id))

        name = given.pop("format")
        scene = scene_choices(given.pop("like", None), given.pop("timeseries", None))
        if "times" in scene:
            scene["times"] += given.get("times", [])
        given |= scene
        _check_use(request, source, name, given)
        export = start_export(source, request.user, name, given)
        return accepted(request, export, ExportSerializer)

    @extend_schema(summary="Cancel an export", request=None)
    @action(["post"], detail=True)
    def cancel(self, request: Request, pk: str) -> Response:
        """One that has ended stays as it is."""
        export = self.get_object()
        jobs.cancel(export)
        return Response(ExportSerializer(export).data)

    @extend_schema(summary="Download an export", responses={(200, "*/*"): OpenApiTypes.BINARY})
    @action(["get"], detail=True)
    def file(self, request: Request, pk: str) -> FileResponse:
        """The download is available once the status is `done`."""
        return stored_file(self.get_object())
