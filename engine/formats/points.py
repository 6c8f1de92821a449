"""Points at which a user wants the delay."""

import re
from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Columns, Floats, Ints
from engine.errors import quoted
from engine.formats.table import Table
from engine.geodesy.constants import CONSTELLATIONS, satellite_number

#: From the Dead Sea to the tropopause, above which the a-priori model does not hold.
HEIGHT_RANGE_M = (-600.0, 12_000.0)
LOWEST_ELEVATION_DEG = 3.0


@dataclass
class Points(Columns):
    time: Floats
    position: Floats
    #: A ray is given by a satellite's number (else 0) or by a direction (else NaN).
    satellite: Ints
    azimuth: Floats
    elevation: Floats

    @classmethod
    def zenith(cls, time: Floats | float, position: Floats) -> "Points":
        position, times = np.broadcast_arrays(np.atleast_2d(position), np.atleast_1d(time)[:, None])
        none = np.full(len(position), np.nan)
        return cls(times[:, 0], position, np.zeros(len(position), int), none, none.copy())


def satellite_code(text: str) -> int:
    """The number of `G05`, `g5` or `5`; 0 for a blank, and -1 for anything else."""
    match = re.fullmatch(rf"([{''.join(CONSTELLATIONS)}]?) ?0*([1-9][0-9]?)", text.strip().upper())
    return satellite_number((match[1] or "G") + match[2]) if match else -1 if text.strip() else 0


def read_points(table: Table) -> Points:
    """Every row must be whole, since each gets an answer."""

    def check(wrong: Bools, cause: str, remedy: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise table.document.error(f"{cause} in {quoted(','.join(table.rows[row]), 70)}.", remedy, table.lines[row])

    if not table.has("x", "y", "z"):
        table.require("latitude", "longitude", *(() if table.has("altitude") else ("height",)))
    if table.has("azimuth") or (table.has("elevation") and not table.has("satellite")):
        table.require("azimuth", "elevation")
    codes = [satellite_code(text) for text in table.cells("satellite")] if table.has("satellite") else [0] * len(table)
    direction = [table.values(role, count=False) for role in ("azimuth", "elevation")]
    points = Points(table.times(), table.positions(), np.array(codes, int), *direction)
    check(np.isnan(points.time), "The time cannot be read", "Write it as 2024-04-03T12:00:00Z.")
    check(np.isnan(points.position[:, 0]), "The position is missing or impossible", "Give degrees and metres.")
    check(points.satellite < 0, "The satellite is not known", "Name a GPS or Galileo satellite, as G05 or E11.")
    if table.has("azimuth"):
        written = np.array(
            [bool(a or e) for a, e in zip(table.cells("azimuth"), table.cells("elevation"), strict=True)]
        )
        check(
            written & np.isnan(points.azimuth + points.elevation),
            "The direction cannot be read",
            "Give both angles in degrees.",
        )
    return points
