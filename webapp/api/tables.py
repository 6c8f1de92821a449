"""A run's tables: baselines, stations and zenith series."""

from typing import Any

import django_filters
from django.db.models import QuerySet
from rest_framework import generics, serializers

from webapp.api.filtering import between, filters
from webapp.runs.models import BaselineStatistic, PredictionRun, StationResult, ZenithDelay


class _Rows(generics.ListAPIView):
    def get_queryset(self) -> QuerySet:
        if getattr(self, "swagger_fake_view", False):
            return self.queryset
        return self.queryset.filter(
            run=generics.get_object_or_404(
                PredictionRun.objects.readable_by(self.request.user).only("pk"), pk=self.kwargs["id"]
            )
        )


def _serializer(model: Any) -> type[serializers.ModelSerializer]:
    return type(
        f"{model.__name__}Serializer",
        (serializers.ModelSerializer,),
        {"Meta": type("Meta", (), {"model": model, "exclude": ["id"]})},
    )


class Baselines(_Rows):
    """The station of each plays the user. RMS of the double differences, raw and after each method."""

    queryset = BaselineStatistic.objects.all()
    serializer_class = _serializer(BaselineStatistic)
    filterset_class = filters(**{name: django_filters.CharFilter() for name in ("kind", "station", "reference")})


class Stations(_Rows):
    """Each station's estimated marker, its health, and its scores when left out."""

    queryset = StationResult.objects.all()
    serializer_class = _serializer(StationResult)
    filterset_class = filters(name=django_filters.CharFilter())


class Zenith(_Rows):
    """The stations' own zenith series."""

    queryset = ZenithDelay.objects.all()
    serializer_class = _serializer(ZenithDelay)
    filterset_class = filters(station=django_filters.CharFilter(), **between("time", "time"))
