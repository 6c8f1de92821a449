"""A dataset from a public network: the stations in a box, and their files for some days."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from django.conf import settings
from django.utils import timezone

from engine.core.errors import InputError, counted, listed, quoted
from engine.geodesy.boxes import METRES_PER_DEG, Box
from engine.geodesy.time import DAY
from webapp.sources.downloads import excerpts
from webapp.sources.downloads.availability import NotAvailableError, may_yet_come, recent_and_old
from webapp.sources.downloads.completing import weather_archives
from webapp.sources.downloads.downloader import NEVER, Downloader, Wanted
from webapp.sources.downloads.holdings import Holdings, core_of, land_tiles, model_epochs, start_of
from webapp.sources.downloads.registry import NETWORK_KINDS, Archive, Registry, station_fields, time_fields
from webapp.sources.downloads.station_choice import likeliest, spread, was_active
from webapp.sources.downloads.station_files import StationFiles
from webapp.sources.downloads.station_lists import ListedStation, names_in_index, read_stations
from webapp.sources.downloads.verifying import WrongFileError, refuse_web_page

#: The stations taken if the user names no number. Observations cost a hundred times as much to process as delays.
USUAL_STATIONS = {"zenith": 300, "observations": 30}
MOST_DAYS = 1000
_FIRST_DAY = date(1994, 1, 1)
_ANTENNA_FILE_MB = 50
#: Each day's orbits and weather model.
_OTHER_FILES_PER_DAY = 8
#: A scene takes the narrowest of these margins that gives it so many stations. The first keeps its edges interpolated,
#: and the last is twice the length of fronts and air masses, beyond which a station tells little of the differences.
_SCENE_MARGINS_KM = (50, 100, 200, 300)
_ENOUGH_FOR_SCENE = 12


@dataclass
class Plan:
    """What a box and its days would bring."""

    archive: Archive
    box: Box
    days: list[date]
    stations: list[ListedStation]
    #: How many stations the box had, before they were thinned.
    available: int
    #: The download's sizes by purpose, estimated from typical sizes as if the cache were empty.
    sizes_mb: dict[str, float]
    #: The box's other stations, which may replace those that give no file.
    spares: list[ListedStation] = field(default_factory=list)

    @property
    def size_mb(self) -> float:
        return sum(self.sizes_mb.values())

    @property
    def name(self) -> str:
        """A name for the dataset, if its owner gives none."""
        box = self.box
        latitude = (box.south + box.north) / 2
        longitude = ((box.west + box.east) / 2 + 180) % 360 - 180
        north_or_south = "S" if latitude < 0 else "N"
        east_or_west = "W" if longitude < 0 else "E"
        place = f"{abs(latitude):.1f}° {north_or_south} {abs(longitude):.1f}° {east_or_west}"
        days = f"{self.days[0]} to {self.days[-1]}" if len(self.days) > 1 else str(self.days[0])
        return f"{self.archive.short_title} at {place}, {days}"


def days_asked(start: date | None, end: date | None, dates: Iterable[date] = ()) -> list[date]:
    """List the days that were asked for: from the first to the last, both included, or from a list of dates."""
    days = sorted(set(dates))
    if days and (start or end):
        raise InputError("There is both a list of dates and a start or an end.", "Give one or the other.")
    if not days:
        if start is None:
            raise InputError("There are no dates.", "Give a start and an end, or a list of dates.")
        end = end or start
        if end < start:
            raise InputError(f"The end, {end}, is before the start, {start}.", "Exchange them.")
        days = [start + timedelta(days=k) for k in range(min((end - start).days, MOST_DAYS) + 1)]

    if len(days) > MOST_DAYS:
        raise InputError(f"There are over {MOST_DAYS:,} days.", "Make a dataset for each year or two.")
    if days[0] < _FIRST_DAY or days[-1] > timezone.now().date():
        day = days[0] if days[0] < _FIRST_DAY else days[-1]
        raise InputError(f"No archive has data for {day}.", f"Give days from {_FIRST_DAY.year} until today.")
    return days


def network_named(registry: Registry, name: str) -> Archive:
    """Find a public network by its name, or take the first if no name is given."""
    networks = registry.of_kind(*NETWORK_KINDS)
    for archive in networks:
        if archive.name.lower() == name.lower() or not name:
            return archive
    names = listed(archive.name for archive in networks) or "none"
    raise InputError(f"There is no public network {quoted(name)}.", f"This site has {names}.")


def make_plan(downloader: Downloader, source: str, box: Box, days: list[date], most_stations: int | None) -> Plan:
    """Plan a network's download.

    This fetches only the list of stations, and raises InputError if there are none, or too much.
    """
    archive = network_named(downloader.registry, source)
    inside = [station for station in _listed(downloader, archive, days) if _is_in(station, box)]
    active = [station for station in inside if was_active(station, days)]
    if not active:
        cause = "none with data on those days" if inside else "no station"
        raise InputError(
            f"In that box, {archive.short_title} lists {cause}.",
            "Draw a larger box, or try other days or another network. The order is west, east, south, north.",
        )

    limit = settings.LIMITS["stations" if archive.kind == "zenith" else "gnss_stations"]
    candidates = likeliest(active)
    stations = spread(candidates, min(most_stations or USUAL_STATIONS[archive.kind], limit))
    sizes_mb = _sizes_mb(downloader.registry, archive, box, days, stations)
    plan = Plan(archive, box, days, stations, len(candidates), sizes_mb, spares=sorted(set(active) - set(stations)))

    remedy = "Take fewer stations, fewer days or a smaller box."
    files = (len(stations) + _OTHER_FILES_PER_DAY) * len(days)
    if files > settings.LIMITS["files"]:
        raise InputError(f"That makes about {files:,} files, over the limit of {settings.LIMITS['files']:,}.", remedy)
    if plan.size_mb > settings.LIMITS["fetch_mb"]:
        raise InputError(
            f"That makes about {plan.size_mb:,.0f} MB, over the limit of {settings.LIMITS['fetch_mb']:,} MB.", remedy
        )
    return plan


def plan_around(downloader: Downloader, source: str, scene: Box, days: list[date], most_stations: int | None) -> Plan:
    """Plan the download for an InSAR scene: the stations in it, and in a margin that is wide enough to hold several.

    Unless `most_stations` is given, they are thinned to what the site's limits allow for so many days.
    """
    archive = network_named(downloader.registry, source)
    active = likeliest([station for station in _listed(downloader, archive, days) if was_active(station, days)])
    for margin_km in _SCENE_MARGINS_KM:
        box = _widened(scene, margin_km)
        count = sum(_is_in(station, box) for station in active)
        if count >= _ENOUGH_FOR_SCENE:
            break
    if not count:
        raise InputError(
            f"Within {margin_km} km of the scene, {archive.short_title} lists no station with data on those days.",
            "Try another network, or make a dataset of a weather model's files and export from that.",
        )

    if most_stations is None:
        with_one, with_none = (
            sum(_sizes_mb(downloader.registry, archive, box, days, active[:taken]).values()) for taken in (1, 0)
        )
        by_size = (settings.LIMITS["fetch_mb"] - with_none) // (with_one - with_none + 0.1)  # sizes are rounded
        by_files = settings.LIMITS["files"] // len(days) - _OTHER_FILES_PER_DAY
        most_stations = max(int(min(USUAL_STATIONS[archive.kind], by_size, by_files)), 3)
    return make_plan(downloader, source, box, days, most_stations)


def _widened(box: Box, margin_km: float) -> Box:
    margin_deg = 1000 * margin_km / METRES_PER_DEG
    south, north = max(box.south - margin_deg, -90), min(box.north + margin_deg, 90)
    narrowing = np.cos(np.radians(min(max(-south, north), 89)))
    east_margin_deg = min(margin_deg / narrowing, (359.9 - box.east + box.west) / 2)
    return Box(*np.round([box.west - east_margin_deg, box.east + east_margin_deg, south, north], 4).tolist())


def _listed(downloader: Downloader, archive: Archive, days: list[date]) -> list[ListedStation]:
    def check_list(name: str, data: bytes) -> None:
        refuse_web_page(data)
        if not read_stations(excerpts.plain_text(name, data)):
            raise WrongFileError("sent a list of stations in a layout that TropNet does not know")

    def check_index(name: str, data: bytes) -> None:
        if not names_in_index(data.decode("latin-1")):
            raise WrongFileError("sent a folder's listing with no station in it")

    def unavailable(remedy: str) -> InputError:
        if downloader.faults:
            failure = downloader.failure()
            return InputError(
                f"The list of stations of {archive.short_title} did not come. {failure.cause}", failure.remedy
            )
        return InputError(f"The archive of {archive.short_title} has no list of stations for those days.", remedy)

    days = _within_archive(archive, days)
    fields = time_fields(days[0]) | station_fields("")
    download = downloader.get(Wanted(archive, "stations", fields, check_list, NEVER))
    if download is None:
        raise unavailable("It may have moved: have an administrator run `archives --check`, or take another network.")
    stations = read_stations(excerpts.plain_text(download.name, download.data))
    if "index" not in archive.files:
        return stations

    # The folders of the first and the last day name the stations. The list only places them.
    names: set[str] = set()
    for day in {days[0], days[-1]}:
        if index := downloader.get(Wanted(archive, "index", fields | time_fields(day), check_index, NEVER)):
            names |= names_in_index(index.data.decode("latin-1"))
    if not names:
        raise unavailable(_remedy_for_no_files(days))
    names -= {name[:4] for name in names if len(name) > 4}  # a station may have got its long name between the two
    by_code = {station.name[:4]: station for station in stations}
    placed = [(name, by_code[name[:4]]) for name in sorted(names) if name[:4] in by_code]
    return [ListedStation(name, station.latitude, station.longitude) for name, station in placed]


def _within_archive(archive: Archive, days: list[date]) -> list[date]:
    """Keep the days between the archive's beginning and its end. Raises InputError if there are none."""
    if covered := [day for day in days if archive.covers(day)]:
        return covered
    limit = f"before {archive.since}" if days[0] < archive.since else f"after {archive.until}"
    raise NotAvailableError(f"{archive.short_title} has no data {limit}.", "Choose other days, or another network.")


