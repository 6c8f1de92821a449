"""Tell files apart by their content, and read each with its own reader."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed, quoted
from engine.core.text import numbers
from engine.formats.document import SIMULATED, Document
from engine.formats.format import Format, many, one
from engine.formats.gnss import antex, bias_sinex, blq, dji_marks, site_log, sp3
from engine.formats.instruments import igra, radiometer_netcdf, radiometrics, rpg
from engine.formats.products import registry as products
from engine.formats.raw.reading import has_frames, read_frames
from engine.formats.rinex.clocks import read_clocks
from engine.formats.rinex.header import file_type
from engine.formats.rinex.navigation import read_navigation
from engine.formats.rinex.observations import read_observations
from engine.formats.rinex.weather import read_rinex_weather
from engine.formats.tables.contents import read_table
from engine.formats.tables.quantities import QUANTITIES
from engine.formats.tables.table import Table
from engine.formats.terrain import registry as terrain
from engine.formats.unpack import Limits, Unpacker
from engine.formats.unusable import refuse_if_known
from engine.formats.weather_models import registry as weather_models
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import gps_to_utc, to_calendar
from engine.gnss.biases import Biases
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.calibrations import Antenna
from engine.gnss.equipment import Equipment
from engine.gnss.observations import Observations
from engine.gnss.orbits import Clocks, PreciseOrbits
from engine.gnss.points import Points
from engine.gnss.shutters import Shutters
from engine.gnss.stations import Coordinates, Loading, SiteLog

#: Hints by the base name of the file that they are for; those under "" are for every file.
Hints = Mapping[str, Mapping[str, str]]
Content = TypeVar("Content")


def _rinex(*letters: str) -> Callable[[Document], bool]:
    return lambda document: file_type(document) in letters


#: The first format whose test passes reads the file. Then come streams and receivers' logs, which are known by their
#: checksums, and last of all tables, which have no mark of their own.
FORMATS: list[Format] = [
    Format("RPG", rpg.is_rpg, rpg.read_rpg),
    *weather_models.FORMATS,
    Format("netCDF", radiometer_netcdf.is_netcdf, radiometer_netcdf.read_instrument_netcdf),
    *terrain.FORMATS,
    Format("RINEX", _rinex("O"), one("observations", read_observations)),
    Format("RINEX", _rinex("N", "E", "L", "G", "J"), one("navigation", read_navigation)),
    Format("RINEX", _rinex("M"), one("weather", read_rinex_weather)),
    Format("RINEX", _rinex("C"), one("clocks", read_clocks)),
    Format("Bias-SINEX", bias_sinex.is_bias_sinex, one("biases", bias_sinex.read_bias_sinex)),
    Format("SP3", sp3.is_sp3, one("orbits", sp3.read_sp3)),
    Format("ANTEX", antex.is_antex, many("antennas", antex.read_antex)),
    Format("DJI MRK", dji_marks.is_dji_marks, one("camera_events", dji_marks.read_dji_marks)),
    *products.FORMATS,
    Format("IGRA2", igra.is_igra, many("soundings", igra.read_igra)),
    Format("Radiometrics", radiometrics.is_los, one("radiometer", radiometrics.read_los)),
    Format("Radiometrics", radiometrics.is_level_file, many("radiometer", radiometrics.read_level_file)),
    Format("IGS site log", site_log.is_site_log, many("site_log", site_log.read_site_log)),
    Format("BLQ", blq.is_blq, one("loading", lambda document: Loading(blq.read_blq(document)))),
]
_BASIC_CONTENTS = (
    Observations, PreciseOrbits, BroadcastOrbits, Clocks, Antenna, Loading, Coordinates, SiteLog,
    Radiometry, Weather, Sounding, ZenithDelays, Points, Biases, Shutters,
)  # fmt: skip
#: All that a reading can hold. A reading that is stored gives its contents back in this order.
CONTENTS: tuple[type, ...] = tuple(
    dict.fromkeys([*_BASIC_CONTENTS, *products.CONTENTS, *terrain.CONTENTS, *weather_models.CONTENTS])
)
_PLAIN_HINTS = (
    "site", "position", "date_order", "time_zone", "every_epoch", "rover", "region", "pressure_level", "date",
)  # fmt: skip
#: Why a text such as a note is refused. A run loses nothing by it.
NO_DATA = "The content is of no format that TropNet reads, and it has no rows of numbers."
#: The format of a refused file that is known to be no table, and that none of `FORMATS` took.
_OTHER_FORMAT = "other"
_EMPTY = {
    "navigation": "ephemeris of GPS, Galileo, BeiDou, GLONASS or QZSS",
    "biases": "bias of a satellite's signal that TropNet uses",
    "camera_events": "photograph with a valid time",
    "clocks": "satellite clock",
    "antennas": "whole antenna calibration",
    "loading": "whole block of loading coefficients",
}
_ZONE_OF_RINEX = "The hint time_zone was not used, since RINEX holds no local times."
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|\._|Thumbs\.db$)", re.I)
_NOTE = re.compile(r"(^|/)(README|LEIA-?ME|LICEN[CS]E|SOURCE)[^/]*$", re.I)
#: The DWD's archives describe their instruments in a dozen files. Only the station's place is of use.
_DWD_NOTES = re.compile(r"(^|/)Metadaten_(?!Geographie)[^/]*$")


@dataclass
class Reading:
    """What one plain file was taken for."""

    name: str
    #: What it holds; or `skipped`, for a file that is no data; or `refused`.
    kind: str
    sha256: str = ""
    format: str = ""
    contents: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: InputError | None = None
    time_scale: str = "GPS"
    #: The first lines of a text, for the user to give hints by.
    preview: str = ""
    simulated: bool = False
    hints: Mapping[str, str] = field(default_factory=dict)
    #: Where the instrument stands, if a hint says so.
    position: Floats | None = None
    #: What a table left unsaid, for the checks that know its place and season: the unit guessed for `temperature`;
    #: `pressure`, if it may be reduced to sea level; and the role of the column that gave the `humidity`.
    assumed: Mapping[str, str] = field(default_factory=dict)
    #: The receivers and antennas that a product states beside its contents.
    equipment: list[Equipment] = field(default_factory=list)

    @property
    def records(self) -> int:
        """Epochs for observations, orbits and clocks; otherwise rows, soundings or antennas."""
        main_contents = [content for content in self.contents if type(content) is type(self.contents[0])]
        return sum(map(_count, main_contents))

    @property
    def span(self) -> tuple[float, float] | None:
        """The GPS time of the first and the last record."""
        # The ephemerides in a stream of observations may be hours older than those.
        contents = self.contents[:1] if self.kind == "observations" else self.contents
        times = np.concatenate([[], *(_times(content) for content in contents)])
        return (float(times.min()), float(times.max())) if len(times) else None

    def summary(self) -> dict[str, Any]:
        """Describe the reading for JSON.

        The first and last times are the file's own, and carry a Z only where those are UTC.
        """
        in_utc = self.time_scale in ("UTC", "GLO")
        shift = {"TAI": 19.0, "BDT": -14.0, "BDS": -14.0}.get(self.time_scale, 0.0)
        moments = [to_calendar(round(float(gps_to_utc(t)) if in_utc else t + shift, 6)) for t in self.span or ()]
        first, last = [moment.isoformat() + "Z" * in_utc for moment in moments] or (None, None)
        return {
            "name": self.name,
            "kind": self.kind,
            "format": self.format,
            "records": self.records,
            "first": first,
            "last": last,
            "time_scale": self.time_scale if moments else None,
            "warnings": self.warnings,
            "error": str(self.error) if self.error else None,
        }


def contents_of(readings: Iterable[Reading], kind: type[Content]) -> list[Content]:
    """Collect the readings' contents of one type, in their order."""
    held = (content for reading in readings for content in (*reading.contents, *reading.equipment))
    return [content for content in held if isinstance(content, kind)]


