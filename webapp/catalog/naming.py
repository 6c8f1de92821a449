"""Give each observation file its station, and think again when orbits arrive that show where it stands."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from django.db.models import Max, Min, QuerySet

from engine.core.arrays import Floats
from engine.formats.identify import Reading, contents_of
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import DAY, HOUR, from_datetime, to_datetime
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.systems import SYSTEMS
from engine.inputs.identity import Sighting, StationRegister, locate
from webapp.catalog import decoding
from webapp.catalog.bulk import place_columns, plain
from webapp.catalog.models import DataFile, Dataset, ObservationSession, Station
from webapp.catalog.station_edits import delete_unused_stations

_ORBIT_KINDS = ("orbits", "navigation")
_ORBIT_MARGIN_S = 4 * HOUR


def record_sessions(dataset: Dataset, files: Sequence[tuple[DataFile, Reading]]) -> None:
    """Make a session of each new observation file, and move the earlier ones that new orbits place elsewhere."""
    new = [_session(file, reading) for file, reading in files if reading.kind == "observations"]
    new_orbits = [file for file, reading in files if reading.kind in _ORBIT_KINDS]
    sessions = _unlocated(dataset, new_orbits) + new  # the earlier files keep their names

    sightings = [Sighting.from_plain(session.sighting) for session in sessions]
    _locate(dataset, sightings)

    # An earlier file that still has no fix stays where it is.
    pending = [
        (session, sighting)
        for session, sighting in zip(sessions, sightings, strict=True)
        if session.pk is None or sighting.fix
    ]
    if not pending:
        return

    stations = {station.code: station for station in dataset.stations.all()}
    register = _register(dataset, stations, [session for session, _ in pending])
    names = register.names([sighting for _, sighting in pending])

    moved_from = {session.station_id for session, _ in pending if session.pk}
    for (session, sighting), name in zip(pending, names, strict=True):
        station = stations.setdefault(plain(name), Station(dataset=dataset, code=plain(name)))
        if station.pk is None or station.latitude is None or station.pk in moved_from:
            moved_from.discard(station.pk)
            set_position(station, sighting.position if sighting.position.any() else np.full(3, np.nan))
        session.station = station
        session.sighting = sighting.as_plain()
        session.located = sighting.fix is not None

    _save(dataset, [session for session, _ in pending])


def set_position(station: Station, position: Floats) -> None:
    """Set a station's position and save it. NaN is an unknown position."""
    for name, value in place_columns(position).items():
        setattr(station, name, float(value) if np.isfinite(value) else None)
    station.save()


def _session(file: DataFile, reading: Reading) -> ObservationSession:
    """Make an unsaved session, with no station yet."""
    observations = reading.contents[0]
    setup = observations.setups[0]
    sighting = Sighting.of(observations, reading.name, reading.hints.get("site", ""))
    return ObservationSession(
        file=file,
        start=to_datetime(observations.times[0]),
        end=to_datetime(observations.last),
        epochs=observations.epochs,
        constellations="".join(sorted({link[0] for link in observations.link_counts()}, key=SYSTEMS.index)),
        receiver=plain(setup.receiver, 20),
        antenna=plain(setup.antenna, 20),
        antenna_height=setup.eccentricity[2],
        sighting=sighting.as_plain(),
    )


def _sessions_of(dataset: Dataset) -> QuerySet[ObservationSession]:
    return ObservationSession.objects.filter(station__dataset=dataset)


def _widened(first: datetime, last: datetime) -> tuple[datetime, datetime]:
    """Widen a span by the time that orbits serve beyond their own records."""
    return to_datetime(from_datetime(first) - _ORBIT_MARGIN_S), to_datetime(from_datetime(last) + _ORBIT_MARGIN_S)


