"""Download the files of a public network's stations, and replace the stations that give none."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

from engine.formats.identify import contents_of
from engine.geodesy.frames import is_near_surface, on_ground
from engine.gnss.observations import Observations
from webapp.sources.downloads import excerpts
from webapp.sources.downloads.downloader import Download, Downloader, Wanted
from webapp.sources.downloads.holdings import Holdings, core_of
from webapp.sources.downloads.registry import Archive, station_fields, time_fields
from webapp.sources.downloads.station_choice import LATE, ground_position, likeliest, spread, was_active
from webapp.sources.downloads.station_lists import ListedStation
from webapp.sources.downloads.verifying import WrongFileError, readings_of

#: A receiver that is further than this from its listed place is a namesake.
_SAME_STATION_M = 20_000.0
#: The spares that may be tried: so many for each station of the plan, and at least so many in all.
_SPARES_PER_STATION = 2
_FEWEST_SPARES = 20


class StationFiles:
    """Adds one network's files for some days to a dataset. A file holds a day of RINEX, or a year of zenith delays."""

    def __init__(self, archive: Archive, days: list[date], holdings: Holdings, downloader: Downloader) -> None:
        self._archive = archive
        self._holdings = holdings
        self._downloader = downloader

        days = [day for day in days if archive.covers(day)]
        if archive.kind == "zenith":
            years = sorted({day.year for day in days})
            self._days_by_file = [[day for day in days if day.year == year] for year in years]
        else:
            self._days_by_file = [[day] for day in days]

    def fetch(self, stations: Sequence[ListedStation], shares: tuple[float, float]) -> list[ListedStation]:
        """Download all the files of these stations, and return the stations that gave any."""
        files = [(station, days) for days in self._days_by_file for station in stations if was_active(station, days)]
        return self._fetch(files, "Downloading the stations' files", shares)

    def replace(
        self, vacancies: int, kept: Sequence[ListedStation], spares: Sequence[ListedStation], share: float
    ) -> list[ListedStation]:
        """Fill vacant places with the spares that lie furthest from the stations that are kept, and return those.

        A spare is asked for its first, middle and last file, and for the others only if it gives one of them.
        """
        stage = "Replacing the stations that gave no file"
        tries_left = max(_SPARES_PER_STATION * (vacancies + len(kept)), _FEWEST_SPARES)
        taken: list[ListedStation] = []

        while spares and (count := min(vacancies - len(taken), tries_left)):
            tried = spread(likeliest(spares), count, beside=[*kept, *taken])
            spares = [station for station in spares if station not in tried]
            tries_left -= len(tried)

            samples = [(station, days) for station in tried for days in self._samples(station)]
            taken += self._fetch(samples, stage, (share, share))

        others = [
            (station, days)
            for station in taken
            for days in self._days_by_file
            if was_active(station, days) and days not in self._samples(station)
        ]
        self._fetch(others, stage, (share, share))
        return sorted(taken)

    def _samples(self, station: ListedStation) -> list[list[date]]:
        files = [days for days in self._days_by_file if was_active(station, days)]
        return [days for index, days in enumerate(files) if index in (0, len(files) // 2, len(files) - 1)]

    def _fetch(
        self, files: Sequence[tuple[ListedStation, list[date]]], stage: str, shares: tuple[float, float]
    ) -> list[ListedStation]:
        def download(file: tuple[ListedStation, list[date]]) -> tuple[ListedStation, Download | None]:
            station, days = file
            if self._archive.kind == "zenith":
                return station, self._delays(station, days)
            return station, self._observations(station, days[0])

        with_data = set()
        for batch in self._downloader.in_batches(download, files, stage, shares):
            self._holdings.add(came for _, came in batch)
            with_data |= {station for station, came in batch if came}
        return sorted(with_data)

    def _delays(self, station: ListedStation, days: list[date]) -> Download | None:
        """Take the days' files out of the station's zip of that year."""
        settled = datetime(days[0].year + 1, 1, 1, tzinfo=UTC) + LATE
        fields = time_fields(days[0]) | station_fields(station.name)
        year = self._downloader.get(Wanted(self._archive, "station", fields, excerpts.check_zip, settled))
        excerpt = excerpts.days_of_zip(year.data, days) if year else None
        if year is None or excerpt is None:
            return None
        return Download(year.name, excerpt, year.origin | {"excerpt": "the days that were asked for"})

    def _observations(self, station: ListedStation, day: date) -> Download | None:
        def check(name: str, data: bytes) -> None:
            for observations in contents_of(readings_of(name, data, "observations", core_of(day)), Observations):
                if not is_near_surface(observations.position):
                    continue
                if np.linalg.norm(on_ground(observations.position) - ground_position(station)) > _SAME_STATION_M:
                    raise WrongFileError(f"sent a file of {station.name} from another place than the listed one")

        fields = time_fields(day) | station_fields(station.name)
        return self._downloader.get(Wanted(self._archive, "station", fields, check))
