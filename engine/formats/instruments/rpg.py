"""RPG radiometers' binary files: water vapour (.IWV), brightness (.BRT) and weather (.MET)."""

import struct
from typing import Any

import numpy as np

from engine.atmosphere.humidity import from_relative_humidity
from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.weather import Weather
from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError, counted, listed
from engine.formats import dates
from engine.formats.document import Document
from engine.geodesy.time import from_calendar

# The codes that a file starts with. The second of each pair has its angles packed in an integer.
_WATER = (594811068, 594811000)
_BRIGHTNESS = (666666, 666000)
_WEATHER = (599658943, 599658944)
#: A sample's flags have a bit for rain, and in the next two bits a quality, of which 3 is low.
_RAIN_BIT, _LOW_QUALITY = 1, 6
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
    """The file's kind and contents."""
    code = _code(document)
    if code in _UNUSED:
        raise document.error(
            f"This RPG file holds {_UNUSED[code]}, which TropNet does not use.", "Upload the .IWV, .BRT or .MET file."
        )

    angle = ("angle", "<i4" if code % 1000 == 0 else "<f4")
    try:
        if code in _WATER:
            return "radiometer", [_water(document, angle)]
        if code in _BRIGHTNESS:
            return "radiometer", [_brightness(document, angle)]
        return "weather", [_weather(document, is_extended=code == _WEATHER[1])]
    except (struct.error, IndexError) as error:
        raise document.error("The header is cut short or damaged.", "Copy the file again.") from error


def _water(document: Document, angle: tuple[str, str]) -> Radiometry:
    """Read the water vapour. The instrument's retrieval has already brought slant views to the zenith."""
    (is_utc,) = struct.unpack_from("<i", document.data, 16)
    records, time = _records(document, 24, is_utc, [("value", "<f4"), angle])
    water_m = _floats(records["value"]) / 1000
    samples = Radiometry.of(document.site, time, rain=records["rain"] & _RAIN_BIT != 0, water_m=water_m)

    is_sound = (water_m > 0) & (_elevation(records["angle"]) > np.radians(19))
    is_poor = records["rain"] & _LOW_QUALITY == _LOW_QUALITY
    _count_left_out(document, ~is_sound, "as impossible, or seen near the horizon")
    _count_left_out(document, is_sound & is_poor, "that the instrument flags as of low quality")
    return samples[is_sound & ~is_poor]


def _brightness(document: Document, angle: tuple[str, str]) -> Radiometry:
    is_utc, count = struct.unpack_from("<2i", document.data, 8)
    frequencies_ghz = np.round(_floats(np.array(struct.unpack_from(f"<{count}f", document.data, 16))), 3)
    pair = vapour_channels(frequencies_ghz)
    if not pair:
        raise no_vapour_channels(document, frequencies_ghz)

    # The header goes on with each channel's least and greatest value.
    records, time = _records(document, 16 + 12 * count, is_utc, [("value", "<f4", (count,)), angle])
    if others := [f"{frequency:g}" for frequency in np.delete(frequencies_ghz, pair)]:
        document.note(f"Not used: the channels at {listed(others, most=14)} GHz.")
    return Radiometry.of(
        document.site,
        time,
        rain=records["rain"] & _RAIN_BIT != 0,
        elevation=_elevation(records["angle"]),
        brightness_k=_floats(records["value"][:, pair]),
        frequencies_ghz=frequencies_ghz[pair],
    )


def _weather(document: Document, is_extended: bool) -> Weather:
    """Read the weather. The extended form has a byte with a bit for each further sensor."""
    further = document.data[8].bit_count() if is_extended else 0
    count = 3 + further
    ranges_end = (9 if is_extended else 8) + 8 * count
    (is_utc,) = struct.unpack_from("<i", document.data, ranges_end)
    records, time = _records(document, ranges_end + 4, is_utc, [("value", "<f4", (count,))])
    if further:
        document.note(f"Not used: {counted(further, 'sensor')} of wind or rain.")

    pressure_hpa, temperature_k, humidity = _floats(records["value"][:, :3]).T
    is_sound = (abs(pressure_hpa - 750) < 350) & (abs(temperature_k - 260) < 75)
    _count_left_out(document, ~is_sound, "with an impossible pressure or temperature")

    pressure_hpa, temperature_k, time = pressure_hpa[is_sound], temperature_k[is_sound], time[is_sound]
    vapour_hpa = from_relative_humidity(np.clip(humidity[is_sound], 0, 100), temperature_k, pressure_hpa)
    sites = np.full(len(time), document.site)
    return Weather(sites, time, np.full((len(time), 3), np.nan), pressure_hpa, temperature_k, vapour_hpa)


def _count_left_out(document: Document, left_out: Bools, reason: str) -> None:
    if left_out.any():
        document.warn(f"Left out {counted(left_out.sum(), 'sample')} {reason}.")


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
    _count_left_out(document, records["time"] <= 0, "with an unset or damaged clock")
    records = records[records["time"] > 0]
    seconds = from_calendar(2001, 1, 1) + records["time"].astype(float)
    return records, dates.to_gps(document, seconds, np.full(len(seconds), np.nan), zone)


def _floats(values: Any) -> Floats:
    with np.errstate(invalid="ignore"):  # damaged bytes may spell a signalling NaN
        values = values.astype(float)
    return np.where(abs(values) < 1e8, values, np.nan)


def _elevation(packed: Any) -> Floats:
    """Unpack the elevation. It shares one number with the azimuth, in a way that depends on the number's type."""
    if packed.dtype.kind == "i":
        return np.radians(np.sign(packed) * (abs(packed.astype(float)) // 1e5) / 100)
    angle = _floats(packed)
    return np.radians(np.sign(angle) * (abs(angle) % 100 + 100 * (abs(angle) >= 1e6)))