def _remedy_for_no_files(days: list[date]) -> str:
    if any(map(may_yet_come, days)):
        return "The latest days may not be there yet. Try again later, or choose earlier days or another network."
    return "Files that old will not be added. Choose other days, a larger box or another network."


def _is_in(station: ListedStation, box: Box) -> bool:
    east_of_edge_deg = (station.longitude - box.west) % 360
    return box.south <= station.latitude <= box.north and east_of_edge_deg <= box.east - box.west


def _sizes_mb(
    registry: Registry, archive: Archive, box: Box, days: list[date], stations: Sequence[ListedStation]
) -> dict[str, float]:
    def typical_mb(archives: list[Archive]) -> float:
        return archives[0].typical_mb if archives else 0.0

    if archive.kind == "zenith":
        sizes = {"zenith delays": len(stations) * len({day.year for day in days}) * archive.typical_mb}
    else:
        sizes = {
            "observations": len(stations) * len(days) * archive.typical_mb,
            "orbits and antennas": len(days) * typical_mb(registry.of_kind("orbits")) + _ANTENNA_FILE_MB,
        }

    intervals = [(start_of(day), start_of(day) + DAY) for day in days]
    sizes["weather model"] = len(model_epochs(intervals)) * typical_mb(weather_archives(registry, intervals))
    tiles = land_tiles(box, settings.LIMITS["terrain_tiles"]) or []
    sizes["terrain"] = len(tiles) * typical_mb(registry.of_kind("terrain"))
    return {part: round(size, 1) for part, size in sizes.items() if size}


