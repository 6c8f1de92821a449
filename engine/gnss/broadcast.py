"""Satellite positions and clocks from broadcast ephemerides (IS-GPS-200, table 20-IV)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Texts, nearest
from engine.geodesy.constants import EARTH_ROTATION
from engine.geodesy.time import HOUR, WEEK
from engine.gnss.orbits import STENCIL_S, States
from engine.gnss.systems import CONSTELLATIONS

#: A record is fitted over two hours each way; by four its error has grown to tens of metres.
VALID_S = 2.5 * HOUR
#: The numbers of a GPS or Galileo record, in the order of RINEX.
ELEMENTS = (
    "af0", "af1", "af2",
    "issue", "crs", "delta_n", "m0",
    "cuc", "e", "cus", "sqrt_a",
    "toe", "cic", "omega0", "cis",
    "i0", "crc", "omega", "omega_dot",
    "i_dot", "source", "week", "spare",
    "accuracy", "health",
)  # fmt: skip


@dataclass
class BroadcastOrbits(Columns):
    """Ephemeris records. They describe the antenna's phase centre, not the centre of mass."""

    satellite: Texts
    clock_time: Floats
    elements: Floats  # (records, len(ELEMENTS))

    def unhealthy(self, times: Floats, satellites: Sequence[str]) -> Bools:
        """Where the current record, the nearest in time, forbids a satellite's use; shape (times, satellites).

        A healthy record from before a manoeuvre or after it says nothing of the hours between.
        """
        flagged = self.elements[:, ELEMENTS.index("health")] != 0
        unhealthy = np.zeros((len(times), len(satellites)), bool)
        for column, name in enumerate(satellites):
            own = self.satellite == name
            if not (own & flagged).any():
                continue

            # Of several records for one time, as files of several receivers have, one warning is enough.
            issued = np.unique(self.clock_time[own])
            current = issued[nearest(issued, times)]
            is_flagged = np.isin(current, self.clock_time[own & flagged])
            unhealthy[:, column] = is_flagged & (abs(times - current) <= VALID_S)
        return unhealthy

    def states(self, times: Floats, satellites: Sequence[str]) -> States:
        """NaN where a satellite has no record near enough, or is unhealthy."""
        positions = np.full((3, len(times), len(satellites), 3), np.nan)
        clock_s = np.full(positions.shape[1:3], np.nan)
        healthy = self.elements[:, ELEMENTS.index("health")] == 0
        forbidden = self.unhealthy(times, satellites)
        for column, name in enumerate(satellites):
            own = self[healthy & (self.satellite == name)]
            if not len(own):
                continue
            own = own[np.argsort(own.clock_time, kind="stable")]
            chosen = own[nearest(own.clock_time, times)]
            valid = (abs(times - chosen.clock_time) <= VALID_S) & ~forbidden[:, column]
            record = dict(zip(ELEMENTS, chosen.elements[valid].T, strict=True))
            age_s = (times - chosen.clock_time)[valid]
            clock_s[valid, column] = record["af0"] + age_s * (record["af1"] + age_s * record["af2"])
            since_toe = (times[valid] - record["toe"] + WEEK / 2) % WEEK - WEEK / 2
            gm = CONSTELLATIONS[name[0]].broadcast_gm
            positions[:, valid, column] = _position(record, since_toe + STENCIL_S[:, None], gm)
        return States.from_stencil(positions, clock_s)


def _position(record: dict[str, Floats], since_toe: Floats, gm: float) -> Floats:
    axis, e = record["sqrt_a"] ** 2, record["e"]
    mean = record["m0"] + (np.sqrt(gm / axis**3) + record["delta_n"]) * since_toe
    eccentric = mean
    for _ in range(5):  # Newton's method; enough for Galileo's two eccentric orbits too
        eccentric = eccentric - (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    along = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e) + record["omega"]
    sin2, cos2 = np.sin(2 * along), np.cos(2 * along)
    along = along + record["cus"] * sin2 + record["cuc"] * cos2
    radius = axis * (1 - e * np.cos(eccentric)) + record["crs"] * sin2 + record["crc"] * cos2
    tilt = record["i0"] + record["i_dot"] * since_toe + record["cis"] * sin2 + record["cic"] * cos2
    node = record["omega0"] + record["omega_dot"] * since_toe - EARTH_ROTATION * (since_toe + record["toe"])
    x, y = radius * np.cos(along), radius * np.sin(along)
    return np.stack(
        [
            x * np.cos(node) - y * np.cos(tilt) * np.sin(node),
            x * np.sin(node) + y * np.cos(tilt) * np.cos(node),
            y * np.sin(tilt),
        ],
        axis=-1,
    )
