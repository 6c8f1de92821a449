"""Datasets, their files and stations, and what was measured at their sites."""

from typing import Any

import django_filters
from django.contrib.auth.models import Group
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import QuerySet
from django.http import FileResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import exceptions, generics, mixins, parsers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.access import require_owner
from webapp.api.filtering import FlagFilter, IdFilter, between, filters
from webapp.api.locations import location
from webapp.api.short_forms import short_form_of
from webapp.api.station_lists import StationIdFilter
from webapp.catalog import importing, selection, titles
from webapp.catalog.models import DataFile, Dataset, ObservationSession, Sounding, Station, WeatherSample, WvrSample
from webapp.catalog.station_edits import delete_unused_stations
from webapp.runs import behind
from webapp.runs.models import PredictionRun
from webapp.runs.serializers.fetches import OriginSerializer
from webapp.runs.serializers.notes import NotesField
from webapp.runs.serializers.updating import UpdateSerializer


class Readable(viewsets.GenericViewSet):
    """Rows of the datasets that the caller may read; only a dataset's owner may change them."""

    lookup_value_regex = "[0-9]{1,18}"
    dataset_path = "dataset"

    def get_queryset(self) -> QuerySet:
        return self.queryset.filter(
            **{f"{self.dataset_path}__in": Dataset.objects.readable_by(self.request.user).values("pk")}
        )

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset) if self.action == "list" else queryset

    def check_object_permissions(self, request: Request, row: Any) -> None:
        if request.method not in ("GET", "HEAD", "OPTIONS"):
            require_owner(getattr(row, "dataset", row).is_writable_by(request.user))


class DataFileSerializer(serializers.ModelSerializer):
    stations = serializers.SlugRelatedField("code", many=True, read_only=True)
    notes = NotesField()
    origin = serializers.SerializerMethodField(help_text="Where it was downloaded from; null for an upload.")

    class Meta:
        model = DataFile
        fields = [
            "id",
            "dataset",
            "name",
            "sha256",
            "kind",
            "format",
            "records",
            "first",
            "last",
            "stations",
            "warnings",
            "error",
            "preview",
            "origin",
            "notes",
        ]

    @extend_schema_field(OriginSerializer(allow_null=True))
    def get_origin(self, file: DataFile) -> Any:
        return OriginSerializer(file.upload.origin).data if file.upload.origin else None


@short_form_of(DataFileSerializer)
class ShortDataFileSerializer(serializers.ModelSerializer):
    notes = NotesField()

    class Meta:
        model = DataFile
        fields = ["id", "dataset", "name", "kind", "format", "records", "first", "last", "warnings", "error", "notes"]


class RefusedFileSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="The file's name.")
    error = serializers.CharField(help_text="Why it was refused, and the remedy.")


class FindingSerializer(serializers.Serializer):
    cause = serializers.CharField()
    remedy = serializers.CharField()
    blocking = serializers.BooleanField()


class UploadSerializer(serializers.Serializer):
    files = serializers.ListField(
        child=serializers.FileField(allow_empty_file=True), write_only=True, allow_empty=False
    )
    hints = serializers.JSONField(
        required=False, write_only=True, help_text='By file name, or "" for all: {"met.csv": {"date_order": "dmy"}}.'
    )
    run = serializers.BooleanField(default=False, help_text="Whether to run the days that are then behind the files.")

    def validate_hints(self, hints: Any) -> Any:
        if not isinstance(hints, dict):
            raise serializers.ValidationError("Give an object.")
        return hints


class OwnGroup(serializers.SlugRelatedField):
    def get_queryset(self) -> QuerySet[Group]:
        return Dataset.groups_of(self.context["request"].user)


class DatasetSummarySerializer(serializers.ModelSerializer):
    owner = serializers.CharField(source="owner.username", read_only=True)
    group = OwnGroup("name", queryset=Group.objects.none(), required=False, allow_null=True)

    class Meta:
        model = Dataset
        fields = ["id", "name", "owner", "visibility", "group", "simulated", "created", "operational", "official"]

    def validate_official(self, official: bool) -> bool:
        is_changed = official != getattr(self.instance, "official", False)
        if is_changed and not self.context["request"].user.is_superuser:
            raise exceptions.PermissionDenied("Only an administrator may say which datasets are the site's own.")
        return official