def fetch_stations(plan: Plan, holdings: Holdings, downloader: Downloader, last_share: float) -> list[str]:
    """Add the stations' files, with spares in place of the stations that give none, and return notes on that.

    Raises InputError if no station gives a file.
    """
    files = StationFiles(plan.archive, plan.days, holdings, downloader)
    kept = files.fetch(plan.stations, (0.0, last_share))
    lost = [station.name for station in plan.stations if station not in kept]
    taken = [station.name for station in files.replace(len(lost), kept, plan.spares, last_share)]

    if not (kept or taken or holdings.with_delays):
        if downloader.faults:
            raise downloader.failure()
        days = _within_archive(plan.archive, plan.days)
        error = InputError if any(map(may_yet_come, days)) else NotAvailableError
        stations = counted(len(plan.stations), "station") + (", nor any that was tried instead," if plan.spares else "")
        raise error(f"None of the {stations} gave a file for those days.", _remedy_for_no_files(days))

    notes = []
    if lost:
        notes.append(f"No file could be had for {listed(lost)}.")
    if taken:
        notes[-1] += f" {listed(taken)} {'was' if len(taken) == 1 else 'were'} taken instead."
    recent, old = recent_and_old(day for day in plan.days if not _has_data_on(holdings, day))
    if old:
        notes.append(f"No station has data for {listed(old)}.")
    if recent:
        notes.append(f"No station has data for {listed(recent)} yet. Fetch again later.")
    return notes


def _has_data_on(holdings: Holdings, day: date) -> bool:
    start, end = core_of(day)
    return any(first <= end and start <= last for first, last in holdings.with_delays)
