"""Soundings of NOAA's Integrated Global Radiosonde Archive, version 2: data and derived files."""

import re
from collections.abc import Sequence

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS, from_relative_humidity, saturation_hpa
from engine.atmosphere.soundings import HUMIDITY_TOP_HPA, Sounding
from engine.core.arrays import Floats
from engine.formats.cells import to_numbers
from engine.formats.document import MOST_BYTES_AS_FRUGAL_LINES, Document
from engine.geodesy.time import from_calendar, utc_to_gps
from engine.geodesy.wmo import wmo_station


def is_igra(document: Document) -> bool:
    return bool(re.match(r"#[A-Z]{2}\w{9} \d{4} \d\d \d\d \d\d ", document.head))


def usable_soundings(
    document: Document, found: Sequence[Sounding | None], lines: Sequence[int], top_hpa: float = np.nan
) -> list[Sounding]:
    """The soundings that can be integrated; the others are counted, and a file of none is refused.

    `top_hpa` is the lowest pressure in the file, if the caller knows it.
    """
    reason = f"without temperature and humidity from the ground up to {HUMIDITY_TOP_HPA:.0f} hPa"
    if not any(found) and top_hpa > HUMIDITY_TOP_HPA:
        raise document.error(
            f"This is a short sounding: it stops at {top_hpa:.0f} hPa, and a wet delay needs temperature and humidity "
            f"from the ground up to {HUMIDITY_TOP_HPA:.0f} hPa.",
            "Use another ascent.",
        )
    if not any(found):
        raise document.error(f"Every sounding is {reason}.", "Its wet delay cannot be had: use another ascent.")
    document.left_out([line for line, sounding in zip(lines, found, strict=True) if not sounding], "sounding", reason)
    return [sounding for sounding in found if sounding]


def read_igra(document: Document) -> list[Sounding]:
    document.time_scale = "UTC"
    lines = document.lines_within(MOST_BYTES_AS_FRUGAL_LINES)
    starts = [row for row, line in enumerate(lines) if line.startswith("#")]
    found = [_sounding(lines[a], lines[a + 1 : b]) for a, b in zip(starts, [*starts[1:], len(lines)], strict=True)]
    return usable_soundings(document, found, [row + 1 for row in starts])


def _sounding(header: str, levels: list[str]) -> Sounding | None:
    def column(first: int, last: int) -> Floats:
        values = to_numbers([line[first - 1 : last].strip() if len(line) >= last else "" for line in levels])
        return np.where(values > -8888, values, np.nan)

    site = header[1:12]
    place = wmo_station(header[7:12]) if header[3:4] == "M" else None
    try:
        # The nominal hour is about when the balloon has passed the moist layers.
        hour, minute = (
            (int(header[24:26]), 0) if header[24:26] != "99" else (int(header[27:29]), int(header[29:31]) % 99)
        )
        time = float(
            utc_to_gps(from_calendar(int(header[13:17]), int(header[18:20]), int(header[21:23]), hour, minute))
        )
        if len(header.rstrip()) < 100:
            place = (np.radians(int(header[55:62]) / 1e4), np.radians(int(header[63:71]) / 1e4))
    except ValueError:
        return None
    if len(header.rstrip()) < 100:
        pressure = column(10, 15) / 100
        height = column(17, 21)
        temperature = column(23, 27) / 10 + ZERO_CELSIUS
        temperature[abs(temperature - 245) > 95] = np.nan
        vapour = saturation_hpa(temperature - np.clip(column(35, 39) / 10, 0, 80))
        vapour = np.where(np.isnan(vapour), from_relative_humidity(column(29, 33) / 10, temperature, pressure), vapour)
    else:
        pressure = column(1, 7) / 100
        height = column(9, 15)
        temperature = column(25, 31) / 10
        vapour = column(73, 79) / 1000
    pressure[~((pressure > 0) & (pressure < 1100) & (abs(temperature - 245) <= 95))] = np.nan
    vapour[vapour > pressure / 5] = np.nan
    return Sounding.from_levels(site, time, place or (np.nan, np.nan), height, pressure, temperature, vapour)
