"""Downloads from archives: what a dataset lacks, or a whole public network."""

from typing import Any

import django_filters
from django.contrib.auth.models import User
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import exceptions, parsers, serializers, viewsets
from rest_framework.decorators import action, api_view
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api import notices
from webapp.api.access import require_owner
from webapp.api.catalog import Readable, checked, find_dataset
from webapp.api.exports import ExportSerializer, NewSceneExportSerializer
from webapp.api.fields import Number
from webapp.api.filtering import IdFilter, filters
from webapp.api.locations import accepted
from webapp.api.short_forms import short_form_of
from webapp.api.waiting import Awaitable
from webapp.runs import fetching, jobs, scene_orders
from webapp.runs.models import Fetch
from webapp.runs.scenes import scene_choices
from webapp.runs.serializers.fetches import FetchSerializer, MirrorSerializer, PlanSerializer
from webapp.sources import archives
from webapp.sources.downloads.networks import MOST_DAYS

_RUN_OPTIONS = "The options of that run. None is needed."
_SCENE_FIELDS = ("times", "timeseries", "incidence", "heading", "heights_above", "skip_missing")


@short_form_of(FetchSerializer)
class ShortFetchSerializer(FetchSerializer):
    class Meta(FetchSerializer.Meta):
        fields = [name for name in FetchSerializer.Meta.fields if name not in ("files", "options")]


class _ThenRunSerializer(serializers.Serializer):
    def validate(self, given: dict[str, Any]) -> dict[str, Any]:
        if given["options"] and not given["run"]:
            notices.not_used(self.context["request"], "options are not used, since no run follows.", "Set run to true.")
        return given


class NewFetchSerializer(_ThenRunSerializer):
    dataset = serializers.IntegerField(min_value=1, max_value=2**62, help_text="The id of a dataset of yours.")
    run = serializers.BooleanField(default=False, help_text="Whether a run follows the download.")
    options = serializers.DictField(default=dict, help_text=_RUN_OPTIONS)


class NetworkSerializer(serializers.Serializer):
    bounds = serializers.ListField(
        child=Number(), min_length=4, max_length=4, help_text="West, east, south and north in degrees."
    )
    start = serializers.DateField(required=False, help_text="The first day.")
    end = serializers.DateField(required=False, help_text="The last day, which is included. By default the first.")
    dates = serializers.ListField(
        child=serializers.DateField(),
        required=False,
        max_length=MOST_DAYS,
        help_text="In place of `start` and `end`: single days, as of an InSAR stack.",
    )
    source = serializers.CharField(
        required=False, help_text="ngl, igs, euref, noaa or centipede, or as `archives/` lists them. By default ngl."
    )
    most_stations = serializers.IntegerField(
        required=False,
        min_value=1,
        help_text="More are thinned evenly. By default 300 with zenith delays, and 30 with observations.",
    )


class NewNetworkSerializer(_ThenRunSerializer, NetworkSerializer):
    name = serializers.CharField(required=False, max_length=200, help_text="Of the new dataset.")
    run = serializers.BooleanField(default=True, help_text="Whether a run follows the download.")
    options = serializers.DictField(default=dict, help_text=_RUN_OPTIONS)


class NewSceneOrderSerializer(serializers.Serializer):
    like = serializers.FileField(help_text="The scene's geometry: a GeoTIFF of its heights, or MintPy's geometry file.")

    def get_fields(self) -> dict[str, serializers.Field]:
        of_export = NewSceneExportSerializer().get_fields()
        of_network = NewNetworkSerializer().get_fields()
        fields = {name: of_export[name] for name in _SCENE_FIELDS}
        return super().get_fields() | fields | {name: of_network[name] for name in ("source", "most_stations", "name")}


