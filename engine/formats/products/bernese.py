"""The Bernese GNSS Software's troposphere (TRP) and coordinate (CRD) files."""

import re

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.products.rows import zenith_delays
from engine.formats.rinex.header import epoch
from engine.geodesy.frames import is_near_surface
from engine.gnss.stations import Coordinates

_DATE = r"(\d{4}(?: \d\d){5})"
_DELAY_ROW = re.compile(rf" (\S.{{15}}).*?{_DATE}(?: +{_DATE})? +(.*)")
_COORDINATE_ROW = re.compile(r" *\d+  (\S.{15})" + r" *(-?\d+\.\d+)" * 3 + r" *([A-Z]?)")


def is_trp(document: Document) -> bool:
    return "A PRIORI MODEL:" in document.head[:600] and "TOTAL_U" in document.head[:1200]


def is_crd(document: Document) -> bool:
    return "LOCAL GEODETIC DATUM" in document.head[:600] and "X (M)" in document.head[:900]


def _name(text: str) -> str:
    """Without the DOMES number that often follows the code."""
    return re.sub(r" \d{5}[MS]\d{3}$", "", text.strip())


def read_trp(document: Document) -> ZenithDelays:
    """A negative model number means that MOD_U is the hydrostatic part alone."""
    first = next(row for row, line in enumerate(document.lines) if "TOTAL_U" in line)
    names = [word for word in document.lines[first].split() if "_" in word]
    rows, garbled, seconds = [], [], dict[str, float]()
    for number, line in enumerate(document.lines[first + 1 :], first + 2):
        try:
            if match := _DELAY_ROW.match(line):
                for text in filter(None, match.groups()[1:3]):
                    seconds[text] = seconds.get(text) or epoch(text.split())
                values = match[4].split()
                if len(values) != len(names) or len(values[-1]) < 7:
                    raise ValueError("the row is cut")
                rows.append((number, _name(match[1]), (seconds[match[2]] + seconds[match[3] or match[2]]) / 2, values))
            elif line.strip():
                garbled.append(number)
        except ValueError:
            garbled.append(number)
    document.left_out(garbled, "row", "for being cut or garbled")
    column = {name: to_numbers([row[3][k] for row in rows]) for k, name in enumerate(names)}
    none = np.full(len(rows), np.nan)
    return zenith_delays(
        document,
        [row[0] for row in rows],
        [row[1] for row in rows],
        np.array([row[2] for row in rows]),
        total_m=column.get("TOTAL_U", none),
        sigma_m=column.get("SIGMA_U", none),
        hydrostatic_m=column.get("MOD_U", none) if re.search(r"A PRIORI MODEL: +-", document.head) else none,
        gradient_m=np.column_stack([column.get("CORR_E", none), column.get("CORR_N", none)]),
    )


def read_crd(document: Document) -> Coordinates:
    matches = [match for line in document.lines if (match := _COORDINATE_ROW.match(line))]
    rows = [(_name(m[1]), p) for m in matches if is_near_surface(p := np.array(m.groups()[1:4], float))]
    return Coordinates(np.array([name for name, _ in rows], str), np.reshape([p for _, p in rows], (-1, 3)))
