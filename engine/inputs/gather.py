"""Gather the readings of a dataset's files into what a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import numpy as np

from engine.atmosphere.gpt3 import Gpt3Grid
from engine.atmosphere.kaniuth import FEWEST_SOUNDINGS, LocalWet, best_site
from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.registry import Extras
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.formats.identify import Hints, Reading, read_files
from engine.formats.rinex.header import station_code
from engine.gnss.antennas import Antennas
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.calibrations import Antenna
from engine.gnss.observations import Observations, Setup, join_observations
from engine.gnss.orbits import Clocks, PreciseOrbits
from engine.gnss.stations import Coordinates, Loading, SiteLog, Station, StationNames
from engine.inputs.places import Places, believable_weather, is_airborne

Content = TypeVar("Content")
#: Of the files' own warnings. Each file keeps all of its own.
_MOST_REMARKS = 20


@dataclass(frozen=True)
class Correction:
    """What a user says of a station, in place of what its files say."""

    name: str = ""
    antenna: str = ""
    eccentricity: tuple[float, float, float] | None = None  # east, north, up
    position: tuple[float, float, float] | None = None
    left_out: bool = False


@dataclass
class Inputs:
    stations: list[Station]
    precise: PreciseOrbits | None
    broadcast: BroadcastOrbits | None
    antennas: Antennas
    weather: Weather
    radiometry: Radiometry | None
    soundings: list[Sounding]
    delays: ZenithDelays | None
    #: Weather measured on an aircraft, which says nothing of the ground.
    airborne: Weather = field(default_factory=Weather.none)
    grid: Gpt3Grid | None = None
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, *paths: str | Path, hints: Hints | None = None) -> "Inputs":
        """From files, folders and archives. A file that is refused leaves a warning."""
        return cls.gather(read_files(*paths, hints=hints))

    @classmethod
    def gather(cls, readings: Sequence[Reading], corrections: Mapping[str, Correction] | None = None) -> "Inputs":
        """`corrections` are by the names that the files give the stations."""
        corrections = corrections or {}
        warnings = [str(reading.error) for reading in readings if reading.error]
        distinct: dict[str, Reading] = {}
        for reading in readings:
            distinct.setdefault(reading.sha256, reading)
        readings = [reading for reading in distinct.values() if reading.contents]

        def every(kind: type[Content]) -> list[Content]:
            return [content for reading in readings for content in reading.contents if isinstance(content, kind)]

        given = {n: p for table in every(Coordinates) for n, p in zip(table.name.tolist(), table.position, strict=True)}
        given |= {name: np.array(c.position) for name, c in corrections.items() if c.position}
        places = Places(given, warnings.append)
        loading = {name: block for file in every(Loading) for name, block in file.sites.items()}
        logs = {log.name: log.setups for log in every(SiteLog)}
        stations = _stations(readings, corrections, places, loading, logs, warnings)
        delays = places.placed(readings, ZenithDelays)
        if delays:
            places.add(zip(delays.station.tolist(), delays.position, strict=True))
            delays = _corrected(delays, corrections)
        orbits, ephemerides = every(PreciseOrbits), every(BroadcastOrbits)
        if every(Clocks) and not orbits:
            warnings.append("The clock files were not used: they belong with SP3 orbits, and there are none.")
        weather = places.placed(readings, Weather) or Weather.none()
        flying = is_airborne(weather)
        remarks = [f"{reading.name}: {warning}" for reading in readings for warning in reading.warnings]
        return cls(
            stations,
            PreciseOrbits.join(orbits, every(Clocks)) if orbits else None,
            BroadcastOrbits.join(ephemerides) if ephemerides else None,
            Antennas(every(Antenna)),
            believable_weather(weather[~flying], warnings.append),
            places.placed(readings, Radiometry),
            places.soundings(readings),
            delays or None,
            weather[flying],
            next(iter(every(Gpt3Grid)), None),
            any(reading.simulated for reading in readings),
            warnings + remarks[:_MOST_REMARKS],
        )

    def model(self, name: str = "auto", mapped_by: str = "niell") -> Model:
        """The a-priori model, with only those extras that it uses."""
        own = best_site(self.soundings) if name == "kaniuth" else []
        local = LocalWet.fit(own) if len(own) >= FEWEST_SOUNDINGS else None
        return Model(self.weather, name, mapped_by, Extras(self.grid if name == "gpt3" else None, local))


def _stations(
    readings: Sequence[Reading],
    corrections: Mapping[str, Correction],
    places: Places,
    loading: dict[str, Floats],
    logs: dict[str, list[Setup]],
    warnings: list[str],
) -> list[Station]:
    names, by_name = StationNames(), dict[str, list[Observations]]()
    for reading in (reading for reading in readings if reading.kind == "observations"):
        own = reading.contents[0]
        name = reading.hints.get("site") or names.of(
            station_code(own.marker, PurePosixPath(reading.name).name), own.position
        )
        by_name.setdefault(name, []).append(own)
    stations = []
    for name, parts in sorted(by_name.items()):
        observations = join_observations(parts)
        correction = corrections.get(name, Correction())
        given = places.of_station(name, observations.position)
        places.add([(name, _antenna_position(observations, given))])
        if correction.left_out:
            continue
        if not observations.complete.any():
            warnings.append(f"{name} was left out: it has no phase and code on two frequencies of GPS or Galileo.")
            continue
        setups = _logged(observations, logs[name]) if name in logs else observations.setups
        changes: dict[str, Any] = {"antenna": correction.antenna, "eccentricity": correction.eccentricity}
        setups = [replace(setup, **{key: value for key, value in changes.items() if value}) for setup in setups]
        block = next((block for site, block in loading.items() if site[:4] == name), None)
        stations.append(Station(correction.name or name, replace(observations, setups=setups), given, block))
    return stations


def _antenna_position(observations: Observations, given: Floats | None) -> Floats:
    position = observations.position if given is None else given
    size = np.linalg.norm(position)
    return position * (1 + observations.setups[0].eccentricity[2] / size) if size else np.full(3, np.nan)


def _logged(observations: Observations, history: list[Setup]) -> list[Setup]:
    """The log's antennas during the observations; the header's, if the log starts later."""
    first = int(np.searchsorted([setup.since for setup in history], observations.times[0], "right")) - 1
    current = [s for s in history[first:] if s.since <= observations.last] if first >= 0 else []
    return [replace(s, receiver=observations.setups[0].receiver) for s in current] or observations.setups


def _corrected(delays: ZenithDelays, corrections: Mapping[str, Correction]) -> ZenithDelays:
    delays = delays[~np.isin(delays.station, [name for name, c in corrections.items() if c.left_out])]
    names, index = np.unique(delays.station, return_inverse=True)
    for number, name in enumerate(names.tolist()):
        if name in corrections and corrections[name].position:
            delays.position[index == number] = corrections[name].position
    renamed = np.array([corrections.get(name, Correction()).name or name for name in names.tolist()], str)
    return replace(delays, station=renamed[index])
