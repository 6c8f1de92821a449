"""Gather the readings of a dataset's files into what a run needs."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.atmosphere.background import Background
from engine.atmosphere.gpt3 import Gpt3Grid
from engine.atmosphere.kaniuth import FEWEST_SOUNDINGS, LocalWet, best_site
from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.registry import Extras
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import Warn
from engine.core.notes import Note, note_if, prefixed
from engine.formats.identify import Content, Hints, Reading, contents_of, read_files
from engine.formats.weather_models.assemble import assemble, assemble_in
from engine.formats.weather_models.fields import ON_ITS_OWN
from engine.formats.weather_models.region import EVERYWHERE
from engine.geodesy.time import HOUR
from engine.gnss.antenna_models import mismatch, models_of_files
from engine.gnss.antennas import Antennas
from engine.gnss.biases import Biases
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.calibrations import Antenna
from engine.gnss.orbits import Clocks, PreciseOrbits
from engine.gnss.stations import Coordinates, Station
from engine.inputs.checks.radiometers import believable_radiometry
from engine.inputs.checks.weather import checked_weather
from engine.inputs.checks.weather_model import checked_barometers
from engine.inputs.completeness import Interval, Span, data_span
from engine.inputs.places import Places
from engine.inputs.stations import Correction, corrected_delays, gather_stations, with_one_spelling

#: A run repeats this many of the files' warnings. Each file keeps all of its own.
_MOST_REMARKS = 20


@dataclass
class Inputs:
    """All that a run works on: the contents of a set of files, joined, placed and checked.

    Make one with `Inputs.read`. A run needs either `stations` with orbits, or `delays`; the rest improves it.
    Times are GPS seconds since 6 January 1980, and positions are Earth-fixed, in metres.

    >>> from engine import Inputs
    >>> inputs = Inputs.read("network/files")
    >>> [station.name for station in inputs.stations]
    ['S001', 'S002', 'S003', 'S004']
    """

    #: The GNSS receivers in order of name, each with its files joined into one series.
    stations: list[Station]
    #: The orbits of SP3 files, with the clocks of any clock files.
    precise: PreciseOrbits | None
    #: The orbits of RINEX navigation files and RTCM streams.
    broadcast: BroadcastOrbits | None
    #: The calibrations of ANTEX files; there may be none.
    antennas: Antennas
    #: Weather at the ground, each sample with its sensor's position. A value that physics forbids is NaN.
    weather: Weather
    radiometry: Radiometry | None
    soundings: list[Sounding]
    #: Zenith delays that others estimated.
    delays: ZenithDelays | None
    #: Weather measured on an aircraft, which says nothing of the ground.
    airborne: Weather = field(default_factory=Weather.none)
    #: The grid of the model GPT3.
    grid: Gpt3Grid | None = None
    #: Whether any file is from the simulator.
    simulated: bool = False
    #: What was refused, left out or assumed, each with its remedy. A run repeats these in its summary.
    warnings: list[str] = field(default_factory=list)
    #: A weather model around the stations, where the files have one.
    background: Background | None = None
    #: The satellites' signal biases, from Bias-SINEX files.
    biases: Biases | None = None

    @classmethod
    def read(cls, *paths: str | Path, hints: Hints | None = None) -> "Inputs":
        """Read files, folders and archives. The content tells what each file is, whatever its name.

        A file that cannot be used leaves the others in place, and a line in `warnings` with the cause and the remedy.

        Args:
            paths: Files and folders, in any order. Folders are searched to any depth, and archives are unpacked.
            hints: What a file cannot say for itself, by the file's base name, or under "" for every file:
                `{"weather.csv": {"temperature_unit": "f"}}`. docs/formats.md lists the hints.

        Raises:
            InputError: A path does not exist.
        """
        return cls.gather(read_files(*paths, hints=hints))

    @classmethod
    def gather(cls, readings: Sequence[Reading], corrections: Mapping[str, Correction] | None = None) -> "Inputs":
        """Gather files that are already read. `corrections` are by the names that the files give the stations."""
        corrections = corrections or {}
        warnings = [str(reading.error) for reading in readings if reading.error]
        warn = warnings.append
        readings = _distinct(readings)

        # Orbits come first, since they tell where each receiver stands.
        tables = contents_of(readings, PreciseOrbits)
        clocks = contents_of(readings, Clocks)
        ephemerides = contents_of(readings, BroadcastOrbits)
        precise = PreciseOrbits.join(tables, clocks) if tables else None
        broadcast = BroadcastOrbits.join(ephemerides) if ephemerides else None
        orbits = [source for source in (precise, broadcast) if source]

        # Then the stations, whose places the instruments borrow.
        corrected = {
            name: np.array(correction.position) for name, correction in corrections.items() if correction.position
        }
        places = Places(corrected, warn, coordinates_by_rank(readings))
        stations = gather_stations(readings, orbits, corrections, places, warn)
        delays = places.placed(readings, ZenithDelays)
        if delays:
            delays = with_one_spelling(delays)
            places.add(zip(delays.station.tolist(), delays.position, strict=True))
            delays = corrected_delays(delays, corrections)
        if clocks and not tables:
            warn("The clock files were not used: they belong with SP3 orbits, and there are none.")

        # The instruments, each held against physics and against the others.
        weather_files = places.placed_by_file(readings, Weather)
        weather, airborne = checked_weather(weather_files, delays, warn, data_span(_spans_of(stations, delays)))
        radiometry = places.placed(readings, Radiometry)
        if radiometry:
            radiometry = believable_radiometry(radiometry, weather, delays, warn)
        soundings = places.soundings(readings)

        antennas = _antennas_for(precise, stations, contents_of(readings, Antenna), warn)
        biases = contents_of(readings, Biases)
        inputs = cls(
            stations=stations,
            precise=precise,
            broadcast=broadcast,
            antennas=antennas,
            weather=weather,
            radiometry=radiometry,
            soundings=soundings,
            delays=delays or None,
            airborne=airborne,
            biases=Biases.join(biases) if biases else None,
            grid=_first(readings, Gpt3Grid),
            simulated=any(reading.simulated for reading in readings),
            warnings=list(dict.fromkeys(warnings)) + _remarks(readings),
        )
        return inputs.with_background(content for reading in readings for content in reading.contents)

    def with_background(self, contents: Iterable[Any], epochs: int | None = None) -> "Inputs":
        """Make the weather models among the contents the background, and check the barometers against it.

        A caller that states the number of `epochs` in all the models may give them one at a time, to save memory.
        """
        positions = [station.observations.position for station in self.stations]
        if self.delays:
            positions += list(self.delays.position[np.unique(self.delays.station, return_index=True)[1]])

        warnings = list(self.warnings)
        if positions:
            background = assemble(contents, np.reshape(positions, (-1, 3)), warnings.append, epochs)
        else:
            background = assemble_in(EVERYWHERE, contents, warnings.append, epochs)
        weather = checked_barometers(self.weather, background, warnings.append)
        return replace(self, background=background, weather=weather, warnings=warnings)

    def model(self, name: str = "auto", mapped_by: str = "niell") -> Model:
        """The a-priori model, with only those extras that it uses."""
        soundings = best_site(self.soundings) if name == "kaniuth" else []
        local = LocalWet.fit(soundings) if len(soundings) >= FEWEST_SOUNDINGS else None
        grid = self.grid if name == "gpt3" else None
        background = self.background if name == "auto" else None
        return Model(self.weather, name, mapped_by, Extras(grid, local), background=background)


#: A function that gives a run's inputs with at least these stations over this time, read with the hint `every_epoch`.
Reader = Callable[[Sequence[str], Interval], Inputs]


def _distinct(readings: Sequence[Reading]) -> list[Reading]:
    """Keep the readings that hold something, and only the first of identical files."""
    by_hash: dict[str, Reading] = {}
    for reading in readings:
        by_hash.setdefault(reading.sha256, reading)
    return [reading for reading in by_hash.values() if reading.contents]


def _antennas_for(
    orbits: PreciseOrbits | None, stations: Sequence[Station], entries: Sequence[Antenna], warn: Warn
) -> Antennas:
    """Prefer the calibrations that most hours' orbits were made with, and warn of a model that is lacking."""
    if not (orbits and stations and entries):
        return Antennas(entries)

    hours = np.unique(np.concatenate([station.observations.times // HOUR for station in stations]))
    hours_by_model = Counter(orbits.antenna_model_at((hour + 0.5) * HOUR) for hour in hours)

    models_by_file = models_of_files(entries)
    for model in hours_by_model:
        if warning := mismatch(model, models_by_file):
            warn(warning)
    return Antennas(entries, max(hours_by_model, key=hours_by_model.__getitem__, default=""))


def _spans_of(stations: Sequence[Station], delays: ZenithDelays | None) -> list[Span]:
    """List the spans of the observations and the zenith delays."""
    spans = []
    for station in stations:
        first, last = station.observations.times[[0, -1]].tolist()
        spans.append(Span("observations", station.name, first, last))
    if delays:
        spans.append(Span("zenith", "", float(delays.time.min()), float(delays.time.max())))
    return spans


def _first(readings: Sequence[Reading], kind: type[Content]) -> Content | None:
    return next(iter(contents_of(readings, kind)), None)


def coordinates_by_rank(readings: Sequence[Reading]) -> list[dict[str, Floats]]:
    """Collect coordinates by name, best first: the user's tables, others' solutions, and approximate site logs."""
    tables: dict[str, Floats] = {}
    solutions: dict[str, Floats] = {}
    logs: dict[str, Floats] = {}
    for reading in readings:
        if reading.format == "table":
            rank = tables
        elif reading.kind == "site_log":
            rank = logs
        else:
            rank = solutions
        for coordinates in contents_of([reading], Coordinates):
            rank.update(zip(coordinates.name.tolist(), coordinates.position, strict=True))
    return [tables, solutions, logs]


def _remarks(readings: Sequence[Reading]) -> list[str]:
    """List the files' warnings and notes, each text once however many files have it."""
    files_by_text: dict[str, list[str]] = {}
    for reading in readings:
        for text in reading.warnings:
            if not text.endswith(ON_ITS_OWN):
                files_by_text.setdefault(text, []).append(reading.name)

    remarks = []
    for text, (first, *others) in files_by_text.items():
        files = f"{first} and {len(others):,} more" if others else first
        remarks.append(prefixed(files, text))

    if len(remarks) > _MOST_REMARKS:
        remarks.sort(key=lambda remark: isinstance(remark, Note))  # no note may crowd out a warning
        rest = f"The files have {len(remarks) - _MOST_REMARKS:,} more warnings: see each file's page, or `identify`."
        return [*remarks[:_MOST_REMARKS], note_if(isinstance(remarks[_MOST_REMARKS], Note), rest)]
    return remarks
