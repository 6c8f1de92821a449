"""`/metrics`, for Prometheus. All is read from the database, so any web process tells the same."""

from collections.abc import Iterator
from typing import Any

from django.db.models import Count, Min
from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from rest_framework import exceptions, negotiation, renderers, views
from rest_framework.permissions import IsAuthenticated
from rest_framework.request import Request

from webapp.live.health import UNHEALTHY
from webapp.live.models import Feed
from webapp.live.serializers import FeedSerializer, seconds_since, with_status
from webapp.runs.models import ACTIVE, PredictionRun, Status, Task

#: For each metric's name: its key in a feed or a stream of the API, and its help text. Counters end in _total.
_OF_FEEDS = {
    "live_up": ("running", "Whether the process live runs."),
    "live_age_seconds": ("age_s", "Since the last epoch of the newest live solution."),
    "live_latency_seconds": ("latency_s", "From the last solution's data to its map."),
    "live_sick_stations": ("sick_count", "Stations whose data are flagged, or are left out for a fault."),
    "live_solutions_total": ("solved", "Live solutions that were made."),
    "live_failures_total": ("failed", "Live solutions that failed."),
    "live_skipped_total": ("skipped", "Live solutions that were passed over, since the one before was late."),
}
_OF_STATIONS = {"station_healthy": ("is_healthy", "0 if the live station is left out, flagged or silent.")}
_OF_STREAMS = {
    "stream_up": ("is_sending", "Whether the stream sends."),
    "stream_age_seconds": ("age_s", "Since the time of its newest observations."),
    "stream_satellites": ("satellite_count", "In its newest epoch."),
    "stream_gaps_total": ("gap_count", "Gaps in its epochs."),
    "stream_failures_total": ("failures", "Connections that failed or ended."),
    "stream_received_bytes_total": ("received_bytes", "All that it has sent."),
    "stream_garbage_bytes_total": ("garbage_bytes", "Bytes in no whole frame."),
}


class _Site(Collector):
    def collect(self) -> Iterator[Metric]:
        feeds = []
        stations = []
        streams = []
        for feed in FeedSerializer(with_status(Feed.objects.all()), many=True).data:
            feeds.append(([str(feed["id"])], feed | {"sick_count": len(feed["sick_stations"])}))
            for station in feed["stations"]:
                is_healthy = None if station["health"] in ("unknown", "unused") else station["health"] not in UNHEALTHY
                stations.append(([str(feed["id"]), station["mount"] or station["name"]], {"is_healthy": is_healthy}))
            for stream in feed["streams"]:
                more = {
                    "is_sending": stream["state"] == "sending",
                    "satellite_count": sum(stream["satellites"].values()),
                }
                streams.append(([str(feed["id"]), stream["mount"]], stream | more))

        yield from _families(_OF_FEEDS, ["dataset"], feeds)
        yield from _families(_OF_STATIONS, ["dataset", "station"], stations)
        yield from _families(_OF_STREAMS, ["dataset", "stream"], streams)
        yield from _queue()


def _families(
    table: dict[str, tuple[str, str]], labels: list[str], rows: list[tuple[list[str], Any]]
) -> Iterator[Metric]:
    for name, (key, meaning) in table.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"tropnet_{name}", meaning, labels=labels)
        for label_values, row in rows:
            if row[key] is not None:
                family.add_metric(label_values, float(row[key]))
        yield family


def _queue() -> Iterator[Metric]:
    task_counts = dict(Task.objects.order_by().values_list("status").annotate(Count("id")))
    tasks = GaugeMetricFamily("tropnet_tasks", "Tasks that wait for a worker, and that have one.", labels=["status"])
    for status in ACTIVE:
        tasks.add_metric([status.value], task_counts.get(status, 0))
    yield tasks

    oldest = PredictionRun.objects.filter(status=Status.QUEUED).aggregate(oldest=Min("created"))["oldest"]
    waited_s = seconds_since(oldest) or 0.0
    yield GaugeMetricFamily("tropnet_queue_wait_seconds", "For how long the oldest queued run has waited.", waited_s)

    run_counts = dict(
        PredictionRun.objects.filter(live_until=None).order_by().values_list("status").annotate(Count("id"))
    )
    runs = GaugeMetricFamily("tropnet_runs", "Runs other than live solutions, failed ones too.", labels=["status"])
    for status in Status:
        runs.add_metric([status.value], run_counts.get(status, 0))
    yield runs


class _WhateverIsAccepted(negotiation.DefaultContentNegotiation):
    """Content negotiation that accepts anything. Prometheus names its own formats, and takes the plain one."""

    def select_renderer(self, request: Request, offered: Any, format_suffix: str | None = None) -> tuple[Any, str]:
        return renderers.JSONRenderer(), "application/json"


@extend_schema(exclude=True)
class Metrics(views.APIView):
    permission_classes = [IsAuthenticated]
    content_negotiation_class = _WhateverIsAccepted

    def get(self, request: Request) -> HttpResponse:
        if not request.user.is_superuser:
            raise exceptions.PermissionDenied("The metrics tell of all users' work, so they need an administrator.")
        registry = CollectorRegistry()
        registry.register(_Site())
        return HttpResponse(generate_latest(registry), CONTENT_TYPE_PLAIN_0_0_4)