class DatasetSerializer(DatasetSummarySerializer):
    files = serializers.SerializerMethodField()
    findings = serializers.SerializerMethodField(
        help_text="What is missing or doubtful. One that is blocking prevents a run."
    )
    suggested_name = serializers.SerializerMethodField(
        help_text="A name from its stations and the dates of their data."
    )

    class Meta(DatasetSummarySerializer.Meta):
        fields = [*DatasetSummarySerializer.Meta.fields, "suggested_name", "findings", "files"]

    def get_suggested_name(self, dataset: Dataset) -> str:
        return titles.suggested_name(dataset)

    @extend_schema_field(DataFileSerializer(many=True))
    def get_files(self, dataset: Dataset) -> Any:
        """The first 500; /files/ pages through all."""
        return DataFileSerializer(
            dataset.files.select_related("upload").prefetch_related("stations")[:500], many=True
        ).data

    @extend_schema_field(FindingSerializer(many=True))
    def get_findings(self, dataset: Dataset) -> Any:
        return [finding._asdict() for finding in selection.findings(dataset)]


class DatasetWithUpdateSerializer(DatasetSerializer):
    update = UpdateSerializer(required=False, help_text="With `run`: what was started.")

    class Meta(DatasetSerializer.Meta):
        fields = [*DatasetSerializer.Meta.fields, "update"]


# A list of datasets is short already, and takes the parameter like the others.
short_form_of(DatasetSummarySerializer)(DatasetSummarySerializer)


@short_form_of(DatasetSerializer)
class ShortDatasetSerializer(DatasetSerializer):
    file_count = serializers.IntegerField(
        source="files.count", read_only=True, help_text="How many files it has. `/files/` pages through them."
    )
    refused = serializers.SerializerMethodField(help_text="The files that could not be read.")

    class Meta(DatasetSerializer.Meta):
        fields = [*DatasetSummarySerializer.Meta.fields, "suggested_name", "findings", "file_count", "refused"]

    @extend_schema_field(RefusedFileSerializer(many=True))
    def get_refused(self, dataset: Dataset) -> Any:
        return list(dataset.files.filter(kind="refused").values("name", "error"))


@short_form_of(DatasetWithUpdateSerializer)
class ShortDatasetWithUpdateSerializer(ShortDatasetSerializer, DatasetWithUpdateSerializer):
    class Meta(ShortDatasetSerializer.Meta):
        fields = [*ShortDatasetSerializer.Meta.fields, "update"]


class NewDatasetSerializer(UploadSerializer, DatasetSummarySerializer):
    files = serializers.ListField(child=serializers.FileField(allow_empty_file=True), write_only=True, required=False)

    class Meta(DatasetSummarySerializer.Meta):
        fields = ["name", "visibility", "group", "operational", "official", "files", "hints"]
        extra_kwargs = {"name": {"required": False}}


def find_dataset(request: Request, dataset_id: int) -> Dataset:
    """Find a dataset that the caller may read. Any other id gives a 404."""
    return generics.get_object_or_404(Dataset.objects.readable_by(request.user), pk=dataset_id)


def checked(kind: type[serializers.Serializer], request: Request) -> dict[str, Any]:
    serializer = kind(data=request.data, context={"request": request})
    serializer.is_valid(raise_exception=True)
    return dict(serializer.validated_data)


class DatasetViewSet(Readable, viewsets.ModelViewSet):
    queryset = Dataset.objects.select_related("owner", "group")
    dataset_path = "pk"
    filterset_class = filters(
        name=django_filters.CharFilter(),
        visibility=django_filters.ChoiceFilter(choices=Dataset.Visibility.choices),
        simulated=FlagFilter(),
    )
    http_method_names = ["get", "post", "patch", "delete", "head", "options"]

    def get_serializer_class(self) -> type[serializers.Serializer]:
        return DatasetSummarySerializer if self.action == "list" else DatasetSerializer

    @extend_schema(request=NewDatasetSerializer, responses={201: DatasetSerializer})
    def create(self, request: Request) -> Response:
        """Make a dataset from files or archives. A bad file is listed as refused, and the others stay."""
        given = checked(NewDatasetSerializer, request)
        files, hints = given.pop("files", []), given.pop("hints", None)
        dataset = Dataset(**{"name": files[0].name[:200] if files else "Dataset"} | given, owner=request.user)
        importing.add_files(dataset, [(file.name, file.read) for file in files], hints)
        return Response(self.get_serializer(dataset).data, 201, headers=location(request, dataset))

    @extend_schema(request=UploadSerializer, responses={201: DatasetWithUpdateSerializer})
    @action(["post"], detail=True, parser_classes=[parsers.MultiPartParser])
    def files(self, request: Request, pk: str) -> Response:
        """Add files or archives.

        With `run`, the days that they change are run, and `Location` gives the first run.
        """
        dataset, given = self.get_object(), checked(UploadSerializer, request)
        importing.add_files(dataset, [(file.name, file.read) for file in given["files"]], given.get("hints"))

        answer = dict(self.get_serializer(dataset).data)
        made: Dataset | PredictionRun = dataset
        if given["run"]:
            started = behind.run_changed_days(dataset)
            answer["update"] = UpdateSerializer(started).data
            made = started.runs[0] if started.runs else dataset
        return Response(answer, 201, headers=location(request, made))


