"""Points at which a user wants the delay."""

import re
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Columns, Floats, Ints
from engine.gnss.systems import CONSTELLATIONS, satellite_number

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
