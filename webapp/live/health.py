"""The one judgement of a live station's health. The pages, the API, the metrics, the command and the alarms show it.

It joins what the station's stream or files do now with what the newest solution made of them.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from django.db.models import Max
from django.utils import timezone

from engine.pipeline.live import SESSION_S
from webapp.catalog.models import Upload
from webapp.live.models import Feed, Stream
from webapp.live.stream_states import StreamStates
from webapp.live.timing import BEHIND_S
from webapp.live.twins import RECENT, mount_of
from webapp.runs.models import PredictionRun

#: The values of `health`, the worst first.
HEALTH = ("left_out", "look", "silent", "unknown", "joining", "unused", "good")
#: Those that call for the operator, each as it follows a station's name.
IN_WORDS = {"left_out": "is left out", "look": "is sick", "silent": "is silent"}
UNHEALTHY = tuple(IN_WORDS)
_SESSION = timedelta(seconds=SESSION_S)


@dataclass(frozen=True)
class StationHealth:
    #: As the solutions name it; until then, its mount point.
    name: str
    health: str
    #: Why it is not simply good, as a clause.
    reason: str = ""
    #: What is wrong with the data that it has sent. With any, it is sick.
    flags: list[str] = field(default_factory=list)
    #: How far it has moved, if it has. This is among the flags too.
    moved: str = ""
    #: None for a station that comes as files.
    mount: str | None = None


class _Recording(NamedTuple):
    """What the catalog made of a stream's latest recordings."""

    #: The station's name; empty if they have no observations.
    station: str = ""
    is_unwanted: bool = False
    #: Why they cannot be used.
    fault: str = ""
    #: Whether the newest solution could have used them.
    was_offered: bool = False
    #: The station's name before any renaming: the mount point that first brought it.
    code: str = ""


def stations_of(feed: Feed) -> list[StationHealth]:
    """Judge each of a feed's stations, in order of name."""
    solution = feed.solutions().defer(None).only("dataset", "end", "created", "diagnostics").first()
    solved = _as_solved(solution) if solution else {}
    states = StreamStates(feed, solution.end if solution else None)
    recordings = _recordings(feed, solution)

    twins = _twins(list(feed.streams.all()), recordings)

    stations = []
    for stream in feed.streams.all():
        recording = recordings.get(stream.mount, _Recording())
        name = recording.station or stream.mount
        if twin := twins.get(stream.mount):
            name = stream.mount
            reason = f"it sends the same data as {twin}, so the two are one station, and either can be removed"
            station = _by_arrival(stream, states, StationHealth(name, "unused", reason))
        elif recording.is_unwanted:
            station = StationHealth(name, "unused", "its owner leaves it out")
        else:
            by_data = _by_data(stream, states, recording, solved.get(name), has_solution=solution is not None)
            station = _by_arrival(stream, states, by_data)
        stations.append(replace(station, name=name, mount=stream.mount))

    # The others come as files. The station of a stream that was removed lingers in the solutions, and is not listed.
    listed = {station.name for station in stations}
    removed = {recording.station for recording in recordings.values()}
    others = {name: station for name, station in solved.items() if name not in removed}
    if feed.folder and solution and solution.end:
        others |= _absent_from_folder(feed, solution.end, solved)
    stations += [station for name, station in others.items() if name not in listed]
    return sorted(stations, key=lambda station: station.name)


def _twins(streams: list[Stream], recordings: dict[str, _Recording]) -> dict[str, str]:
    """Find the streams whose station another stream stands for, each with that stream's mount point."""
    codes = {stream.mount: recordings.get(stream.mount, _Recording()).code for stream in streams}
    namesakes_first = sorted(streams, key=lambda stream: (stream.mount != codes[stream.mount], stream.pk))

    first_by_code: dict[str, str] = {}
    twins = {}
    for stream in namesakes_first:
        code = codes[stream.mount]
        if code and first_by_code.setdefault(code, stream.mount) != stream.mount:
            twins[stream.mount] = first_by_code[code]
    return twins


def _as_solved(solution: PredictionRun) -> dict[str, StationHealth]:
    """Judge the stations by a solution alone."""
    findings = solution.diagnostics.get("live_stations", {})

    stations = {}
    for name, flags in solution.stations.values_list("name", "flags"):
        moved = findings.get("moved", {}).get(name, "")
        stations[name] = StationHealth(name, "look" if flags else "good", "; ".join(flags), flags, moved)

    for name, reason in findings.get("joining", {}).items():
        stations[name] = StationHealth(name, "joining", reason)
    for name, reason in findings.get("left_out", {}).items():
        stations[name] = _left_out(name, reason)
    return stations


