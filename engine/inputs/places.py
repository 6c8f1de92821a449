"""Find where each instrument stands when its own file does not say, and doubt what cannot be so."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np

from engine.atmosphere.model import average_atmosphere
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Bools, Floats, groups
from engine.core.errors import listed
from engine.formats.identify import Reading
from engine.geodesy.frames import to_cartesian, to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import HOUR

Samples = TypeVar("Samples", Weather, Radiometry, ZenithDelays)
_NOUNS = {Weather: "weather", Radiometry: "radiometer samples", ZenithDelays: "zenith delays"}
_FAR_M = 1_000_000.0


class Places:
    """Positions by name: the user's coordinates first, then those of the dataset's stations."""

    def __init__(self, given: dict[str, Floats], warn: Callable[[str], None]) -> None:
        self._given = _by_code(given.items())
        self._stations = dict[str, Floats]()
        self._warn = warn

    def add(self, stations: Iterable[tuple[str, Floats]]) -> None:
        known = {name: position for name, position in dict(stations).items() if np.isfinite(position).all()}
        self._stations = _by_code(known.items()) | self._stations

    def of_station(self, name: str, header: Floats) -> Floats | None:
        """The user's coordinates for a GNSS station, unless they are plainly those of another place."""
        given = self._given.get(name.upper())
        if given is None or not header.any() or np.linalg.norm(given - header) < 1000:
            return given
        swapped = np.linalg.norm(_swapped(given) - header) < 1000
        cause = "latitude and longitude seem swapped" if swapped else "they may belong to another station"
        self._warn(
            f"{name}: its given coordinates are {np.linalg.norm(given - header) / 1000:,.0f} km from those in its "
            f"RINEX header, and were not used: {cause}."
        )
        return None

    def _find(self, site: str, reading: Reading) -> Floats | None:
        if reading.position is not None:
            return reading.position
        keys = (site.upper(), site.upper()[:4], PurePosixPath(reading.name).name.upper()[:4])
        return next((known[key] for key in keys for known in (self._stations, self._given) if key in known), None)

    def placed(self, readings: Sequence[Reading], kind: type[Samples]) -> Samples | None:
        """All files' samples of one kind, less those whose place is not to be found."""
        tables, unknown = [], set[str]()
        for reading in readings:
            for table in (content for content in reading.contents if isinstance(content, kind) and len(content)):
                sites = getattr(table, "station" if kind is ZenithDelays else "site")
                position = table.position.copy()
                for rows in groups(sites):
                    site, missing = str(sites[rows[0]]), rows[np.isnan(position[rows, 0])]
                    if len(missing) < len(rows) and reading.position is None:
                        self._doubt(site, reading, position[np.setdiff1d(rows, missing)[0]])
                    elif (found := self._find(site, reading)) is not None:
                        position[rows] = found
                    else:
                        unknown.add(site)
                tables.append(replace(table, position=position)[np.isfinite(position[:, 0])])
        self._unplaced(unknown, _NOUNS[kind])
        return kind.join(tables) if tables else None

    def soundings(self, readings: Sequence[Reading]) -> list[Sounding]:
        found, unknown = [], set[str]()
        for reading in readings:
            for sounding in (content for content in reading.contents if isinstance(content, Sounding)):
                if np.isfinite(sounding.position).all():
                    found.append(sounding)
                elif (position := self._find(sounding.site, reading)) is not None:
                    found.append(replace(sounding, position=position))
                else:
                    unknown.add(sounding.site)
        self._unplaced(unknown, "soundings")
        return found

    def _unplaced(self, sites: set[str], noun: str) -> None:
        if sites:
            self._warn(
                f"The {noun} of {listed(sorted(sites))} could not be used, as nothing says where they were taken. "
                "Add a coordinate table with that name, or give the file the hint position or site."
            )

    def _doubt(self, site: str, reading: Reading, position: Floats) -> None:
        if self._stations:
            network = np.array(list(self._stations.values()))
            stated, swapped = (np.linalg.norm(network - p, axis=1).min() for p in (position, _swapped(position)))
            if stated > _FAR_M and swapped < _FAR_M / 4:
                self._warn(
                    f"{reading.name}: {site} is {stated / 1000:,.0f} km from the network, so it counts for nothing. "
                    "Its latitude and longitude seem swapped."
                )


def _by_code(named: Iterable[tuple[str, Floats]]) -> dict[str, Floats]:
    """Also under the four-letter code of a name such as WTZR00DEU or `WTZR 14201M010`."""
    whole = {name.upper(): position for name, position in named}
    return {name[:4]: p for name, p in whole.items() if name[4:6].strip().isdigit()} | whole


def _swapped(position: Floats) -> Floats:
    latitude, longitude, height = to_geodetic(position)
    return to_cartesian(longitude, latitude, height)


def believable_weather(weather: Weather, warn: Callable[[str], None]) -> Weather:
    """Without the pressure of sites where it cannot be that at the sensor."""
    usual = average_atmosphere(weather.position, weather.time).air.pressure_hpa
    pressure = weather.pressure_hpa.copy()
    for rows in groups(weather.site):
        rows = rows[np.isfinite(pressure[rows])]
        if not len(rows):
            continue
        excess = np.median(pressure[rows] - usual[rows])
        height = above_sea_level(weather.position[rows[0]])
        reduced = excess > 30 and abs(np.median(pressure[rows]) - 1015) < excess / 2
        if reduced or abs(excess) > 70:
            cause = (
                "It seems reduced to sea level: give it as measured."
                if reduced
                else "Check its unit and the site's height."
            )
            warn(
                f"{weather.site[rows[0]]}: a pressure of {np.median(pressure[rows]):.0f} hPa is not believable "
                f"{height:.0f} m "
                f"above sea level, where {np.median(usual[rows]):.0f} is usual, so it was left out. {cause}"
            )
            pressure[rows] = np.nan
    return replace(weather, pressure_hpa=pressure)


def is_airborne(weather: Weather) -> Bools:
    """The samples of sites whose pressure falls by 60 hPa within an hour and stays there: no storm does that."""
    flying = np.zeros(len(weather), bool)
    for rows in groups(weather.site):
        known = rows[np.isfinite(weather.pressure_hpa[rows])]
        hours = groups(weather.time[known] // HOUR)
        flying[rows] = any(
            np.ptp(np.quantile(weather.pressure_hpa[known[hour]], [0.05, 0.95])) > 60
            for hour in hours
            if len(hour) > 20
        )
    return flying
