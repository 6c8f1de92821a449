"""Find the dataset that covers a rover in place and time."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from django.db.models import Max, Min, Q, QuerySet

from engine.core.arrays import Floats
from engine.core.errors import InputError, quoted
from engine.exports.virtual.order import Order, Place, master_spans_by_session
from engine.geodesy.frames import on_ground, to_cartesian, to_geodetic
from engine.geodesy.time import from_datetime, to_datetime
from engine.inputs.completeness import Interval
from engine.rtk.masters import FURTHEST_KM
from webapp.catalog import selection
from webapp.catalog.models import Circle, DataFile, Dataset, ObservationSession, Station
from webapp.runs import virtual_stations
from webapp.runs.positions.reading import EPHEMERIS_REACH_S, ORBIT_KINDS, GivenFiles
from webapp.runs.record import DatasetRecord, has_record

#: What has data for this share of a rover's time covers it.
_WHOLE = 0.9
#: The solver is given so many of the nearest stations, since it passes over one that moves or is the rover itself.
_BASES_OFFERED = 3
#: Each dataset that is compared has its result opened, so only the nearest few are.
_MOST_COMPARED = 5
#: A network also predicts the atmosphere, so a lone base goes before it only at under this share of its distance.
_NETWORK_DISTANCE_FACTOR = 0.5
_WITH_ORBITS = (*ORBIT_KINDS, "clocks", "biases", "antennas")
_KM_PER_DEGREE = 110
#: A station of the rover's name that observes this near it, at the same time, is the rover itself.
_SAME_PLACE_KM = 0.1


class _Nearby(NamedTuple):
    """A station that has observations in the rover's time."""

    dataset_id: int
    code: str
    distance_km: float
    #: The share of the rover's time that it has.
    share: float
    #: Whether it is the rover itself, and so cannot be its base.
    is_rover: bool = False

    @property
    def rank(self) -> tuple[bool, float]:
        return self.share < _WHOLE, self.distance_km


class Found(NamedTuple):
    dataset: Dataset
    #: Its record, if that has fixed phases for the rover.
    record: DatasetRecord | None
    #: The codes of the stations that may be the base, the nearest first.
    codes: list[str]
    #: The dataset's id and the code of each station that was passed over since it is the rover itself.
    rover_stations: tuple[tuple[int, str], ...] = ()


class NotCoveredError(InputError):
    """None of the datasets has a station near the rover at its time."""


def find_cover(given: GivenFiles, place: Floats | None, datasets: QuerySet[Dataset], base: str = "") -> Found:
    """Choose among the datasets, for a rover at this Earth-fixed place. `base` names a station that it must have.

    Real data go with a real rover, and simulated data with a simulated one. If the datasets come with their `circle`,
    a stranger's goes last. Then one that has the rover's whole time goes first, then the nearest, and then the newest
    of the nearest circle. Raises NotCoveredError with the reason if there is none.
    """
    if place is None:
        raise NotCoveredError("The rover's header has no position, and its code gave none.", "")

    in_time = _stations_in_time(given, place, datasets, base)
    rover_stations = tuple(sorted((station.dataset_id, station.code) for station in in_time if station.is_rover))
    stations = sorted((station for station in in_time if base or not station.is_rover), key=lambda one: one.rank)
    by_dataset: dict[int, list[_Nearby]] = defaultdict(list)
    for station in stations:
        if station.distance_km <= FURTHEST_KM:
            by_dataset[station.dataset_id].append(station)
    if not by_dataset:
        if rover_stations:
            raise NotCoveredError(f"The only station within {FURTHEST_KM:.0f} km then is the rover itself.", "")
        raise NotCoveredError(_why_not(given.rover.span, place, datasets, stations, base), "")

    candidates = sorted(
        datasets.filter(pk__in=by_dataset),
        key=lambda dataset: (_suitability(dataset, given), by_dataset[dataset.pk][0].rank, _circle(dataset)),
    )

    ranked = []
    for dataset in candidates[:_MOST_COMPARED]:
        best, *_ = nearby = by_dataset[dataset.pk]
        record = _record_with_phases(dataset, given.rover.span, place, least_share=_WHOLE * best.share)
        codes = [station.code for station in nearby if station.rank[0] == best.rank[0]]

        # Whole kilometres, so that two copies of one station are equally near.
        distance_km = round(best.distance_km * (_NETWORK_DISTANCE_FACTOR if record else 1))
        is_partial = best.share < _WHOLE
        rank = (_suitability(dataset, given), is_partial, distance_km, not record, _circle(dataset), -dataset.pk)
        ranked.append((rank, Found(dataset, record, codes[:_BASES_OFFERED], () if base else rover_stations)))
    return min(ranked, key=lambda entry: entry[0])[1]


def find_orbits(given: GivenFiles, datasets: QuerySet[Dataset]) -> QuerySet[DataFile]:
    """Select one dataset's orbits for the rover's time, with their clocks, biases and antennas. There may be none."""
    first, last = given.rover.span
    of_that_time = DataFile.objects.filter(
        Q(kind="orbits", first__lte=to_datetime(last), last__gte=to_datetime(first))
        | Q(
            kind="navigation",
            first__lte=to_datetime(last + EPHEMERIS_REACH_S),
            last__gte=to_datetime(first - EPHEMERIS_REACH_S),
        ),
        dataset__in=datasets.values("pk"),
    )

    # Precise orbits go before broadcast ones, and the newest dataset before the others.
    with_precise = set(of_that_time.filter(kind="orbits").values_list("dataset", flat=True))
    dataset = min(
        datasets.filter(pk__in=of_that_time.values("dataset")),
        key=lambda dataset: (_suitability(dataset, given), dataset.pk not in with_precise, -dataset.pk),
        default=None,
    )
    if dataset is None:
        return DataFile.objects.none()
    return selection.usable_files(dataset, (first, last)).filter(kind__in=_WITH_ORBITS)


