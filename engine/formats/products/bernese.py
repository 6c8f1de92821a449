"""The Bernese GNSS Software's troposphere (TRP) and coordinate (CRD) files."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.products.rows import OVERFLOWN_SIGMA_M, not_used, zenith_delays
from engine.formats.rinex.header import epoch
from engine.geodesy.frames import is_near_surface
from engine.gnss.stations import Coordinates

_DATE = r"(\d{4}(?: \d\d){5})"
#: The station, the epoch, the end of its interval if it has one, and the values.
_DELAY_ROW = re.compile(rf" (\S.{{15}}).*?{_DATE}(?: +{_DATE})? +(.*)")
_COORDINATE_ROW = re.compile(r" *\d+  (\S.{15})" + r" *(-?\d+\.\d+)" * 3 + r" *([A-Z]?)")
_HEADER_KEY = re.compile(r"([A-Z][A-Z.]*(?: [A-Z.]+)*):")
#: CORR_U is TOTAL_U less MOD_U, and so is read with them.
_KNOWN_COLUMNS = ("MOD_U", "CORR_U", "SIGMA_U", "TOTAL_U", "CORR_N", "SIGMA_N", "CORR_E", "SIGMA_E")
#: The last value of a whole row has five decimals.
_LAST_WIDTH = 7


class _Row(NamedTuple):
    line: int
    station: str
    time: float
    cells: list[str]


def is_trp(document: Document) -> bool:
    return "A PRIORI MODEL:" in document.head[:600] and "TOTAL_U" in document.head[:1200]


def is_crd(document: Document) -> bool:
    return "LOCAL GEODETIC DATUM" in document.head[:600] and "X (M)" in document.head[:900]


def read_trp(document: Document) -> ZenithDelays:
    """Delays and gradients, all in metres. The stations' positions are in a CRD file."""
    heading = next(row for row, line in enumerate(document.lines) if "TOTAL_U" in line)
    names = [word for word in document.lines[heading].split() if "_" in word]
    rows = _delay_rows(document, heading + 1, len(names))

    def column(name: str) -> Floats:
        if name not in names:
            return np.full(len(rows), np.nan)
        at = names.index(name)
        cells = [row.cells[at] for row in rows]
        if name == "SIGMA_U":
            cells = [str(OVERFLOWN_SIGMA_M) if cell.startswith("*") else cell for cell in cells]
        return to_numbers(cells)

    # Only with a negative model number is MOD_U the hydrostatic part alone.
    model_is_dry = bool(re.search(r"A PRIORI MODEL: +-", document.head))
    delays = zenith_delays(
        document,
        [row.line for row in rows],
        [row.station for row in rows],
        np.array([row.time for row in rows]),
        total_m=column("TOTAL_U"),
        sigma_m=column("SIGMA_U"),
        hydrostatic_m=column("MOD_U") if model_is_dry else np.nan,
        gradient_m=np.column_stack([column("CORR_E"), column("CORR_N")]),
        gradient_sigma_m=np.column_stack([column("SIGMA_E"), column("SIGMA_N")]),
    )
    if not model_is_dry:
        document.note("Not used: the column MOD_U, since this a-priori model holds a wet delay too.")
    flag = ["FLG"] if "FLG" in document.lines[heading].split() else []
    not_used(document, "column", [*flag, *(name for name in names if name not in _KNOWN_COLUMNS)])
    settings = _header_keys(document.lines[1:heading])
    not_used(document, "header value", (key for key in settings if key != "A PRIORI MODEL"))
    return delays


def _header_keys(lines: list[str]) -> list[str]:
    return [key for line in lines for key in _HEADER_KEY.findall(line)]


def _delay_rows(document: Document, first: int, columns: int) -> list[_Row]:
    rows, garbled = [], []
    for number, line in enumerate(document.lines[first:], first + 1):
        if not line.strip():
            continue
        match = _DELAY_ROW.match(line)
        cells = match[4].split() if match else []
        if not match or not cells or len(cells) != columns or len(cells[-1]) < _LAST_WIDTH:
            garbled.append(number)
            continue

        # An estimate for an interval holds at its middle.
        start, end = match[2], match[3] or match[2]
        rows.append(_Row(number, _name(match[1]), (_seconds(start) + _seconds(end)) / 2, cells))
    document.left_out(garbled, "row", "for being cut or garbled")
    return rows


@lru_cache(maxsize=1024)  # every station repeats the same epochs
def _seconds(text: str) -> float:
    try:
        return epoch(text.split())
    except ValueError:
        return np.nan


def _name(text: str) -> str:
    """Strip the DOMES number that often follows a station's code."""
    return re.sub(r" \d{5}[MS]\d{3}$", "", text.strip())


def read_crd(document: Document) -> Coordinates:
    names, positions, impossible = [], [], []
    for number, line in enumerate(document.lines, 1):
        if match := _COORDINATE_ROW.match(line):
            position = np.array(match.group(2, 3, 4), float)
            if is_near_surface(position):
                names.append(_name(match[1]))
                positions.append(position)
            else:
                impossible.append(number)
    document.left_out(impossible, "station", "with no place on the Earth's surface")
    document.note("Not used: the datum, the epoch and the column FLAG. Every position is taken as it stands.")
    return Coordinates(np.array(names, str), np.reshape(positions, (-1, 3)))