def _count(content: Any) -> int:
    if isinstance(content, Observations):
        return content.epochs
    rows = getattr(content, "times", getattr(content, "sites", getattr(content, "setups", content)))
    return len(rows) if hasattr(rows, "__len__") else 1


def _times(content: Any) -> Any:
    if isinstance(content, Observations):
        return [content.times[0], content.last]
    if isinstance(content, Sounding):
        return [content.time]
    if isinstance(content, Biases):
        ends = np.append(content.time, content.until)
        return ends if np.isfinite(ends).all() and ends.all() else []  # biases with an open end hold for all days
    return next((getattr(content, name) for name in ("times", "time", "clock_time") if hasattr(content, name)), [])


def identify(document: Document) -> Reading:
    """Identify and read one file. This never raises for bad input: the reading of a bad file carries its error."""
    sha256 = hashlib.sha256(document.saved or document.data).hexdigest()
    reading = Reading(document.name, "skipped", sha256, warnings=document.warnings)
    if _is_bystander(document):
        return replace(reading, warnings=["Skipped: it is no data file."])
    if file_type(document) in ("H", "B"):
        return replace(reading, warnings=["Skipped: it holds orbits of SBAS, which TropNet does not use."])
    reading.preview = "\n".join(line[:240] for line in document.head.split("\n")[:8]) if document.is_text else ""
    try:
        kind, contents = _read(document, reading)
        reading = replace(reading, kind=kind, time_scale=document.time_scale)
        reading.contents = [content for content in contents if not isinstance(content, Equipment)]
        reading.equipment = [content for content in contents if isinstance(content, Equipment)]
        reading.hints = document.hints
        reading.assumed = document.assumed
        reading.position = _hinted_position(document)
        reading.simulated = SIMULATED in document.head[:2000]
        if not reading.records:
            raise document.error(
                f"The file holds no {_EMPTY.get(kind, 'usable record')}.",
                "Check that it is whole, and the one that you meant.",
            )
        return reading
    except InputError as error:
        return replace(reading, kind="refused", contents=[], equipment=[], error=error)


