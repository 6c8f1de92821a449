"""What a dataset's record holds: its span, stations and runs, and its times."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import api_view
from rest_framework.request import Request
from rest_framework.response import Response

from engine.core.errors import InputError
from engine.exports.answers import overview
from engine.geodesy.time import to_iso_texts
from engine.pipeline.result import check_span
from webapp.api.catalog import find_dataset
from webapp.api.fields import SpanSerializer, StepSerializer, query
from webapp.runs.record import DatasetRecord
from webapp.runs.serializers.notes import NOTES_HELP

#: Ten years at five minutes, and a little more.
_MOST_TIMES = 1_100_000


def _sentences(help_text: str) -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField(), help_text=help_text)


class RecordStationSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="As the tables name it.")
    latitude = serializers.FloatField(help_text="In degrees, from its latest run.")
    longitude = serializers.FloatField(help_text="In degrees.")
    height = serializers.FloatField(help_text="In metres above the ellipsoid.")


class RecordRunSerializer(serializers.Serializer):
    id = serializers.IntegerField(help_text="Its file is at `runs/{id}/result/`.")
    pinned = serializers.BooleanField(help_text="Whether its owner has put it before the other runs.")
    live = serializers.BooleanField(help_text="Whether it is a live solution, which a later one will replace.")


class RecordOverviewSerializer(serializers.Serializer):
    dataset = serializers.IntegerField(help_text="The dataset's id.")
    start = serializers.CharField(help_text="The first epoch: ISO 8601, in UTC.")
    end = serializers.CharField(help_text="The last epoch: ISO 8601, in UTC.")
    bounds = serializers.DictField(
        child=serializers.FloatField(), help_text="The west, east, south and north edge of its maps, in degrees."
    )
    simulated = serializers.BooleanField(help_text="Whether the data are simulated.")
    warnings = _sentences("Those of its runs, each once.")
    notes = _sentences(NOTES_HELP)
    credits = _sentences("The providers of the data that were downloaded for it.")
    anchors = _sentences("What sets the absolute level, on any of its days.")
    backgrounds = _sentences("The models of the atmosphere that the stations correct.")
    stations = RecordStationSerializer(many=True, help_text="In order of name.")
    runs = RecordRunSerializer(many=True, help_text="The runs that give its epochs, the oldest first.")


class RecordTimesSerializer(serializers.Serializer):
    time = _sentences("ISO 8601, in UTC, and in order.")
    after_gap = serializers.ListField(
        child=serializers.BooleanField(), help_text="Whether epochs are missing between each time and the one before."
    )


@extend_schema(
    summary="See what a dataset's record holds", parameters=[SpanSerializer], responses=RecordOverviewSerializer
)
@api_view(["GET"])
def summary(request: Request, id: int) -> Response:
    """The answer gives the record's span, stations and runs. For the scores and the verdict, see `scores/`."""
    dataset = find_dataset(request, id)
    span = query(request, SpanSerializer)
    record = DatasetRecord(dataset, **span).result
    runs = [{"id": run.id, "pinned": run.pinned, "live": run.live} for run in record.used]
    return Response({"dataset": dataset.pk, **overview(record), "runs": runs})


@extend_schema(
    summary="List the times of a dataset's record", parameters=[StepSerializer], responses=RecordTimesSerializer
)
@api_view(["GET"])
def times(request: Request, id: int) -> Response:
    """The times that its tables, series and cubes have for the same span and step. None lies in a gap."""
    dataset = find_dataset(request, id)
    asked = query(request, StepSerializer)
    span = (asked.get("start"), asked.get("end"))
    record = DatasetRecord(dataset, *span).result
    check_span(record, *span, asked.get("step_s"))

    found = record.times(*span, asked.get("step_s"))
    if len(found) > _MOST_TIMES:
        cause = f"The span has {len(found):,} times, and the limit is {_MOST_TIMES:,}."
        raise InputError(cause, "Give a shorter span, or a longer step.")
    return Response({"time": to_iso_texts(found), "after_gap": record.follows_gap(found).tolist()})