def _left_out(name: str, reason: str) -> StationHealth:
    return StationHealth(name, "left_out", reason, [f"it is left out: {reason}"])


def _by_data(
    stream: Stream, states: StreamStates, recording: _Recording, solved: StationHealth | None, has_solution: bool
) -> StationHealth:
    """Judge a stream's station by what it has sent."""
    name = stream.mount
    if wrong_time := states.wrong_time(stream):
        return _left_out(name, wrong_time)
    if solved:
        return solved
    if recording.fault:
        return _left_out(name, recording.fault)

    if stream.newest is None:
        return StationHealth(name, "unused", "it has sent no observations")
    if not has_solution:
        return StationHealth(name, "unknown", "there is no solution yet")
    if recording.was_offered:
        return _left_out(name, "the newest solution could use none of its observations")
    return StationHealth(name, "joining", "it began after the newest solution")


def _by_arrival(stream: Stream, states: StreamStates, by_data: StationHealth) -> StationHealth:
    """Let a stream that does not send overrule what its earlier data say."""
    state = states.state(stream)
    if state == "not recorded":
        return replace(by_data, health="unknown", reason="nothing is being recorded")
    if state == "sending":
        return by_data

    if states.is_heard(stream):
        behind_s = states.behind_s(stream) or 0
        reason = f"its newest epoch is {behind_s / 60:,.0f} min behind the network's"
    elif stream.heard:
        reason = f"nothing has come since {stream.heard:%Y-%m-%d %H:%M} UTC"
    elif stream.newest or by_data.health in ("good", "look"):
        reason = "its stream sends nothing now, and its results are from earlier data"
    else:
        reason = "nothing has come yet"
    return replace(by_data, health="silent", reason=reason)


def _recordings(feed: Feed, solution: PredictionRun | None) -> dict[str, _Recording]:
    """Find what became of each stream's recordings of the last hours, by mount point."""
    solved_at = solution.created if solution else timezone.now()
    since = solved_at - RECENT
    files = feed.dataset.files.filter(upload__recorded_from=Upload.Recorded.STREAM, upload__created__gte=since)
    of_station = ("session__station__code", "session__station__name", "session__station__left_out")
    of_file = ("upload__name", "upload__created", "sha256", "error", "first", "last", "session__constellations")
    rows = list(files.values(*of_file, *of_station))
    kept_by_hash = {row["sha256"]: row for row in rows if row["session__station__code"]}

    recordings: dict[str, _Recording] = {}
    for own_row in rows:
        # A recording that was skipped as a copy counts as the one that was kept.
        row = kept_by_hash.get(own_row["sha256"], own_row)
        mount = mount_of(own_row["upload__name"])
        before = recordings.get(mount, _Recording())
        if row["session__station__code"]:
            recordings[mount] = _Recording(
                station=row["session__station__name"] or row["session__station__code"],
                is_unwanted=row["session__station__left_out"],
                fault="" if row["session__constellations"] else "it has no phase and code on two frequencies",
                was_offered=before.was_offered or _was_offered(row, solution),
                code=row["session__station__code"],
            )
        elif row["error"]:
            recordings[mount] = before._replace(fault=f"its recording cannot be read ({row['error']})")
    return recordings


def _was_offered(file: dict[str, Any], solution: PredictionRun | None) -> bool:
    if solution is None or solution.end is None or file["upload__created"] > solution.created:
        return False
    return file["first"] < solution.end and file["last"] > solution.end - _SESSION


def _absent_from_folder(feed: Feed, mapped: datetime, solved: dict[str, StationHealth]) -> dict[str, StationHealth]:
    """Find the stations whose files have stopped coming, or come and are not in the solution."""
    from_folder = feed.dataset.stations.filter(
        left_out=False, files__upload__recorded_from=Upload.Recorded.FOLDER, files__kind="observations"
    )

    stations = {}
    for station in from_folder.annotate(last=Max("files__last")):
        name = str(station)
        as_solved = solved.get(name)
        if (mapped - station.last).total_seconds() > BEHIND_S:
            reason = f"its files end at {station.last:%Y-%m-%d %H:%M} UTC"
            stations[name] = replace(as_solved or StationHealth(name, ""), health="silent", reason=reason)
        elif as_solved is None and not station.sessions.exclude(constellations="").exists():
            stations[name] = _left_out(name, "it has no phase and code on two frequencies")
        elif as_solved is None:
            stations[name] = StationHealth(name, "joining", "its files are not yet in a solution")
    return stations
