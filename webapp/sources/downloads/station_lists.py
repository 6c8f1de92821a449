"""Read the providers' lists of stations. The content tells the layout."""

import csv
import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from engine.geodesy.frames import to_geodetic

#: A name becomes part of an address, so nothing else is taken for one.
_NAME = re.compile(r"[A-Za-z0-9_]{4}(\d\d[A-Za-z]{3})?", re.ASCII)
_LONG_NAME = re.compile(r"\b([A-Z0-9]{4}\d\d[A-Z]{3})(?![A-Za-z0-9])", re.ASCII)
#: A day of compact RINEX 2, such as wtzr1520.15d.Z.
_SHORT_FILE = re.compile(r"\b([a-z0-9]{4})\d{3}0\.\d\dd\.(?:Z|gz)\b", re.ASCII | re.IGNORECASE)
_NUMBER = r"(-?\d+(?:\.\d*)?)"
_DATE = r"(\d{4}-\d\d-\d\d)"
#: NGL: name, latitude, longitude and height. DataHoldings.txt goes on with X, Y, Z, and the first and last day.
_NGL_ROW = re.compile(rf" *(\w{{4}}) +{_NUMBER} +{_NUMBER} +{_NUMBER}(?:(?: +\S+){{3}} +{_DATE} +{_DATE}.*)?\s*")
#: NOAA: name, epoch, and latitude and longitude in degrees, minutes and seconds.
_NOAA_ROW = re.compile(rf" *(\w{{4}}) +\d{{4}}\.\d+ +(\d+) +(\d+) +{_NUMBER} +([NS]) +(\d+) +(\d+) +{_NUMBER} +([EW]) ")
#: The last column of NOAA's list, for any station that is not "Operational".
_NOAA_CLOSED = re.compile(r"\s(Non-Operational|Decommissioned|Suspended|IGS_not_CORS)\s*$", re.IGNORECASE)


class ListedStation(NamedTuple):
    name: str
    #: Both angles are in degrees, and the longitude is from −180 to 180.
    latitude: float
    longitude: float
    #: The days between which it has data, where the list tells.
    first: date = date.min
    last: date = date.max


class ClosedStation(ListedStation):
    """A station that sends no data today, by its list. It may have files of earlier years.

    It is a type and not a sixth field, as callers unpack a station into five.
    """


def read_stations(text: str) -> list[ListedStation]:
    """Read a list of stations, with each name once. Lines that are no station are passed over."""
    lines = text.removeprefix("\xef\xbb\xbf").splitlines()
    rows = [*_rows_with_blanks(lines)] or [*_rows_of_table(lines)]

    stations: dict[str, ListedStation] = {}
    for row in rows:
        if _NAME.fullmatch(row.name) and abs(row.latitude) <= 90 and abs(row.longitude) <= 720:
            longitude = round((row.longitude + 180) % 360 - 180, 6)
            stations.setdefault(row.name.upper(), row._replace(name=row.name.upper(), longitude=longitude))
    return list(stations.values())


def names_in_index(text: str) -> set[str]:
    """List the stations in a folder's listing, by nine characters, or by four if their files have only short names."""
    long_names = set(_LONG_NAME.findall(text))
    codes = {code.upper() for code in _SHORT_FILE.findall(text)}
    return long_names | (codes - {name[:4] for name in long_names})


def _rows_with_blanks(lines: list[str]) -> Iterator[ListedStation]:
    for line in lines:
        if row := _NOAA_ROW.match(line):
            latitude = _degrees(*row.group(2, 3, 4, 5))
            kind = ClosedStation if _NOAA_CLOSED.search(line) else ListedStation
            yield kind(row[1], latitude, _degrees(*row.group(6, 7, 8, 9)))
        elif row := _NGL_ROW.fullmatch(line):
            try:
                days = [date.fromisoformat(text) for text in row.group(5, 6) if text]
            except ValueError:
                days = []
            yield ListedStation(row[1], float(row[2]), float(row[3]), *days)


def _degrees(degrees: str, minutes: str, seconds: str, side: str) -> float:
    size = int(degrees) + int(minutes) / 60 + float(seconds) / 3600
    return -size if side in "SW" else size


def _rows_of_table(lines: list[str]) -> Iterator[ListedStation]:
    """A table whose heading names latitude and longitude, or X, Y and Z. A nine-character name goes before others."""
    if not lines:
        return
    delimiter = max(",;\t|", key=lines[0].count)
    try:
        heading, *rows = csv.reader(lines, delimiter=delimiter)
    except csv.Error:
        return

    def column(pattern: str) -> int | None:
        return next((i for i, word in enumerate(heading) if re.match(pattern, word.strip("# ").lower())), None)

    angles = [column(r"lat"), column(r"lon|lng")]
    axes = [column(rf"{axis}(\b|_)") for axis in "xyz"]
    wanted = angles if None not in angles else axes

    for cells in rows:
        cells = [cell.strip() for cell in cells]
        names = [cell for cell in cells if _LONG_NAME.fullmatch(cell)] or cells[:1]
        try:
            numbers = [float(cells[index].replace(",", ".")) for index in wanted if index is not None]
        except (ValueError, IndexError):
            continue

        if len(numbers) == len(wanted) == 2:
            yield ListedStation(names[0], numbers[0], numbers[1])
        elif len(numbers) == 3 and 6e6 < np.linalg.norm(numbers) < 7e6:
            latitude, longitude, _ = to_geodetic(np.array(numbers))
            yield ListedStation(names[0], float(np.degrees(latitude)), float(np.degrees(longitude)))