def _is_bystander(document: Document) -> bool:
    """Tell whether a file is no data. A name such as SOURCE_2024.rnx says less than the header of RINEX does."""
    if _DWD_NOTES.search(document.name) or document.data.startswith(b"%PDF") or _SYSTEM_FILE.search(document.name):
        return True
    if not _NOTE.search(document.name):
        return False
    return not (file_type(document) or sp3.is_sp3(document) or has_frames(document))


def _hinted_position(document: Document) -> Floats | None:
    if "position" not in document.hints:
        return None
    place = numbers(document.hints["position"])
    if len(place) != 3 or abs(place[0]) > 90 or abs(place[1]) > 360 or abs(place[2]) > 12_000:
        raise document.error(
            "The hint position is no place.", "Give latitude, longitude and ellipsoidal height, as 47.43,19.18,182."
        )
    return to_cartesian(np.radians(place[0]), np.radians(place[1]), place[2])


def _read(document: Document, reading: Reading) -> tuple[str, list[Any]]:
    """Read a file's kind and contents. The reading gets its format first, so that a refused file has that too."""
    for name, recognises, read in FORMATS:
        if recognises(document):
            reading.format = name
            return read(document)

    reading.format = _OTHER_FORMAT
    if framed := read_frames(document):
        reading.format, kind, contents = framed
        return kind, contents
    refuse_if_known(document)

    reading.format = "table"
    if (table := Table.find(document)) is not None:
        return read_table(table)
    if document.head.lstrip().startswith(("{", "[")):
        reading.format = _OTHER_FORMAT
        raise document.error("This is JSON, which TropNet reads only from Open-Meteo.", "Download it as CSV.")

    reading.format = ""
    if not _has_rows_of_numbers(document.head):
        raise document.error(NO_DATA, "If it is a note or a description, no run needs it.")
    raise document.error(
        "The content is of no format that TropNet reads, and it has no header line with known column names.",
        "For a table, say which column holds what: on the file's page, or with the hints in docs/formats.md.",
    )


def _has_rows_of_numbers(text: str) -> bool:
    """Tell whether any line could be a table's row: one that has more digits than letters, or a decimal number."""
    return any(
        sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) or re.search(r"\d[.,]\d", line)
        for line in text.splitlines()
    )


def check_hints(hints: Hints) -> None:
    """Refuse a misspelt hint, which would otherwise be ignored in silence."""
    known = {*_PLAIN_HINTS, *(f"{role}_{aspect}" for role in QUANTITIES for aspect in ("column", "unit", "scale"))}
    for file_hints in hints.values():
        if not (
            isinstance(file_hints, Mapping)
            and all(isinstance(value, str) and value.isprintable() for value in file_hints.values())
        ):
            raise InputError(
                "The hints are not texts by name.",
                'Give them as {"file.csv": {"date_order": "dmy"}}, with "" for all files.',
            )
        if unknown := set(file_hints) - known:
            remedy = (
                f"The hints are {listed(_PLAIN_HINTS)}, and a column's role with _column, _unit or _scale, "
                "as in pressure_unit."
            )
            raise InputError(f"There is no hint {quoted(min(unknown))}.", remedy)


def read_upload(name: str, data: bytes, hints: Hints | None = None, limits: Limits | None = None) -> Iterator[Reading]:
    """The reading of each plain file inside the data."""
    hints = hints or {}
    for document in Unpacker(limits or Limits()).documents(name, data):
        if isinstance(document, InputError):
            yield Reading(document.file, "refused", error=document)
        else:
            document.hints = {**hints.get("", {}), **hints.get(document.base_name, {})}
            reading = identify(document)

            # A zone for all files is meant for those among them that can hold local times, as weather might.
            is_meant = "time_zone" in hints.get(document.base_name, {}) or reading.kind == "weather"
            if reading.format == "RINEX" and "time_zone" in document.hints and is_meant:
                reading.warnings.append(_ZONE_OF_RINEX)
            yield reading


def find_files(paths: Iterable[str | Path]) -> Iterator[tuple[str, Path]]:
    """Yield each file at or under the paths, with its name relative to the given folder."""
    for path in map(Path, paths):
        if not path.exists():
            raise InputError("There is no such file or folder.", "Check the path.", file=str(path))
        if path.is_dir():
            yield from ((file.relative_to(path).as_posix(), file) for file in sorted(path.rglob("*")) if file.is_file())
        else:
            yield path.name, path


def read_files(*paths: str | Path, hints: Hints | None = None) -> list[Reading]:
    """Read files, folders and archives."""
    return [reading for name, file in find_files(paths) for reading in read_upload(name, file.read_bytes(), hints)]
