"""Feeds and streams as JSON, for the API, the pages and the command alike. Ages are as of now."""

from datetime import datetime
from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery
from django.urls import reverse
from django.utils import timezone
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from engine.prediction.epochs import HOLD_S
from webapp.catalog import selection
from webapp.live.health import HEALTH, StationHealth, stations_of
from webapp.live.models import DroppedStream, Feed, Stream
from webapp.live.stream_states import STATES, StreamStates, is_replay
from webapp.runs.models import PredictionRun, Status


def with_status(feeds: QuerySet[Feed]) -> QuerySet[Any]:
    """Annotate the feeds with all that `FeedSerializer` needs, except the stations' health."""
    solutions = PredictionRun.objects.filter(dataset=OuterRef("pk"), status=Status.DONE).exclude(live_until=None)
    newest = {f"newest_{column}": Subquery(solutions.values(column)[:1]) for column in ("id", "end", "anchor")}
    return feeds.select_related("dataset").prefetch_related("streams", "dropped_streams").annotate(**newest)


def seconds_since(moment: datetime | None) -> float | None:
    return round((timezone.now() - moment).total_seconds(), 1) if moment else None


def _stations(feed: Any) -> list[StationHealth]:
    """Judge the feed's stations, once for all the fields that show them."""
    if not hasattr(feed, "judged_stations"):
        feed.judged_stations = stations_of(feed)
    return feed.judged_stations


def _station_of(stream: Stream) -> StationHealth:
    return next(station for station in _stations(stream.feed) if station.mount == stream.mount)


def _states(feed: Any) -> StreamStates:
    if not hasattr(feed, "stream_states"):
        feed.stream_states = StreamStates(feed, getattr(feed, "newest_end", None))
    return feed.stream_states


def _is_for_administrator(serializer: serializers.Serializer) -> bool:
    """Whether the reader is an administrator. Whoever runs a command is one."""
    request = serializer.context.get("request")
    return request is None or request.user.is_superuser


class GapSerializer(serializers.Serializer):
    start = serializers.CharField(help_text="The last epoch before it, in UTC.")
    end = serializers.CharField(help_text="The first epoch after it, in UTC.")


class LiveStationSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="As the solutions name it; until then, its mount point.")
    mount = serializers.CharField(allow_null=True, help_text="Its stream's. Null if it comes as files.")
    health = serializers.ChoiceField(HEALTH, help_text="`left_out`, `look` and `silent` are faults. docs/live.md")
    reason = serializers.CharField(help_text="Why it is not simply good.")


class StreamSerializer(serializers.ModelSerializer):
    address = serializers.SerializerMethodField(help_text="With no login. Null unless you are an administrator.")
    state = serializers.SerializerMethodField(
        help_text="`silent` is connected and idle, or over 15 minutes behind; `not recorded`, no `live` runs."
    )
    health = serializers.SerializerMethodField(help_text="That of its station, as in `stations`.")
    reason = serializers.SerializerMethodField(help_text="Why its station is not simply good.")
    age_s = serializers.SerializerMethodField(help_text="In seconds: since the time of its newest observations.")
    silent_s = serializers.SerializerMethodField(help_text="In seconds: since its last message came.")
    behind_s = serializers.SerializerMethodField(help_text="In seconds: from its newest epoch to the network's.")
    satellites = serializers.DictField(child=serializers.IntegerField(), help_text="In its newest epoch, by system.")
    gaps = GapSerializer(many=True, help_text="The latest twenty.")

    class Meta:
        model = Stream
        fields = [
            "mount",
            "address",
            "state",
            "health",
            "reason",
            "error",
            "newest",
            "age_s",
            "silent_s",
            "behind_s",
            "satellites",
            "gaps",
            "gap_count",
            "failures",
            "received_bytes",
            "garbage_bytes",
        ]

    def get_address(self, stream: Stream) -> str | None:
        return str(stream.address) if _is_for_administrator(self) else None

    @extend_schema_field(serializers.ChoiceField(STATES))
    def get_state(self, stream: Stream) -> str:
        return _states(stream.feed).state(stream)

    @extend_schema_field(serializers.ChoiceField(HEALTH))
    def get_health(self, stream: Stream) -> str:
        return _station_of(stream).health

    def get_reason(self, stream: Stream) -> str:
        return _station_of(stream).reason

    def get_age_s(self, stream: Stream) -> float | None:
        return seconds_since(stream.newest)

    def get_silent_s(self, stream: Stream) -> float | None:
        return seconds_since(stream.heard)

    def get_behind_s(self, stream: Stream) -> float | None:
        return _states(stream.feed).behind_s(stream)


