"""The records CNAV, CNV1, CNV2 and CNV3 of RINEX 4, put in the order of the legacy ones.

Their first 20 numbers stand where a legacy record has them, but for two. Ȧ takes the place of the issue of data. GPS
and QZSS have the time of prediction in the place of `toe`, which is always the clock's epoch.
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.time import WEEK
from engine.gnss.broadcast import BEIDOU_BEHIND_S, BEIDOU_FIRST_WEEK, ELEMENTS, TRAILING, BroadcastOrbits


class Layout(NamedTuple):
    """Where a record's numbers stand, counted from 0: three on its first line, and four on each other."""

    health: int
    #: None if the message has no group delay in the upper L band.
    group_delay: int | None

    @property
    def lines(self) -> int:
        """The lines up to the last number that is read."""
        return (max(self.health, self.group_delay or 0) + 1) // 4 + 1


_GPS = Layout(health=24, group_delay=25)
_BEIDOU = Layout(health=32, group_delay=29)
#: By system and message.
LAYOUTS = {
    ("G", "CNAV"): _GPS,
    ("G", "CNV2"): _GPS,
    ("J", "CNAV"): _GPS,
    ("J", "CNV2"): _GPS,
    ("C", "CNV1"): _BEIDOU,
    ("C", "CNV2"): _BEIDOU,
    ("C", "CNV3"): Layout(health=28, group_delay=None),
}
_SHARED = ELEMENTS.index("i_dot") + 1
_A_DOT = ELEMENTS.index("issue")
_DELTA_N_DOT = _SHARED


def fill_modern(orbits: BroadcastOrbits, numbers: Floats) -> None:
    """Set the elements of the modern records from their numbers as the file has them, shape (records, numbers)."""
    for (system, message), layout in LAYOUTS.items():
        rows = np.flatnonzero(np.strings.startswith(orbits.satellite, system) & (orbits.message == message))
        given = numbers[rows]
        orbits.rates[rows] = given[:, [_A_DOT, _DELTA_N_DOT]]

        elements = np.zeros((len(rows), len(ELEMENTS)))
        elements[:, :_SHARED] = given[:, :_SHARED]
        elements[:, _A_DOT] = 0.0
        elements[:, ELEMENTS.index("health")] = given[:, layout.health]

        if system == "C":
            week = (orbits.clock_time[rows] - BEIDOU_BEHIND_S) // WEEK - BEIDOU_FIRST_WEEK
        else:
            week, elements[:, ELEMENTS.index("toe")] = np.divmod(orbits.clock_time[rows], WEEK)
        elements[:, ELEMENTS.index("week")] = week
        orbits.elements[rows] = elements

        orbits.trailing[rows] = 0.0
        if layout.group_delay is not None:
            orbits.trailing[rows, TRAILING.index("group_delay")] = given[:, layout.group_delay]
