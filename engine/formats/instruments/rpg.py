"""RPG radiometers' binary files: water vapour (.IWV), brightness (.BRT) and weather (.MET)."""

import struct
from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity
from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats
from engine.core.errors import InputError, counted, listed
from engine.formats import dates
from engine.formats.document import Document
from engine.geodesy.time import from_calendar

# By the code that a file starts with. Of each pair, the second has its angles packed in an integer.
_WATER = (594811068, 594811000)
_BRIGHTNESS = (666666, 666000)
_WEATHER = (599658943, 599658944)
_UNUSED = {

    934501978: "liquid water", 934501000: "liquid water", 837854832: "housekeeping data",
    671112495: "infrared temperatures", 671112496: "infrared temperatures", 671112000: "infrared temperatures",
    567845847: "boundary-layer scans", 567845848: "boundary-layer scans", 567846000: "boundary-layer scans",
}  # fmt: skip


def is_retrieval_file(document: Document) -> bool:
    return document.data.startswith(b"6795005")


def _code(document: Document) -> int:
    return int.from_bytes(document.data[:4], "little")


def is_rpg(document: Document) -> bool:
    return _code(document) in (*_WATER, *_BRIGHTNESS, *_WEATHER, *_UNUSED)


def no_vapour_channels(document: Document, frequencies_ghz: Floats) -> InputError:
    return document.error(
        f"Its channels, at {listed((f'{f:.1f}' for f in frequencies_ghz), 14)} GHz, hold no pair for water vapour.",
        "Upload a file with one channel between 20 and 25 GHz and one between 29 and 37 GHz.",
    )


def read_rpg(document: Document) -> tuple[str, list[Any]]:
    code, data = _code(document), document.data
    if code in _UNUSED:
        raise document.error(
            f"This RPG file holds {_UNUSED[code]}, which TropNet does not use.", "Upload the .IWV, .BRT or .MET file."
        )
    angle = ("angle", "<i4" if code % 1000 == 0 else "<f4")
    try:
        if code in _WATER:
            records, time = _records(document, 24, struct.unpack_from("<i", data, 16)[0], [("value", "<f4"), angle])
            # The instrument's retrieval has already brought slant views to the zenith.
            samples = Radiometry.of(
                document.site, time, rain=records["rain"] & 1 == 1, water_m=_floats(records["value"]) / 1000
            )
            return "radiometer", [samples[(samples.water_m > 0) & (_elevation(records["angle"]) > np.radians(19))]]
        if code in _BRIGHTNESS:
            is_utc, count = struct.unpack_from("<2i", data, 8)
            frequencies = np.round(_floats(np.array(struct.unpack_from(f"<{count}f", data, 16))), 3)
            if not (pair := vapour_channels(frequencies)):
                raise no_vapour_channels(document, frequencies)
            records, time = _records(document, 16 + 12 * count, is_utc, [("value", "<f4", (count,)), angle])
            given = {"brightness_k": _floats(records["value"][:, pair]), "frequencies_ghz": frequencies[pair]}
            rain = records["rain"] & 1 == 1
            elevation = _elevation(records["angle"])
            return "radiometer", [Radiometry.of(document.site, time, rain=rain, elevation=elevation, **given)]
        extended = code == _WEATHER[1]
        count = 3 + (data[8].bit_count() if extended else 0)
        start = 8 + extended + 8 * count
        records, time = _records(
            document, start + 4, struct.unpack_from("<i", data, start)[0], [("value", "<f4", (count,))]
        )
    except (struct.error, IndexError) as error:
        raise document.error("The header is cut short or damaged.", "Copy the file again.") from error
    pressure, temperature, humidity = _floats(records["value"][:, :3]).T
    sound = (abs(pressure - 750) < 350) & (abs(temperature - 260) < 75)
    vapour = from_relative_humidity(np.clip(humidity[sound], 0, 100), temperature[sound], pressure[sound])
    sites = np.full(sound.sum(), document.site)
    places = np.full((sound.sum(), 3), np.nan)
    return "weather", [Weather(sites, time[sound], places, pressure[sound], temperature[sound], vapour)]


def _records(document: Document, start: int, is_utc: int, fields: list[Any]) -> tuple[Any, Floats]:
    layout = np.dtype([("time", "<i4"), ("rain", "u1"), *fields])
    stated = struct.unpack_from("<i", document.data, 4)[0]
    body = document.data[start:]
    records = np.frombuffer(body, layout, max(0, min(stated, len(body) // layout.itemsize)))
    if len(records) < stated:
        document.warn(f"The file is cut short: {counted(stated - len(records), 'sample')} at its end are lost.")
    zone = "" if is_utc == 1 else document.hints.get("time_zone")
    if zone is None:
        raise document.error("Its times are local, in a zone that it does not name.", "Give the hint time_zone.")
    records = records[records["time"] > 0]  # an unset or damaged clock
    seconds = from_calendar(2001, 1, 1) + records["time"].astype(float)
    return records, dates.to_gps(document, seconds, np.full(len(seconds), np.nan), zone)


def _floats(values: Any) -> Floats:
    with np.errstate(invalid="ignore"):  # damaged bytes may spell a signalling NaN
        values = values.astype(float)
    return np.where(abs(values) < 1e8, values, np.nan)


def _elevation(packed: Any) -> Floats:
    """Both angles share one number, in a way that depends on its type."""
    if packed.dtype.kind == "i":
        return np.radians(np.sign(packed) * (abs(packed.astype(float)) // 1e5) / 100)
    angle = _floats(packed)
    return np.radians(np.sign(angle) * (abs(angle) % 100 + 100 * (abs(angle) >= 1e6)))