def _unlocated(dataset: Dataset, new_orbits: Sequence[DataFile]) -> list[ObservationSession]:
    """The earlier sessions that the new orbits may locate."""
    span = DataFile.objects.filter(pk__in=[file.pk for file in new_orbits]).aggregate(Min("first"), Max("last"))
    if not span["first__min"]:
        return []
    first, last = _widened(span["first__min"], span["last__max"])
    sessions = _sessions_of(dataset).filter(located=False, start__lte=last, end__gte=first)
    return [session for session in sessions if session.sighting]


def _locate(dataset: Dataset, sightings: Sequence[Sighting]) -> None:
    """Position the receivers by their code, day by day, so that a year's orbits are never in memory together."""
    by_day: dict[int, list[Sighting]] = {}
    for sighting in sightings:
        by_day.setdefault(int(sighting.first // DAY), []).append(sighting)

    for day_sightings in by_day.values():
        first, last = _widened(
            to_datetime(min(sighting.first for sighting in day_sightings)),
            to_datetime(max(sighting.last for sighting in day_sightings)),
        )
        files = dataset.files.filter(kind__in=_ORBIT_KINDS, first__lte=last, last__gte=first)
        readings = decoding.load(files.select_related("upload"))

        orbits: list[Orbits] = []
        if tables := contents_of(readings, PreciseOrbits):
            orbits.append(PreciseOrbits.join(tables))
        if ephemerides := contents_of(readings, BroadcastOrbits):
            orbits.append(BroadcastOrbits.join(ephemerides))
        locate(day_sightings, orbits)


def _register(dataset: Dataset, stations: dict[str, Station], pending: Sequence[ObservationSession]) -> StationRegister:
    """The dataset's stations: each by its first files, and by those at the same time as the pending ones."""
    settled = _sessions_of(dataset).exclude(pk__in=[session.pk for session in pending if session.pk])
    firsts = settled.order_by().values("station", "located").annotate(first=Min("id")).values("first")
    simultaneous = settled.filter(
        start__lt=max(session.end for session in pending), end__gt=min(session.start for session in pending)
    )

    register = StationRegister()
    entered = set[str]()
    for session in (settled.filter(pk__in=firsts) | simultaneous).select_related("station"):
        station = session.station
        register.add(station.code, Sighting.from_plain(session.sighting) if session.sighting else _by_name(station))
        entered.add(station.code)

    # The stations of zenith delays have no sessions, and a receiver of the same name and place joins them.
    with_delays = dataset.stations.filter(files__kind="zenith").values_list("code", flat=True).distinct()
    for code in set(with_delays) - entered:
        register.add(code, _by_name(stations[code]))
    return register


def _by_name(station: Station) -> Sighting:
    """Make a sighting for a station whose files left no evidence but its name and position."""
    return Sighting(
        code=re.sub(r"-\d+$", "", station.code),
        named_by="code",
        monument="",
        header_position=position_of(station),
        first=0.0,
        last=0.0,
        times=np.zeros(0),
        satellites=[],
        code_m=np.zeros((0, 0, 2)),
    )


def position_of(station: Station) -> Floats:
    """A station's Earth-fixed position; zeros if it is unknown."""
    if station.latitude is None or station.longitude is None or station.height is None:
        return np.zeros(3)
    return to_cartesian(np.radians(station.latitude), np.radians(station.longitude), station.height)


def _save(dataset: Dataset, sessions: Sequence[ObservationSession]) -> None:
    """Save the sessions, and link their files to their stations."""
    earlier = [session for session in sessions if session.pk]
    link = DataFile.stations.through
    link.objects.filter(datafile_id__in=[session.file_id for session in earlier]).delete()
    link.objects.bulk_create([link(datafile_id=session.file_id, station_id=session.station_id) for session in sessions])

    ObservationSession.objects.bulk_create([session for session in sessions if session.pk is None])
    ObservationSession.objects.bulk_update(earlier, ["station", "sighting", "located"], batch_size=200)
    if earlier:
        delete_unused_stations(dataset)
