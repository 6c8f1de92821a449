"""Tell which of BeiDou's low numbers are held by satellites of the third generation.

C01 to C18 belonged to BeiDou-2 until April 2026, when most of them passed to BeiDou-3, and more may follow. The
generation decides which receiver clock a satellite is on, with which others its integers are whole, and how it yaws.
So it is decided once for all receivers of a solution, from the strongest sign that there is:

1. B1C, B2a and B2b are sent only by the third generation.
2. An antenna file names the satellite's block. Only a block of BeiDou-3 counts, since an old file does not know that
   a number has passed on.
3. B2I is sent only by the second generation. It does not count from a receiver that gives B2b the same name.
4. The date, where the receivers track only B1I and B3I, which both generations send.
"""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from engine.geodesy.time import from_datetime
from engine.gnss.antennas import Antennas
from engine.gnss.calibrations import Antenna
from engine.gnss.signals import Signals
from engine.gnss.systems import FIRST_BEIDOU_3, SYSTEMS, family_of, satellite_label

_BEIDOU = 100 * SYSTEMS.index("C")
_FIRST_HIGH_NUMBER = _BEIDOU + FIRST_BEIDOU_3

#: The bands of B1C, B2a and B2a+b, and the band that B2I and B2b share, with the tracking codes of B2b.
_THIRD_GENERATION_BANDS = (1, 5, 8)
_B2_BAND = 7
_B2B_MODES = list(b"DPZ")

#: The numbers that had passed to BeiDou-3 by noon of each day of April 2026, from the notices of CSNO/TARC in IGSMAIL.
#: The notices of C03, C11, C13 and C14 were not at hand, so those have the day of the last change. Real
#: observations of June 2026 bear the list out: of its satellites that are in view in Tibet, none sends B2I.
_PASSED_ON = {10: (6,), 17: (2, 7, 8), 20: (1,), 21: (3, 4, 11, 12, 13, 14)}


def renumbered_beidou(receivers: Iterable[Signals | None], antennas: Antennas | None = None) -> frozenset[int]:
    """Find the renumbered satellites among those that these receivers track, as `satellite_number` gives them."""
    last_seen: dict[int, float] = {}
    sends_third: set[int] = set()
    sends_second: set[int] = set()
    for signals in filter(None, receivers):
        is_low = (signals.satellite > _BEIDOU) & (signals.satellite < _FIRST_HIGH_NUMBER)
        if not is_low.any():
            continue

        for number in np.unique(signals.satellite[is_low]).tolist():
            last = float(signals.time[signals.satellite == number].max())
            last_seen[number] = max(last, last_seen.get(number, last))

        third, second = _by_signals(signals)
        sends_third |= third
        sends_second |= second

    def is_third(number: int, time: float) -> bool:
        antenna = antennas.satellite(satellite_label(number), time) if antennas else None
        if number in sends_third or (antenna and antenna.name.startswith("BEIDOU-3")):
            return True
        return number not in sends_second and number in renumbered_by(time)

    return frozenset(number for number, time in last_seen.items() if is_third(number, time))


def renumbered_by(time: float) -> frozenset[int]:
    """List the satellites that are known to have been renumbered by a GPS time."""
    past_days = [day for day in _PASSED_ON if time >= from_datetime(datetime(2026, 4, day, 12, tzinfo=UTC))]
    return frozenset(_BEIDOU + number for day in past_days for number in _PASSED_ON[day])


def is_of_earlier_satellite(antenna: Antenna, link: str) -> bool:
    """Tell whether a calibration is that of the BeiDou-2 satellite whose number this link's satellite has taken."""
    return antenna.name.startswith("BEIDOU-2") and family_of(link) == "C3"


def _by_signals(signals: Signals) -> tuple[set[int], set[int]]:
    """Find the BeiDou satellites whose signals show one receiver the third generation, and those of the second."""
    rows = np.flatnonzero((signals.satellite // 100 == SYSTEMS.index("C")) & signals.usable)
    satellite = signals.satellite[rows]
    band = signals.band[rows]

    is_b2b = (band == _B2_BAND) & np.isin(signals.mode[rows], _B2B_MODES)
    is_b2i = (band == _B2_BAND) & ~is_b2b
    third = set(np.unique(satellite[is_b2b | np.isin(band, _THIRD_GENERATION_BANDS)]).tolist())
    second = set(np.unique(satellite[is_b2i]).tolist())

    calls_b2b_b2i = any(number >= _FIRST_HIGH_NUMBER or number in third for number in second)
    return third, set() if calls_b2b_b2i else second
