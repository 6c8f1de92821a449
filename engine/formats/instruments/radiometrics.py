"""Radiometrics radiometers: .los files of the two-channel instruments, and lv1 and lv2 of the profilers."""

import re
from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity
from engine.atmosphere.radiometer import Radiometry, Retrieval, vapour_channels
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats, nearest
from engine.core.errors import counted, listed
from engine.core.text import numbers
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.rinex.header import epoch
from engine.geodesy.geoid import from_sea_level
from engine.geodesy.time import utc_to_gps

_LOS_CHANNELS_GHZ = (23.8, 31.4)
#: A .los file's rain column is a voltage, which is far above this when the sensor is wet.
_RAIN_VOLTS = 0.8
_STAMP = re.compile(r" *(\d\d)/(\d\d)/(\d\d|\d{4}) (\d\d):(\d\d):(\d\d)")
_LOS_FIELD = re.compile(r"\*+|-?\d*\.\d+")


def is_los(document: Document) -> bool:
    return bool(re.search(r"date +time +TbSky23 +TbSky31", document.head))


def is_level_file(document: Document) -> bool:
    return bool(
        re.search(r"^(Record,Date/Time,\d+,| *\d+,\d\d/\d\d/\d+ \d\d:\d\d:\d\d, *\d+,)", document.head[:300], re.M)
    )


def _time(text: str) -> float:
    """Parse a time. The instruments write the month first, in UTC."""
    try:
        month, day, year, *clock = _STAMP.match(text).groups()  # type: ignore[union-attr]
        return float(utc_to_gps(epoch([year, month, day, *clock])))
    except (ValueError, AttributeError):
        return np.nan


def los_retrieval(document: Document) -> Retrieval | None:
    """The coefficients in the file's own header, which give centimetres along the beam."""
    delay = re.search(r"Radio phase delay c0 =(.*)c1 =(.*)c2 =(.*)", document.head)
    radiating = re.search(r"Mean atm temp vapor =(.*)liquid =(.*)", document.head)
    coefficients, temperatures = (numbers(" ".join(m.groups())) if m else [] for m in (delay, radiating))
    if len(coefficients) != 3 or len(temperatures) != 2 or min(temperatures) < 200:
        return None
    c0, c1, c2 = coefficients
    return Retrieval(_LOS_CHANNELS_GHZ, (c0 / 100, c1 / 100, c2 / 100), (temperatures[0], temperatures[1]))


def read_los(document: Document) -> Radiometry:
    """Read a line-of-sight file. Its weather columns are ignored: with no sensors fitted they hold constants."""
    document.time_scale = "UTC"
    names = next(line for line in document.lines if "TbSky23" in line).split()[2:]
    records = [
        (n, _time(line), _LOS_FIELD.findall(line[17:]))
        for n, line in enumerate(document.lines, 1)
        if _STAMP.match(line)
    ]
    rows = np.array([to_numbers(f if len(f) == len(names) else [""] * len(names)) for _, _, f in records])
    column = dict(zip(names, rows.reshape(-1, len(names)).T, strict=True))
    if not {"TbSky23", "TbSky31", "ELact", "DelCM"} <= set(column):
        raise document.error("The columns ELact and DelCM are missing.", "Export the .los file again.")
    _name_unused(document, [name for name in names if name not in ("TbSky23", "TbSky31", "ELact", "DelCM", "Rain")])
    brightness = np.column_stack([column["TbSky23"], column["TbSky31"]])
    retrieval = los_retrieval(document)
    samples = Radiometry.of(
        document.site,
        np.array([time for _, time, _ in records]),
        elevation=np.radians(column["ELact"]),
        rain=column.get("Rain", 0.0) > _RAIN_VOLTS,
        wet_m=retrieval.wet_m(brightness) if retrieval else column["DelCM"] / 100,
        brightness_k=brightness,
        frequencies_ghz=_LOS_CHANNELS_GHZ,
    )
    sound = (samples.wet_m > 0) & np.isfinite(samples.time + samples.elevation)
    document.left_out(
        [n for (n, _, _), ok in zip(records, sound, strict=True) if not ok], "sample", "as garbled or impossible"
    )
    return samples[sound]


def _name_unused(document: Document, names: list[str]) -> None:
    if names:
        document.note(f"Not used: the columns {listed(dict.fromkeys(names), most=30)}.")


