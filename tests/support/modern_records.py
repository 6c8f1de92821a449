"""Made-up navigation files of RINEX 4, with the modern messages."""

import numpy as np

from engine.geodesy.time import WEEK, to_calendar
from engine.gnss.broadcast import BEIDOU_BEHIND_S, ELEMENTS
from tests.support import rinex

HEADER = rinex.line("     4.02           NAVIGATION DATA     M", "RINEX VERSION / TYPE") + rinex.line(
    "", "END OF HEADER"
)
#: Ȧ in m/s and Δṅ₀ in rad/s², of the size that real records have.
RATES = (-0.012, 9e-14)


def record(orbits, row, message, rates=(0.0, 0.0), health=0, group_delay=0.0):
    """One of the legacy records in the layout of this message. The fields that nothing should read are not zero."""
    name = str(orbits.satellite[row])
    numbers = orbits.elements[row].tolist()
    time = orbits.clock_time[row] - BEIDOU_BEHIND_S * (name[0] == "C")
    sent = time % WEEK

    if message in ("LNAV", "D1"):
        numbers = [*numbers[:24], health, group_delay, 7, sent, 4]
    elif name[0] == "C":
        numbers = [*numbers[:20], rates[1], 3, sent, 1, -5, -1, -1]
        numbers += [15, health, 1, -5e-9] if message == "CNV3" else [1e-9, 2e-9, group_delay, -6e-9, 15, health, 1, 16]
        numbers += [sent] if message == "CNV3" else [sent, 0, 0, 16]
    else:
        numbers[ELEMENTS.index("toe")] = (sent + WEEK / 3) % WEEK  # the time of prediction
        numbers = [*numbers[:20], rates[1], -6, 2, -1, health, group_delay, 7, 1e-9, 2e-9, 3e-9, 4e-9]
        numbers += [1e-9, 2e-9, 0, 0] * (message == "CNV2") + [sent, time // WEEK]
    if message.startswith("CN"):
        numbers[ELEMENTS.index("issue")] = rates[0]

    fields = [f"{value:19.12e}" for value in np.array(numbers, float)]
    lines = [f"> EPH {name} {message}", f"{name} {to_calendar(time):%Y %m %d %H %M %S}{''.join(fields[:3])}"]
    lines += ["    " + "".join(fields[first : first + 4]) for first in range(3, len(fields), 4)]
    return "\n".join(lines) + "\n"
