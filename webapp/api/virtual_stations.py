"""Virtual reference stations: what to expect of one, and its files."""

from collections.abc import Callable
from typing import Any

from django.http import FileResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics, parsers, serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from engine.core.checkpoints import checkpoint
from engine.exports.virtual.files import VIRTUAL_FORMATS
from engine.exports.virtual.order import FRAMES
from engine.rtk.outlook import CHANCES
from webapp.api.catalog import checked
from webapp.api.exports import ExportSerializer, attachment
from webapp.api.fields import GpsTime, PlaceSerializer, query
from webapp.api.locations import accepted
from webapp.runs import virtual_stations
from webapp.runs.exporting import start_virtual_station, write_virtual_station
from webapp.runs.models import PredictionRun
from webapp.runs.results import Source


class PlaceAndTimeSerializer(PlaceSerializer):
    start = GpsTime(required=False, help_text="ISO 8601, in UTC. By default the start of the run, or of a day.")
    end = GpsTime(required=False, help_text="ISO 8601, in UTC. By default the end of the run, or of a day.")


class OrderSerializer(PlaceAndTimeSerializer):
    interval_s = serializers.IntegerField(
        required=False, min_value=1, max_value=300, help_text="Between epochs. By default the real station's."
    )
    frame = serializers.ChoiceField(
        FRAMES,
        required=False,
        help_text="Of the position: that of the `orbits`, by default, or of the stations' `given` coordinates.",
    )


class RoverFileSerializer(serializers.Serializer):
    rover = serializers.FileField(help_text="The rover's observations, as RINEX or RTCM 3. The file is not kept.")


def _chance() -> serializers.ChoiceField:
    return serializers.ChoiceField(CHANCES, help_text="Whether a rover will fix in most epochs.")


def _left_mm(of: str) -> serializers.FloatField:
    return serializers.FloatField(allow_null=True, help_text=f"The sigma of {of} in a double difference on L1.")


class MasterSerializer(serializers.Serializer):
    station = serializers.CharField(help_text="The station whose observations are displaced.")
    distance_km = serializers.FloatField(help_text="From the virtual station.")
    start = serializers.CharField(help_text="From when it serves, in UTC.")
    end = serializers.CharField(help_text="Until when it serves, in UTC.")
    troposphere_weight = serializers.FloatField(help_text="The share of the predicted troposphere that is applied.")
    ionosphere_weight = serializers.FloatField(help_text="The share of the predicted ionosphere that is applied.")
    keeps_unfixed = serializers.BooleanField(help_text="Whether satellites that the network has not fixed are kept.")


class MomentSerializer(serializers.Serializer):
    time = serializers.CharField()
    left_mm = _left_mm("all that is left")
    chance = _chance()


class OutlookSerializer(PlaceSerializer):
    run = serializers.IntegerField()
    simulated = serializers.BooleanField()
    start = serializers.CharField(help_text="The beginning of the asked time that the run can serve, in UTC.")
    end = serializers.CharField(help_text="Its end, in UTC.")
    chance = _chance()
    in_words = serializers.CharField(help_text="The same for a person.")
    frame_in_words = serializers.CharField(help_text="The frame and the epoch in which a rover's fixes come.")
    warnings = serializers.ListField(child=serializers.CharField(), help_text="What it lacks of the asked time.")
    left_mm = _left_mm("all that is left")
    troposphere_mm = _left_mm("the troposphere that is left")
    ionosphere_mm = _left_mm("the ionosphere that is left")
    satellites = serializers.IntegerField(help_text="The usual number above 15° that the network has fixed.")
    masters = MasterSerializer(many=True, help_text="In order of time.")
    series = MomentSerializer(many=True, help_text="The outlook at up to 24 times.")


def _find(request: Request, run_id: int) -> PredictionRun:
    return generics.get_object_or_404(PredictionRun.objects.readable_by(request.user), pk=run_id)


class OutlookView(APIView):
    parser_classes = [parsers.MultiPartParser]

    @extend_schema(
        summary="See what a rover may expect of a virtual station",
        parameters=[PlaceAndTimeSerializer],
        responses=OutlookSerializer,
    )
    def get(self, request: Request, id: int) -> Response:
        """The sigma of what is left there and then, and whether a rover is likely to fix."""
        run = _find(request, id)
        order = virtual_stations.order_of(query(request, PlaceAndTimeSerializer))
        return Response(virtual_stations.outlook(run, order))

    @extend_schema(
        summary="See the same for a rover's file",
        request={"multipart/form-data": RoverFileSerializer},
        responses=OutlookSerializer,
    )
    def post(self, request: Request, id: int) -> Response:
        """The answer's place, `start` and `end` are those to ask the export for."""
        run = _find(request, id)
        file = checked(RoverFileSerializer, request)["rover"]
        order = virtual_stations.order_from_rover(run, file.name, file.read())
        return Response(virtual_stations.outlook(run, order))


def export_view(name: str, find: Callable[[Request, int], Source] = _find) -> Any:
    """Make the view that serves one of VIRTUAL_FORMATS, from the run or the record that `find` gives for an id."""
    form = VIRTUAL_FORMATS[name]
    whose = "a" if find is _find else "a dataset's"

    class ExportView(APIView):
        @extend_schema(
            summary=f"Download {whose} virtual station as {name}",
            description=f"{form.title}, of up to {virtual_stations.EPOCHS_AT_ONCE:,} epochs. Several files are zipped.",
            parameters=[OrderSerializer],
            responses={(200, media): OpenApiTypes.BINARY for media in (form.media_type, "application/zip")},
        )
        def get(self, request: Request, id: int) -> FileResponse:
            run = find(request, id)
            order = virtual_stations.order_of(query(request, OrderSerializer))
            most_epochs = virtual_stations.EPOCHS_AT_ONCE
            return attachment(
                lambda file: write_virtual_station(run, name, order, file, checkpoint, most_epochs), request
            )

        @extend_schema(
            summary=f"Queue {whose} virtual station as {name}",
            description="For up to a day at one second. Follow it at `exports/{id}/`.",
            request={"application/json": OrderSerializer},
            responses={202: ExportSerializer},
        )
        def post(self, request: Request, id: int) -> Response:
            run = find(request, id)
            order = virtual_stations.order_of(checked(OrderSerializer, request))
            return accepted(request, start_virtual_station(run, request.user, name, order), ExportSerializer)

    return ExportView.as_view()
