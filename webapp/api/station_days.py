"""A dataset's tables by day: its stations' coordinates and their health."""

from collections.abc import Callable
from typing import Any

import numpy as np
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from engine.analysis.station_days import StationDays
from engine.core.arrays import Ints
from engine.validation.scores import Row
from webapp.api.catalog import find_dataset
from webapp.api.fields import SpanSerializer, query
from webapp.api.station_lists import stations_field
from webapp.runs.queries.station_days import Daily, daily, select
from webapp.runs.record import check_stations


class _QuerySerializer(SpanSerializer):
    station = stations_field()


class _DaySerializer(serializers.Serializer):
    station = serializers.CharField()
    day = serializers.DateField()
    time = serializers.DateTimeField()
    run = serializers.IntegerField()
    simulated = serializers.BooleanField()


class JumpSerializer(serializers.Serializer):
    day = serializers.DateField()
    day_before = serializers.DateField()
    size_mm = serializers.FloatField()
    east_mm = serializers.FloatField()
    north_mm = serializers.FloatField()
    up_mm = serializers.FloatField()
    east_sigma_mm = serializers.FloatField()
    north_sigma_mm = serializers.FloatField()
    up_sigma_mm = serializers.FloatField()
    changes = serializers.ListField(child=serializers.CharField())
    sentence = serializers.CharField()


class DailyCoordinatesSerializer(_DaySerializer):
    x = serializers.FloatField()
    y = serializers.FloatField()
    z = serializers.FloatField()
    latitude = serializers.FloatField()
    longitude = serializers.FloatField()
    height = serializers.FloatField()
    east_m = serializers.FloatField()
    north_m = serializers.FloatField()
    up_m = serializers.FloatField()
    east_sigma_m = serializers.FloatField()
    north_sigma_m = serializers.FloatField()
    up_sigma_m = serializers.FloatField()
    relative_east_m = serializers.FloatField(allow_null=True)
    relative_north_m = serializers.FloatField(allow_null=True)
    relative_up_m = serializers.FloatField(allow_null=True)
    relative_east_sigma_m = serializers.FloatField(allow_null=True)
    relative_north_sigma_m = serializers.FloatField(allow_null=True)
    relative_up_sigma_m = serializers.FloatField(allow_null=True)
    frame = serializers.CharField(allow_null=True)
    epoch = serializers.FloatField()
    outlier = serializers.BooleanField()
    jump = JumpSerializer(allow_null=True)


class DailyHealthSerializer(_DaySerializer):
    epochs = serializers.IntegerField()
    downweighted = serializers.IntegerField()
    zenith_error_mm = serializers.FloatField(allow_null=True)
    zenith_bias_mm = serializers.FloatField(allow_null=True)
    completeness = serializers.FloatField(allow_null=True)
    slips = serializers.IntegerField(allow_null=True)
    fixed_fraction = serializers.FloatField(allow_null=True)
    mp1_m = serializers.FloatField(allow_null=True)
    mp2_m = serializers.FloatField(allow_null=True)
    noise_mm = serializers.FloatField(allow_null=True)
    receiver = serializers.CharField(allow_null=True)
    antenna = serializers.CharField(allow_null=True)
    antenna_height_m = serializers.FloatField(allow_null=True)


class _Days(generics.ListAPIView):
    filter_backends = ()

    def _table(self, tables: Daily) -> tuple[StationDays, Callable[[Ints], list[Row]]]:
        """Return the days that are listed, and the function that writes some of their rows."""
        raise NotImplementedError

    @extend_schema(parameters=[_QuerySerializer])
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        dataset = find_dataset(request, self.kwargs["id"])
        asked = query(request, _QuerySerializer)
        names = check_stations(dataset, asked.pop("station", []))
        tables = daily(dataset)
        days, write_rows = self._table(tables)

        wanted = select(days, **asked)
        if names:
            wanted = wanted[np.isin(days.station[wanted], names)]

        page = self.paginate_queryset(wanted)
        rows = write_rows(np.array(page, int))
        return self.get_paginated_response([row | {"simulated": row["run"] in tables.simulated_runs} for row in rows])


class Coordinates(_Days):
    """The rows are by station and time. Each day's come from the run that the record uses most on that day.

    A zenith-delay product and a live solution have none.
    """

    serializer_class = DailyCoordinatesSerializer

    def _table(self, tables: Daily) -> tuple[StationDays, Callable[[Ints], list[Row]]]:
        return tables.coordinates.days, tables.coordinate_rows


class Health(_Days):
    """The rows are by station and time. A day's come from its main run in the record, unless that is a live one."""

    serializer_class = DailyHealthSerializer

    def _table(self, tables: Daily) -> tuple[StationDays, Callable[[Ints], list[Row]]]:
        return tables.days, tables.health_rows
