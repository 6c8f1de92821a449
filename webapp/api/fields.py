"""Request fields that several endpoints share."""

import math
from typing import Any

from django.conf import settings
from django.http import QueryDict
from rest_framework import serializers
from rest_framework.request import Request

from engine.core.errors import InputError
from engine.geodesy.time import from_datetime
from engine.gnss.points import HEIGHT_RANGE_M


class Number(serializers.FloatField):
    """A finite one."""

    def to_internal_value(self, data: Any) -> float:
        if not math.isfinite(value := super().to_internal_value(data)):
            self.fail("invalid")
        return value


class GpsTime(serializers.DateTimeField):
    """ISO 8601, taken as UTC if it names no zone."""

    def to_internal_value(self, value: Any) -> Any:
        moment = super().to_internal_value(value)
        if not 1980 <= moment.year < 2200:
            raise serializers.ValidationError("Give a time between 1980 and 2199.")
        return from_datetime(moment)


def height(**options: Any) -> Number:
    return Number(min_value=HEIGHT_RANGE_M[0], max_value=HEIGHT_RANGE_M[1], **options)


class PlaceSerializer(serializers.Serializer):
    latitude = Number(min_value=-90, max_value=90)
    longitude = Number(min_value=-360, max_value=360)
    height = height(help_text="Above the ellipsoid.")


class GridSerializer(serializers.Serializer):
    time = GpsTime(required=False, help_text="By default the middle of the run.")
    height = height(
        required=False, help_text="By default the terrain if the dataset has one, else the stations' median height."
    )
    cells = serializers.IntegerField(
        required=False, min_value=2, max_value=settings.LIMITS["grid_side"], help_text="Along the longer side."
    )
    bounds = serializers.RegexField(
        r"^-?[0-9]+(\.[0-9]+)?(,-?[0-9]+(\.[0-9]+)?){3}$",
        required=False,
        max_length=100,
        help_text="West, east, south, north.",
    )

    def validate_bounds(self, text: str) -> tuple[float, ...]:
        return tuple(map(float, text.split(",")))


def filled(request: Request) -> QueryDict:
    """The parameters of the address. An empty one is refused: a script's unset variable must not widen a filter."""
    for name, values in request.query_params.lists():
        if "" in values:
            raise InputError(f"{name} is missing its value.", "Give one, or leave the parameter out.")
    return request.query_params


def query(request: Request, kind: type[serializers.Serializer]) -> dict[str, Any]:
    """The checked parameters of the address."""
    serializer = kind(data=filled(request))
    serializer.is_valid(raise_exception=True)
    return dict(serializer.validated_data)