class DroppedStreamSerializer(serializers.ModelSerializer):
    address = serializers.SerializerMethodField(
        help_text="With no login. Add it again to take the stream back. Null unless you are an administrator."
    )
    reason = serializers.CharField(help_text="Why its last try failed.")
    dropped_at = serializers.DateTimeField(help_text="When it was dropped.")
    mount = serializers.CharField(help_text="Its mount point.")

    class Meta:
        model = DroppedStream
        fields = ["mount", "address", "reason", "dropped_at"]

    def get_address(self, stream: DroppedStream) -> str | None:
        return str(stream.address) if _is_for_administrator(self) else None


class FeedSerializer(serializers.ModelSerializer):
    """A live feed and its status. The feed must come from `with_status`."""

    id = serializers.IntegerField(source="pk", help_text="That of its dataset.")
    name = serializers.CharField(source="dataset.name", help_text="That of its dataset.")
    simulated = serializers.BooleanField(source="dataset.simulated")
    running = serializers.BooleanField(source="is_running", help_text="Whether the process `live` runs.")
    starting = serializers.BooleanField(
        source="is_starting", help_text="Whether it was set up in the last minute, and `live` has yet to take it up."
    )
    lacks_antennas = serializers.SerializerMethodField(help_text="Whether its observations have no antenna file.")
    has_folder = serializers.SerializerMethodField(help_text="Whether a watched folder feeds it.")
    folder = serializers.SerializerMethodField(help_text="Its path. Null unless you are an administrator.")
    sick_stations = serializers.SerializerMethodField(
        help_text="Those whose data are flagged, or are left out for a fault."
    )
    station_flags = serializers.SerializerMethodField(help_text="What is wrong with each of those, by its name.")
    stations = serializers.SerializerMethodField(help_text="The health of each, in order of name.")
    run = serializers.IntegerField(source="newest_id", allow_null=True, help_text="The id of its newest solution.")
    time = serializers.DateTimeField(source="newest_end", allow_null=True, help_text="That solution's last epoch.")
    anchor = serializers.CharField(source="newest_anchor", allow_null=True)
    age_s = serializers.SerializerMethodField(help_text="In seconds: since that epoch.")
    current = serializers.SerializerMethodField(
        help_text="Whether that is under 15 minutes, so that it answers for now."
    )
    replay = serializers.SerializerMethodField(help_text="Whether its streams play a recording of another time.")
    cost716 = serializers.SerializerMethodField(help_text="The steady address of its last whole hour.")
    notes = serializers.ListField(child=serializers.CharField(), help_text="What else is amiss.")
    streams = StreamSerializer(many=True, help_text="In order of name.")
    dropped_streams = DroppedStreamSerializer(
        many=True, help_text="Those from a caster's table that never sent while others did. They are not asked for."
    )

    class Meta:
        model = Feed
        fields = [
            "id",
            "name",
            "simulated",
            "running",
            "starting",
            "lacks_antennas",
            "has_folder",
            "folder",
            "run",
            "time",
            "anchor",
            "age_s",
            "current",
            "replay",
            "sick_stations",
            "station_flags",
            "stations",
            "problem",
            "notes",
            "latency_s",
            "solved",
            "failed",
            "skipped",
            "cost716",
            "streams",
            "dropped_streams",
        ]

    def get_has_folder(self, feed: Feed) -> bool:
        return bool(feed.folder)

    def get_folder(self, feed: Feed) -> str | None:
        return feed.folder if feed.folder and _is_for_administrator(self) else None

    def get_lacks_antennas(self, feed: Feed) -> bool:
        files = selection.usable_files(feed.dataset)
        if files.filter(kind="antennas").exists():
            return False
        return bool(feed.streams.all()) or files.filter(kind="observations").exists()

    def get_sick_stations(self, feed: Any) -> list[str]:
        return list(self.get_station_flags(feed))

    def get_station_flags(self, feed: Any) -> dict[str, list[str]]:
        return {station.name: station.flags for station in _stations(feed) if station.flags}

    @extend_schema_field(LiveStationSerializer(many=True))
    def get_stations(self, feed: Feed) -> Any:
        return LiveStationSerializer(_stations(feed), many=True).data

    def get_age_s(self, feed: Any) -> float | None:
        return seconds_since(feed.newest_end)

    def get_current(self, feed: Any) -> bool:
        age_s = seconds_since(feed.newest_end)
        return age_s is not None and abs(age_s) <= HOLD_S

    def get_replay(self, feed: Feed) -> bool:
        return is_replay(feed)

    def get_cost716(self, feed: Feed) -> str:
        return reverse("api:live-cost716", args=[feed.pk])
