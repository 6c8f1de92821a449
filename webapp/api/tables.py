"""A run's tables: baselines, stations and zenith series."""

from typing import Any

import django_filters
from django.db.models import QuerySet
from rest_framework import generics, serializers

from webapp.api.filtering import between, filters
from webapp.runs.models import BaselineStatistic, PredictionRun, StationResult, SummaryRow, ZenithDelay


class _Rows(generics.ListAPIView):
    def get_queryset(self) -> QuerySet:
        if getattr(self, "swagger_fake_view", False):
            return self.queryset

        readable_runs = PredictionRun.objects.readable_by(self.request.user).only("pk")
        run = generics.get_object_or_404(readable_runs, pk=self.kwargs["id"])
        return self.queryset.filter(run=run)


class _SummaryRowSerializer(serializers.ModelSerializer):
    def to_representation(self, row: SummaryRow) -> dict[str, Any]:
        return super().to_representation(row) | row.extra


class BaselineStatisticSerializer(_SummaryRowSerializer):
    """Every method that took part has its RMS as `<method>_mm`."""

    class Meta:
        model = BaselineStatistic
        exclude = ["id", "extra"]


class StationResultSerializer(_SummaryRowSerializer):
    """Every kind of validation that scores stations has its score under its name.

    `by_system` is as in the run's `ambiguities`, with each system's `noise_mm` and its mean residuals `sky_mm`: a row
    for each 30° of azimuth, and a column for each 10° of elevation.
    """

    class Meta:
        model = StationResult
        exclude = ["id", "extra"]


class ZenithDelaySerializer(serializers.ModelSerializer):
    class Meta:
        model = ZenithDelay
        exclude = ["id"]


class Baselines(_Rows):
    """The station of each plays the user. RMS of the double differences, raw and after each method."""

    queryset = BaselineStatistic.objects.all()
    serializer_class = BaselineStatisticSerializer
    filterset_class = filters(**{name: django_filters.CharFilter() for name in ("kind", "station", "reference")})


class Stations(_Rows):
    """Each station's estimated marker, its health, and its scores when left out."""

    queryset = StationResult.objects.all()
    serializer_class = StationResultSerializer
    filterset_class = filters(name=django_filters.CharFilter())


class Zenith(_Rows):
    """The stations' own zenith series."""

    queryset = ZenithDelay.objects.all()
    serializer_class = ZenithDelaySerializer
    filterset_class = filters(station=django_filters.CharFilter(), **between("time", "time"))