class HintsSerializer(serializers.Serializer):
    hints = serializers.DictField(child=serializers.CharField(allow_blank=True))


class FileViewSet(Readable, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet):
    """The plain files inside the uploads. Deleting one removes the whole upload that it came in."""

    queryset = DataFile.objects.select_related("upload").prefetch_related("stations")
    serializer_class = DataFileSerializer
    filterset_class = filters(dataset=IdFilter(), kind=django_filters.CharFilter())

    def perform_destroy(self, file: DataFile) -> None:
        importing.remove(file.upload)

    @extend_schema(request=HintsSerializer)
    @action(["post"], detail=True)
    def hints(self, request: Request, pk: str) -> Response:
        """Read the file again with these hints. It keeps its id."""
        file = importing.give_hints(self.get_object(), checked(HintsSerializer, request)["hints"])
        return Response(self.get_serializer(file).data)

    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    @action(["get"], detail=True)
    def download(self, request: Request, pk: str) -> FileResponse:
        """The upload that the file came in, unchanged."""
        upload = self.get_object().upload
        name = "".join(filter(str.isprintable, upload.name))
        return FileResponse(
            default_storage.open(upload.file.name),
            as_attachment=True,
            filename=name,
            content_type="application/octet-stream",
        )


class StationSerializer(serializers.ModelSerializer):
    class Meta:
        model = Station
        fields = ["id", "dataset", "code", "latitude", "longitude", "height", *Station.CORRECTIONS]
        read_only_fields = ["dataset", "code", "latitude", "longitude", "height"]


class StationViewSet(Readable, mixins.UpdateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Latitude, longitude and height are as the files give them. The other fields correct the files for later runs."""

    queryset, serializer_class = Station.objects.all(), StationSerializer
    filterset_class = filters(dataset=IdFilter(), code=django_filters.CharFilter())
    http_method_names = ["get", "patch", "head", "options"]

    @transaction.atomic
    def perform_update(self, serializer: serializers.BaseSerializer) -> None:
        station = serializer.save()
        selection.check_station(station)
        delete_unused_stations(station.dataset)


class SessionSerializer(serializers.ModelSerializer):
    dataset = serializers.IntegerField(source="station.dataset_id")
    code = serializers.CharField(source="station.code")

    class Meta:
        model = ObservationSession
        fields = "__all__"


class SessionViewSet(Readable, viewsets.ReadOnlyModelViewSet):
    queryset = ObservationSession.objects.select_related("station")
    serializer_class = SessionSerializer
    dataset_path = "station__dataset"
    filterset_class = filters(
        dataset=IdFilter("station__dataset"), station=StationIdFilter(), **between("start", "end")
    )


def _samples(model: Any, about: str) -> type[viewsets.GenericViewSet]:
    meta = type("Meta", (), {"model": model, "fields": "__all__"})
    members = {
        "__doc__": about,
        "queryset": model.objects.all(),
        "serializer_class": type(f"{model.__name__}Serializer", (serializers.ModelSerializer,), {"Meta": meta}),
        "filterset_class": filters(dataset=IdFilter(), site=django_filters.CharFilter(), **between("time", "time")),
    }
    return type(f"{model.__name__}ViewSet", (Readable, viewsets.ReadOnlyModelViewSet), members)


WeatherViewSet = _samples(WeatherSample, "Surface weather as measured.")
WvrViewSet = _samples(
    WvrSample,
    "Radiometer samples. Delay and water are at the zenith, and null in rain or where the file gives only brightness.",
)
SoundingViewSet = _samples(Sounding, "Soundings, integrated to delay, water vapour and mean temperature.")