def is_strangers(dataset: Dataset) -> bool:
    return _circle(dataset) == Circle.STRANGER


def _circle(dataset: Dataset) -> int:
    """Give the circle that the dataset was selected with. One that has none was named by the user."""
    return getattr(dataset, "circle", Circle.OWN)


def _suitability(dataset: Dataset, given: GivenFiles) -> tuple[bool, bool]:
    """Rank a dataset before its data are looked at; the lower the better."""
    return dataset.simulated != given.rover.simulated, is_strangers(dataset)


def _stations_in_time(given: GivenFiles, place: Floats, datasets: QuerySet[Dataset], base: str) -> list[_Nearby]:
    """List the stations that observed on two frequencies in the rover's time."""
    first, last = given.rover.span
    sessions = ObservationSession.objects.filter(
        station__dataset__in=datasets.values("pk"),
        station__left_out=False,
        station__latitude__isnull=False,
        start__lte=to_datetime(last),
        end__gte=to_datetime(first),
    )
    sessions = sessions.exclude(constellations="")
    if base:
        sessions = sessions.filter(Q(station__code__iexact=base) | Q(station__name__iexact=base))

    shared_s: dict[tuple, float] = defaultdict(float)
    rover_digests = {one.sha256 for one in given.observed}
    with_rover_file = set()
    of_station = ("station__dataset", "station__code", "station__latitude", "station__longitude")
    for *station, start, end, digest in sessions.values_list(*of_station, "start", "end", "file__sha256"):
        shared_s[tuple(station)] += min(from_datetime(end), last) - max(from_datetime(start), first)
        if digest in rover_digests:
            with_rover_file.add(tuple(station))

    nearby = []
    for key, seconds in shared_s.items():
        pk, code, *degrees = key
        distance_km = _distance_km(place, *degrees)
        share = min(seconds / (last - first), 1.0) if last > first else 1.0
        is_rover = key in with_rover_file or (code == given.rover.name and distance_km < _SAME_PLACE_KM)
        nearby.append(_Nearby(pk, code, distance_km, share, is_rover))
    return nearby


def _distance_km(place: Floats, latitude: float, longitude: float) -> float:
    station = to_cartesian(np.radians(latitude), np.radians(longitude), 0.0)
    return float(np.linalg.norm(station - on_ground(place))) / 1000


def _record_with_phases(dataset: Dataset, span: Interval, place: Floats, least_share: float) -> DatasetRecord | None:
    """Return the dataset's record, if it has fixed phases near the place for that share of the span."""
    if not has_record(dataset):
        return None

    first, last = span
    latitude, longitude, _ = to_geodetic(place)
    order = Order(Place(float(np.degrees(latitude)), float(np.degrees(longitude)), 0.0), first, last)
    record = DatasetRecord(dataset, first, last)
    try:
        planned = master_spans_by_session(virtual_stations.sessions_of(record), order)
    except InputError:
        return None

    served_s = sum(one.end - one.start for spans in planned.values() for one in spans)
    return record if served_s >= least_share * (last - first) else None


def _why_not(span: Interval, place: Floats, datasets: QuerySet[Dataset], in_time: list[_Nearby], base: str) -> str:
    """Say whether it is the time or the place that no dataset has."""
    latitude, longitude = np.degrees(to_geodetic(place)[:2])
    first, last = (f"{to_datetime(time):%Y-%m-%d %H:%M}" for time in span)
    rover = f"The rover was near {latitude:.2f}°, {longitude:.2f}° from {first} to {last} UTC."
    if base:
        return f"{rover} No station named {quoted(base)} has observations within {FURTHEST_KM:.0f} km at that time."

    margin_deg = FURTHEST_KM / _KM_PER_DEGREE
    in_band = Station.objects.filter(
        dataset__in=datasets.values("pk"), latitude__range=(latitude - margin_deg, latitude + margin_deg)
    )
    rows: QuerySet = in_band.exclude(sessions=None).values_list("dataset", "latitude", "longitude").distinct()
    distances_km = [(_distance_km(place, *degrees), pk) for pk, *degrees in rows]
    distance_km, dataset_id = min(distances_km, default=(np.inf, 0))
    if distance_km <= FURTHEST_KM:
        sessions = ObservationSession.objects.filter(station__dataset=dataset_id)
        extent = sessions.aggregate(first=Min("start"), last=Max("end"))
        return (
            f"{rover} Dataset {dataset_id} has a station {distance_km:.0f} km away, but no base for that time: its "
            f"observations are from {extent['first']:%Y-%m-%d %H:%M} to {extent['last']:%Y-%m-%d %H:%M} UTC."
        )

    if in_time:
        nearest_km = min(station.distance_km for station in in_time)
        return f"{rover} The nearest station then is {nearest_km:,.0f} km away, and may be {FURTHEST_KM:.0f} at most."
    return f"{rover} No station has observations of that place or time."