class _Records:
    """The rows of one record type, with the column names of the header line that defines it."""

    def __init__(self, names: list[str], rows: list[list[str]]) -> None:
        rows = list({row[1]: row for row in reversed(rows) if np.isfinite(_time(row[1]))}.values())
        self.names = names
        #: The columns that were asked for, and those that need no asking: a view's azimuth plays no part.
        self.used = {*names[:3], "Az(deg)"}
        self.rows = sorted(rows, key=lambda row: _time(row[1]))
        self.time = np.array([_time(row[1]) for row in self.rows])

    def cells(self, name: str) -> list[str]:
        self.used.add(name)
        at = self.names.index(name) if name in self.names else 10**6
        return [row[at].strip() if at < len(row) else "" for row in self.rows]

    def __getitem__(self, name: str) -> Floats:
        return to_numbers(self.cells(name))


def read_level_file(document: Document) -> list[Any]:
    """Read a level file, in which a line `Record,Date/Time,N,...` names the columns of the record types N+1 to N+9."""
    document.time_scale = "UTC"
    names: dict[int, list[str]] = {}
    rows: dict[int, list[list[str]]] = {}
    for cells in (line.split(",") for line in document.lines):
        if len(cells) > 3 and re.fullmatch(r" *[0-9]{1,4} *", cells[2]):
            if cells[0] == "Record":
                names.setdefault(int(cells[2]), [" ".join(cell.split()) for cell in cells])
            else:
                rows.setdefault(int(cells[2]) // 10 * 10, []).append(cells)
    if not names:
        raise document.error(
            "The Record,Date/Time lines that name its columns are missing.", "Upload the day's file from its start.", 1
        )
    kinds = [r for kind in rows if kind in names and len((r := _Records(names[kind], rows[kind])).time)]
    position = next((_position(r) for r in kinds if "Good Fix" in r.cells("Status")), np.full(3, np.nan))
    air = next((r for r in kinds if "Pres(mb)" in r.names), None)
    contents: list[Any] = [samples for r in kinds if (samples := _samples(document, r, air, position))]
    if not contents:
        raise document.error("The file holds no sample of water vapour or brightness.", "Upload a file with data.")
    if air:
        pressure, temperature = (
            np.where(abs(air[n] - m) < w, air[n], np.nan) for n, m, w in (("Pres(mb)", 750, 350), ("Tamb(K)", 260, 75))
        )
        vapour = from_relative_humidity(np.clip(air["Rh(%)"], 0, 100), temperature, pressure)
        places = np.tile(position, (len(air.time), 1))
        contents.append(Weather(np.full(len(air.time), document.site), air.time, places, pressure, temperature, vapour))

    # A profile has a column for each height, which is named by that number.
    unused = [name for records in kinds for name in records.names if name and name not in records.used]
    _name_unused(document, ["profiles" if np.isfinite(to_numbers([name])[0]) else name for name in unused])
    return contents


def _position(records: _Records) -> Floats:
    """Read the position. The receiver writes degrees and minutes as ddmm.mmmm."""
    good = np.array(records.cells("Status")) == "Good Fix"
    latitude, longitude, height = (np.median(records[name][good]) for name in ("Latitude", "Longitude", "Altitude(m)"))
    north, east = (np.radians(np.trunc(v / 100) + np.fmod(v, 100) / 60) for v in (latitude, longitude))
    return from_sea_level(north, east, height) if abs(north) < np.pi / 2 and abs(height) < 9000 else np.full(3, np.nan)


def _samples(document: Document, records: _Records, air: _Records | None, position: Floats) -> Radiometry | None:
    given: dict[str, Any] = {"position": position}
    if air:
        given["rain"] = np.isin(air.cells("Rain"), ["1", "Y"])[nearest(air.time, records.time)]
    channels = [name for name in records.names if name.startswith("Ch ") and np.isfinite(records[name]).any()]
    frequencies = to_numbers([name[3:] for name in channels])
    records.used -= set(channels)  # until two are chosen
    if water := next((name for name in ("ZVint(cm)", "Int. Vapor(cm)", "Vint(cm)") if name in records.names), None):
        given["water_m"] = measured = records[water] / 100
    elif pair := vapour_channels(frequencies):
        brightness = np.column_stack([records[channels[k]] for k in pair])
        given |= {
            "brightness_k": brightness,
            "frequencies_ghz": frequencies[pair],
            "elevation": np.radians(records["El(deg)"]),
        }
        measured = np.where(np.isfinite(given["elevation"]), brightness.min(axis=1), np.nan)
    else:
        return None

    is_sound = measured > 0
    if not is_sound.all():
        document.warn(f"Left out {counted((~is_sound).sum(), 'sample')} as missing or impossible.")
    return Radiometry.of(document.site, records.time, **given)[is_sound]