@extend_schema(tags=["fetches"])
@extend_schema_view(
    list=extend_schema(summary="List downloads"),
    retrieve=extend_schema(summary="See how far a download is, and what it got"),
)
class FetchViewSet(Awaitable, Readable, viewsets.ReadOnlyModelViewSet):
    """Downloads from archives, in the background. Each is as readable as its dataset."""

    queryset = Fetch.objects.all()
    serializer_class = FetchSerializer
    filterset_class = filters(
        dataset=IdFilter(help_text="The id of a dataset."),
        status=django_filters.CharFilter(help_text="queued, running, done, failed or cancelled."),
    )

    @extend_schema(
        summary="Download what a dataset lacks",
        request={"application/json": NewFetchSerializer},
        responses={202: FetchSerializer},
    )
    def create(self, request: Request) -> Response:
        """Orbits, clocks, biases, antennas, loading, a weather model and terrain. Better orbits replace poorer ones."""
        given = checked(NewFetchSerializer, request)
        dataset = find_dataset(request, given["dataset"])
        require_owner(dataset.is_writable_by(request.user))
        return accepted(request, fetching.start_fetch(dataset, given["run"], given["options"]), FetchSerializer)

    @extend_schema(
        summary="See the stations of a public network in a box",
        request={"application/json": NetworkSerializer},
        responses=PlanSerializer,
    )
    @action(["post"], detail=False)
    def plan(self, request: Request) -> Response:
        """The answer includes the size of the download. Only the provider's list of stations is fetched."""
        return Response(PlanSerializer(fetching.plan_network(**checked(NetworkSerializer, request))).data)

    @extend_schema(
        summary="Make a dataset from a public network",
        request={"application/json": NewNetworkSerializer},
        responses={202: FetchSerializer},
    )
    @action(["post"], detail=False)
    def network(self, request: Request) -> Response:
        """The stations are chosen by a box and dates. When the download is done, its `run` is the one to follow."""
        given: dict[str, Any] = checked(NewNetworkSerializer, request)
        name, run, options = given.pop("name", ""), given.pop("run"), given.pop("options")
        assert isinstance(request.user, User)
        plan = fetching.plan_network(**given)
        fetch = fetching.start_network(plan, request.user, name, run=run, run_options=options)
        return accepted(request, fetch, FetchSerializer)

    @extend_schema(
        summary="Order an InSAR scene's delays from a public network",
        request={"multipart/form-data": NewSceneOrderSerializer},
        responses={202: ExportSerializer},
    )
    @action(["post"], detail=False, parser_classes=[parsers.MultiPartParser])
    def scene(self, request: Request) -> Response:
        """Give the scene's geometry and times. The answer is an `insar-delay` export, which waits for its data."""
        given: dict[str, Any] = checked(NewSceneOrderSerializer, request)
        name, source, most_stations = given.pop("name", ""), given.pop("source", ""), given.pop("most_stations", None)
        scene = scene_choices(given.pop("like"), given.pop("timeseries", None))
        choices = given | scene | {"times": given.get("times", []) + scene.get("times", [])}

        assert isinstance(request.user, User)
        plan = scene_orders.plan_scene(choices, source, most_stations)
        return accepted(request, scene_orders.order_scene(plan, request.user, choices, name), ExportSerializer)

    @extend_schema(summary="Cancel a download", request=None)
    @action(["post"], detail=True)
    def cancel(self, request: Request, pk: str) -> Response:
        """The files that have come stay in the dataset."""
        fetch = self.get_object()
        jobs.cancel(fetch)
        return Response(self.get_serializer(fetch).data)


@extend_schema(tags=["fetches"], responses=MirrorSerializer(many=True))
@extend_schema(methods=["get"], summary="List the archives")
@extend_schema(methods=["post"], summary="Try whether each archive answers", request=None)
@api_view(["GET", "POST"])
def archive_list(request: Request) -> Response:
    """One row for each mirror. Only a superuser may have them tried."""
    is_check = request.method == "POST"
    if is_check and not request.user.is_superuser:
        raise exceptions.PermissionDenied("Only an administrator may try the archives.")
    return Response([mirror.as_dict() for mirror in archives.listing(check=is_check)])
