"""RINEX meteorological files, versions 2 to 4."""

import re

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS, from_relative_humidity
from engine.atmosphere.weather import Weather
from engine.core.arrays import Floats
from engine.core.errors import listed
from engine.core.text import numbers
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.rinex.header import Header, epoch, header_line, read_header, station_code
from engine.geodesy.frames import is_near_surface, to_cartesian, to_geodetic
from engine.geodesy.time import to_calendar

_EPOCH = re.compile(r" ?(\d{4}|[ \d]?\d)" + r" ([ \d]\d)" * 5 + r"(?=$|[ \-\d])")
_POSSIBLE = {"PR": (150, 1100), "TD": (-90, 60), "HR": (0, 110)}


def read_rinex_weather(document: Document) -> Weather:
    header = read_header(document)
    types = [name for line in header.all("# / TYPES OF OBSERV") for name in line[6:].split()]
    if not set(types) & set(_POSSIBLE):
        raise document.error("The file has no pressure, temperature or humidity.", "Give one with PR, TD or HR.")
    if unused := [name for name in types if name not in _POSSIBLE]:
        document.note(f"Not used: the observation types {listed(unused)}.")
    times, texts, lines, garbled = [], list[str](), [], []
    for number, line in enumerate(document.lines[len(header.lines) :], len(header.lines) + 1):
        try:
            if match := _EPOCH.match(line):
                times.append(epoch(list(match.groups())))
                texts.append(line[match.end() :].ljust(56)[:56])
                lines.append(number)
            elif texts and line.startswith("    "):
                texts[-1] += line[4:].ljust(70)[:70]
            elif line.strip():
                garbled.append(number)
        except ValueError:
            garbled.append(number)
    document.left_out(garbled, "record", "for being cut or garbled")
    values = {}
    for name, (low, high) in _POSSIBLE.items():
        at = 7 * types.index(name) if name in types else 10**6
        column = to_numbers([cell if "." in (cell := text[at : at + 7]) else "" for text in texts])
        values[name] = np.where((column >= low) & (column <= high), column, np.nan)
        if name in types:
            document.left_out(
                np.array(lines, int)[np.isnan(values[name])].tolist(), "value", f"of {name} as missing or impossible"
            )
    pressure, temperature = values["PR"], values["TD"] + ZERO_CELSIUS
    vapour = from_relative_humidity(np.minimum(values["HR"], 100), temperature, np.nan_to_num(pressure, nan=1000))
    site = document.hints.get("site") or station_code(header.last("MARKER NAME"), document.base_name)
    position = np.tile(_barometer(document, header), (len(times), 1))
    weather = Weather(np.full(len(times), site), np.array(times), position, pressure, temperature, vapour)
    stated_position, stated_height_m = _sensor(header)
    if stated_height_m and not is_near_surface(stated_position):
        weather.height_m[:] = stated_height_m
    return weather[np.isfinite(pressure) | np.isfinite(temperature)]


def _sensor(header: Header) -> tuple[Floats, float]:
    """The barometer's X, Y and Z, and its ellipsoidal height. Zeros stand for what is unknown."""
    for line in header.all("SENSOR POS XYZ/H"):
        values = numbers(line[:56])
        if "PR" not in line[56:]:
            continue
        if len(values) == 1:  # the position is left blank
            return np.zeros(3), values[0]
        x, y, z, height_m = [*values, 0.0, 0.0, 0.0, 0.0][:4]
        return np.array([x, y, z]), height_m
    return np.zeros(3), 0.0


def _barometer(document: Document, header: Header) -> Floats:
    """The barometer's position, or NaN. It takes the stated height, since X, Y and Z are often just the marker's."""
    position, stated_m = _sensor(header)
    if not is_near_surface(position):
        return np.full(3, np.nan)

    latitude, longitude, height_m = to_geodetic(position)
    if stated_m and abs(stated_m - height_m) >= 200:
        document.warn(f"The barometer's height of {stated_m:g} m was not used: its X, Y and Z are at {height_m:.0f} m.")
        stated_m = 0.0
    return to_cartesian(latitude, longitude, stated_m or height_m)


def write_rinex_weather(weather: Weather, comment: str) -> str:
    """Write one site's samples as RINEX 3."""
    place = "".join(f"{v:14.4f}" for v in (*weather.position[0], to_geodetic(weather.position[0]).height))
    header = [
        ("     3.05           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
        (comment, "COMMENT"),
        (weather.site[0], "MARKER NAME"),
        ("     3    PR    TD    HR", "# / TYPES OF OBSERV"),
        (f"{place} PR", "SENSOR POS XYZ/H"),
        ("", "END OF HEADER"),
    ]
    humidity = weather.vapour_hpa / from_relative_humidity(1.0, weather.temperature_k, weather.pressure_hpa)
    rows = zip(weather.time, weather.pressure_hpa, weather.temperature_k - ZERO_CELSIUS, humidity, strict=True)
    body = [f" {to_calendar(t):%Y %m %d %H %M %S}{p:7.1f}{c:7.1f}{h:7.1f}\n" for t, p, c, h in rows]
    return "".join([header_line(*line) for line in header] + body)
