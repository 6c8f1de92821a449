"""Find what is wrong now with a dataset's map and its stations."""

from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from django.db.models import Count, Max
from django.urls import reverse
from django.utils import timezone

from engine.prediction.epochs import HOLD_S
from webapp.alarms.models import Kind
from webapp.catalog.models import Dataset
from webapp.live.health import IN_WORDS, UNHEALTHY, StationHealth, stations_of
from webapp.live.models import Feed
from webapp.live.stream_states import is_replay
from webapp.runs.models import Status
from webapp.runs.queries.station_troubles import StationTroubles, station_troubles

#: Files may come only once an hour, and a feed's first map needs an hour of data.
_AN_HOUR = timedelta(hours=1)
_DATASETS_KEPT = 1024
#: A station's name has no limit, and a key has.
_MOST_PART_CHARACTERS = 200


class Condition(NamedTuple):
    """A trouble as it is found now. The fields are those of an `Alarm`."""

    kind: str
    dataset_id: int | None
    key: str
    subject: str
    title: str
    detail: str
    page: str
    #: Whether it may pass by itself within minutes, so that it is told only if it lasts.
    may_pass: bool = False


class Findings(NamedTuple):
    conditions: list[Condition]
    #: The beginnings of the keys of which nothing is known now. Their alarms stay as they are.
    unknown: list[str]


def key_of(dataset_id: int | None, *parts: object) -> str:
    """Each part ends with a slash, so that a key begins with that of any of its first parts, and with no other."""
    return "".join(f"{part!s:.{_MOST_PART_CHARACTERS}}/" for part in (dataset_id or "", *parts))


def of_dataset(dataset: Dataset, kinds: list[str]) -> Findings:
    """Look at a live dataset as it is now, and at any other as its latest run left it."""
    feed = Feed.objects.select_related("dataset").prefetch_related("streams").filter(pk=dataset.pk).first()
    if feed and not (feed.folder or feed.streams.all()):  # it was stopped
        feed = None

    conditions = _of_feed(feed) if feed else []
    unknown = []
    if Kind.SICK in kinds or Kind.MOVED in kinds:
        troubles = _daily_troubles(dataset)
        stations = stations_of(feed) if feed else []
        conditions += _moves(dataset, troubles, stations)
        conditions += _sick_live_stations(feed, stations) if feed else _sick_daily_stations(dataset, troubles)
        unknown = [_live_key(dataset.pk, station) for station in stations if station.health == "unknown"]
    return Findings([condition for condition in conditions if condition.kind in kinds], unknown)


def _live_page(feed: Feed) -> str:
    return f"{reverse('live')}#feed-{feed.pk}"


def _of_feed(feed: Feed) -> list[Condition]:
    def condition(kind: str, title: str, detail: str, may_pass: bool) -> Condition:
        return Condition(kind, feed.pk, key_of(feed.pk, kind, "live"), "", title, detail, _live_page(feed), may_pass)

    conditions = []
    if age := _age_if_stale(feed):
        conditions.append(condition(Kind.STALE, "The live map is stale", f"{age} {_hindrance(feed)}".strip(), False))
    elif not feed.is_running and not feed.is_starting:
        conditions.append(condition(Kind.STALE, "The live map is going stale", _hindrance(feed), True))

    if feed.failure:
        conditions.append(condition(Kind.FAILED, "The live solutions fail", feed.failure, True))
    return conditions


def _age_if_stale(feed: Feed) -> str:
    """Say how old the newest map is, if it is too old. A replay is judged by when its map was made."""
    allowed = timedelta(seconds=HOLD_S) + (timedelta() if feed.streams.all() else _AN_HOUR)
    newest = feed.solutions().first()
    if newest is None:
        awaited = (feed.set_up_at or feed.dataset.created) + _AN_HOUR
        return "There is no live map." if timezone.now() - awaited > allowed else ""

    assert newest.end and newest.finished
    if timezone.now() - (newest.finished if is_replay(feed) else newest.end) <= allowed:
        return ""
    return f"The newest data in it are of {newest.end:%Y-%m-%d %H:%M} UTC."


def _hindrance(feed: Feed) -> str:
    """Say what keeps the feed from its next map."""
    if not feed.is_running:
        return "The process live does not run, so nothing is being recorded."

    streams = feed.streams.all()
    if streams and not any(stream.connected for stream in streams):
        return f"No stream is connected. {streams[0].error}".strip()
    return feed.problem or "No newer data have come."


def _live_key(dataset_id: int, station: StationHealth) -> str:
    """A stream's station goes by its mount point, which it has before any solution names it."""
    return key_of(dataset_id, Kind.SICK, station.mount or station.name)


def _sick_live_stations(feed: Feed, stations: list[StationHealth]) -> list[Condition]:
    errors = {stream.mount: stream.error for stream in feed.streams.all()}

    conditions = []
    for station in stations:
        if station.health in UNHEALTHY:
            title = f"{station.name} {IN_WORDS[station.health]}"
            detail = f"{_sentence(station.reason)} {errors.get(station.mount or '', '')}".strip()
            key = _live_key(feed.pk, station)
            conditions.append(Condition(Kind.SICK, feed.pk, key, station.name, title, detail, _live_page(feed), True))
    return conditions


def _sick_daily_stations(dataset: Dataset, troubles: StationTroubles) -> list[Condition]:
    page = reverse("dataset-stations", args=[dataset.pk])
    unwanted = {str(station) for station in dataset.stations.filter(left_out=True)}

    conditions = []
    for name, (health, reason) in troubles.unhealthy.items():
        if name not in unwanted:
            key = key_of(dataset.pk, Kind.SICK, name)
            title = f"{name} {IN_WORDS[health]}"
            conditions.append(Condition(Kind.SICK, dataset.pk, key, name, title, _sentence(reason), page))
    return conditions


def _moves(dataset: Dataset, troubles: StationTroubles, live_stations: list[StationHealth]) -> list[Condition]:
    """Find the stations that have moved.

    A move shows first in the live solutions, then as a last day that stands apart, and then as a jump. All three have
    the same key, which is the number of the station's jumps before it, so the move is told once.
    """
    page = reverse("dataset-stations", args=[dataset.pk])

    def move(name: str, number: int, verb: str, detail: str, may_pass: bool = False) -> Condition:
        key = key_of(dataset.pk, Kind.MOVED, name, number)
        return Condition(Kind.MOVED, dataset.pk, key, name, f"{name} {verb}", _sentence(detail), page, may_pass)

    moves = []
    for station in live_stations:
        if station.moved:
            moves.append(move(station.name, troubles.jump_counts[station.name], "has moved", station.moved, True))
    moves += [move(name, troubles.jump_counts[name], "may have moved", why) for name, why in troubles.apart.items()]
    moves += [move(name, number, "has moved", words) for (name, number), words in troubles.recent_jumps.items()]
    return moves


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def _daily_troubles(dataset: Dataset) -> StationTroubles:
    full_runs = dataset.runs.filter(status=Status.DONE, live_until=None)
    version = full_runs.aggregate(Count("pk"), Max("finished"))
    return _troubles_at(dataset, dataset.key, *version.values())


@lru_cache(_DATASETS_KEPT)
def _troubles_at(dataset: Dataset, *_version: Any) -> StationTroubles:
    """Read a record only when its full runs have changed, since that takes long."""
    return station_troubles(dataset)
