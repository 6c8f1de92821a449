from django.urls import path, re_path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.routers import DefaultRouter

from engine.exports import FORMATS
from engine.exports.virtual.files import VIRTUAL_FORMATS
from webapp.api import (
    alarms,
    catalog,
    coordinates,
    displays,
    exports,
    fetches,
    live,
    maps,
    overview,
    positions,
    previews,
    records,
    runs,
    span_scores,
    station_days,
    studies,
    tables,
    timeline,
    updating,
    virtual_stations,
)
from webapp.api.conventions import with_conventions
from webapp.api.reference.page import ReferencePage

app_name = "api"
router = DefaultRouter()
router.include_format_suffixes = False
for prefix, viewset in {
    "datasets": catalog.DatasetViewSet,
    "files": catalog.FileViewSet,
    "stations": catalog.StationViewSet,
    "sessions": catalog.SessionViewSet,
    "weather": catalog.WeatherViewSet,
    "wvr": catalog.WvrViewSet,
    "soundings": catalog.SoundingViewSet,
    "runs": runs.RunViewSet,
    "studies": studies.StudyViewSet,
    "positions": positions.PositionViewSet,
    "exports": exports.ExportViewSet,
    "fetches": fetches.FetchViewSet,
    "live": live.FeedViewSet,
    "displays": displays.DisplayLinkViewSet,
    "webhooks": alarms.WebhookViewSet,
}.items():
    router.register(prefix, viewset, basename=prefix)

_routes = [
    path("delay/", runs.delay, name="delay"),
    path("alarms/", alarms.Alarms.as_view(), name="alarms"),
    path("alarms/messages/", alarms.Messages.as_view(), name="alarms-messages"),
    path("alarms/subscription/", alarms.SubscriptionView.as_view(), name="alarms-subscription"),
    path("alarms/test/", alarms.TestView.as_view(), name="alarms-test"),
    path("archives/", fetches.archive_list, name="archives"),
    path("geography/", maps.geography, name="geography"),
    path("relief/", maps.relief, name="relief"),
    path("base-map/", maps.packed_base_map, name="base-map"),
    path("places/", maps.places, name="places"),
    path("datasets/<int:id>/summary/", overview.summary, name="datasets-summary"),
    path("datasets/<int:id>/times/", overview.times, name="datasets-times"),
    path("datasets/<int:id>/zenith/", records.Zenith.as_view(), name="datasets-zenith"),
    path("datasets/<int:id>/map/", records.draw_map, name="datasets-map"),
    path("datasets/<int:id>/levels/", records.levels, name="datasets-levels"),
    path("datasets/<int:id>/series/", records.series, name="datasets-series"),
    path("datasets/<int:id>/predict/", records.predict, name="datasets-predict"),
    re_path(
        rf"^datasets/(?P<id>[0-9]+)/export/(?P<name>{'|'.join(FORMATS)})/$", records.export, name="datasets-export"
    ),
    *(
        path(
            f"datasets/<int:id>/export/{name}/",
            virtual_stations.export_view(name, records.find_record),
            name=f"datasets-{name}",
        )
        for name in VIRTUAL_FORMATS
    ),
    path("datasets/<int:id>/days/", updating.days, name="datasets-days"),
    path("datasets/<int:id>/update/", updating.update, name="datasets-update"),
    path("datasets/<int:id>/unused/", updating.unused, name="datasets-unused"),
    path("datasets/<int:id>/clear/", updating.clear, name="datasets-clear"),
    path("datasets/<int:id>/coordinates/", station_days.Coordinates.as_view(), name="datasets-coordinates"),
    path("datasets/<int:id>/coordinates/latest/", coordinates.OfRecord.as_view(), name="datasets-latest-coordinates"),
    path("datasets/<int:id>/health/", station_days.Health.as_view(), name="datasets-health"),
    path("datasets/<int:id>/scores/", span_scores.scores, name="datasets-scores"),
    path("datasets/<int:id>/timeline/", timeline.timeline, name="datasets-timeline"),
    path("runs/<int:id>/levels/", maps.levels, name="runs-levels"),
    path("runs/<int:id>/preview/levels/", previews.levels, name="runs-preview-levels"),
    path("runs/<int:id>/preview/series/", previews.series, name="runs-preview-series"),
    path("runs/<int:id>/baselines/", tables.Baselines.as_view(), name="runs-baselines"),
    path("runs/<int:id>/stations/", tables.Stations.as_view(), name="runs-stations"),
    path("runs/<int:id>/coordinates/", coordinates.OfRun.as_view(), name="runs-coordinates"),
    path("runs/<int:id>/zenith/", tables.Zenith.as_view(), name="runs-zenith"),
    path("runs/<int:id>/virtual-station/", virtual_stations.OutlookView.as_view(), name="runs-virtual-station"),
    *(
        path(f"runs/<int:id>/export/{name}/", virtual_stations.export_view(name), name=f"runs-{name}")
        for name in VIRTUAL_FORMATS
    ),
    *(path(f"calculators/{kind}/", studies.calculator(kind), name=f"calculate-{kind}") for kind in studies.CALCULATORS),
    *router.urls,
]
urlpatterns = [
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
    path("docs/", ReferencePage.as_view(url_name="api:schema"), name="docs"),
    *with_conventions(_routes),
]
