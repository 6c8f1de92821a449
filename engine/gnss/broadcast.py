"""Satellite positions and clocks from broadcast ephemerides.

GPS, Galileo, BeiDou and QZSS send Keplerian elements (IS-GPS-200, table 20-IV). GLONASS sends a state vector, which
`engine.gnss.glonass` integrates. The modern messages of GPS, QZSS and BeiDou add the rates of the semi-major axis and
of the mean motion (IS-GPS-200, table 30-II):

    A(t) = A₀ + Ȧ t        n(t) = √(GM / A₀³) + Δn₀ + Δṅ₀ t / 2
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, Texts, nearest
from engine.geodesy.constants import EARTH_ROTATION
from engine.geodesy.time import HOUR, WEEK
from engine.gnss import glonass
from engine.gnss.orbits import STENCIL_S, States
from engine.gnss.systems import BROADCAST_GM, carriers_of

#: A record is fitted over two hours each way; by four its error has grown to tens of metres.
VALID_S = 2.5 * HOUR
#: The numbers of a Keplerian record, in the order of RINEX.
ELEMENTS = (
    "af0", "af1", "af2",
    "issue", "crs", "delta_n", "m0",
    "cuc", "e", "cus", "sqrt_a",
    "toe", "cic", "omega0", "cis",
    "i0", "crc", "omega", "omega_dot",
    "i_dot", "source", "week", "spare",
    "accuracy", "health",
)  # fmt: skip
#: The numbers that follow them. For BeiDou the first two are TGD1 and TGD2.
TRAILING = ("group_delay", "clock_issue", "sent", "fit")
#: The modern messages as RINEX 4 names them, the preferred first. A legacy message goes before them all.
MODERN_MESSAGES = ("CNAV", "CNV1", "CNV2", "CNV3")
#: Legacy records come at least every two hours, so one of this age is as current as they get.
_CURRENT_S = HOUR

#: BeiDou time is this far behind GPS time, and its weeks are counted from this GPS week.
BEIDOU_BEHIND_S = 14.0
BEIDOU_FIRST_WEEK = 1356
_BEIDOU_EARTH_ROTATION = 7.292115e-5
#: The elements of BeiDou's geostationary satellites refer to a plane that is tilted by this against the equator.
GEOSTATIONARY_TILT = np.radians(5.0)
#: No other orbit of BeiDou has an inclination under this.
_GEOSTATIONARY_INCLINATION = np.radians(20.0)
#: QZSS flags whichever of L1 C/A and L1 C/B it does not send. These are the other bits of its health.
_QZSS_HEALTH_BITS = 0b101110
#: The health in GPS's CNAV has bits for L1, L2 and L5. The last is set on healthy satellites, as L5 is pre-operational.
_GPS_CNAV_HEALTH_BITS = 0b110


@dataclass
class BroadcastOrbits(Columns):
    """Ephemeris records. They describe the antenna's phase centre, not the centre of mass."""

    satellite: Texts
    #: In GPS time. The elements `toe` and `week` are in the system's own.
    clock_time: Floats
    #: Shape (records, len(ELEMENTS)). A GLONASS record starts with `glonass.ELEMENTS`, and has its `health` last too.
    elements: Floats
    #: Shape (records, len(TRAILING)); zeros where they are not known.
    trailing: Floats = field(default_factory=lambda: np.zeros((0, len(TRAILING))))
    #: One of `MODERN_MESSAGES`; empty for a legacy record. A modern BeiDou record's `group_delay` is that of B1C.
    message: Texts = field(default_factory=lambda: np.zeros(0, "U4"))
    #: Ȧ in m/s and Δṅ₀ in rad/s², shape (records, 2); zeros for a legacy record.
    rates: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def __post_init__(self) -> None:
        if len(self.trailing) != len(self.satellite):
            self.trailing = np.zeros((len(self.satellite), len(TRAILING)))
        if len(self.message) != len(self.satellite):
            self.message = np.zeros(len(self.satellite), "U4")
        if len(self.rates) != len(self.satellite):
            self.rates = np.zeros((len(self.satellite), 2))

    def legacy(self) -> "BroadcastOrbits":
        """Select the records that RINEX 3 and RTCM 3 can hold."""
        return self[self.message == ""]

    def _flagged(self) -> Bools:
        """Flag the records that call their satellite unhealthy."""
        health = self.elements[:, ELEMENTS.index("health")]
        is_qzss_legacy = np.strings.startswith(self.satellite, "J") & (self.message == "")
        is_gps_cnav = np.strings.startswith(self.satellite, "G") & (self.message == "CNAV")

        bits = health.astype(np.int64)
        masked = [bits & _QZSS_HEALTH_BITS, bits & _GPS_CNAV_HEALTH_BITS]
        return np.select([is_qzss_legacy, is_gps_cnav], masked, health) != 0

    def unhealthy(self, times: Floats, satellites: Sequence[str]) -> Bools:
        """Flag where the current record, the nearest in time, forbids a satellite's use; shape (times, satellites).

        A healthy record from before a manoeuvre or after it says nothing of the hours between.
        """
        unhealthy = np.zeros((len(times), len(satellites)), bool)
        flagged_satellites = set(self.satellite[self._flagged()].tolist())
        for column, name in enumerate(satellites):
            if name in flagged_satellites:
                for records, rows in self[self.satellite == name]._by_message(times):
                    unhealthy[rows, column] = records._forbids(times[rows])
        return unhealthy

    def _forbids(self, times: Floats) -> Bools:
        """Flag the times at which the current record is unhealthy. The records are one satellite's."""
        # Of several records for one time, as files of several receivers have, one warning is enough.
        issued = np.unique(self.clock_time)
        current = issued[nearest(issued, times)]
        is_flagged = np.isin(current, self.clock_time[self._flagged()])
        return is_flagged & (abs(times - current) <= VALID_S)

    def _by_message(self, times: Floats) -> list[tuple["BroadcastOrbits", Ints]]:
        """Split one satellite's records by their message, each part with the indices of the times that it serves.

        A time takes the most preferred message that has a current record, and else the one with the nearest record.
        """
        if not (self.message != "").any():
            return [(self, np.arange(len(times)))]

        parts = [part for message in ("", *MODERN_MESSAGES) if (part := self[self.message == message])]
        issued = [np.unique(part.clock_time) for part in parts]
        age_s = np.array([abs(times - epochs[nearest(epochs, times)]) for epochs in issued])  # (parts, times)
        chosen = np.maximum(age_s, _CURRENT_S).argmin(axis=0)
        return [(part, np.flatnonzero(chosen == number)) for number, part in enumerate(parts)]

    def states(self, times: Floats, satellites: Sequence[str]) -> States:
        """Compute the satellites' states; NaN where a satellite has no record near enough, or is unhealthy."""
        positions = np.full((3, len(times), len(satellites), 3), np.nan)
        clock_s = np.full(positions.shape[1:3], np.nan)
        forbidden = self.unhealthy(times, satellites)

        for column, name in enumerate(satellites):
            of_satellite = self[self.satellite == name]
            if name[0] == "C":
                of_satellite = _with_b1_delays(of_satellite)

            for part, rows in of_satellite._by_message(times):
                records = part[~part._flagged()]
                if not len(records):
                    continue

                # The nearest record in time.
                records = records[np.argsort(records.clock_time, kind="stable")]
                chosen = records[nearest(records.clock_time, times[rows])]
                valid_s = glonass.VALID_S if name[0] == "R" else VALID_S
                is_valid = (abs(times[rows] - chosen.clock_time) <= valid_s) & ~forbidden[rows, column]
                chosen = chosen[is_valid]
                valid = rows[is_valid]

                if name[0] == "R":
                    found = glonass.positions_and_clock(chosen.elements, times[valid] - chosen.clock_time)
                else:
                    found = _keplerian(name[0], chosen, times[valid])
                positions[:, valid, column], clock_s[valid, column] = found
        return States.from_stencil(positions, clock_s)


def _with_b1_delays(records: BroadcastOrbits) -> BroadcastOrbits:
    """Give one BeiDou satellite's modern records the group delay of B1I, which only its legacy ones state.

    All messages refer the clock to B3I. Without a legacy record, the delay of B1C stands in, 14 MHz away. CNV3 has
    neither, and alone it keeps the clock of B3I: a constant of the satellite, which cancels between stations.
    """
    is_modern = records.message != ""
    stating = records.legacy() or records[np.isin(records.message, ["CNV1", "CNV2"])]
    if not (is_modern.any() and stating):
        return records

    stating = stating[np.argsort(stating.clock_time, kind="stable")]
    nearest_rows = nearest(stating.clock_time, records.clock_time[is_modern])
    column = TRAILING.index("group_delay")
    trailing = records.trailing.copy()
    trailing[is_modern, column] = stating.trailing[nearest_rows, column]
    return replace(records, trailing=trailing)


def _keplerian(system: str, records: BroadcastOrbits, times: Floats) -> tuple[Floats, Floats]:
    """Evaluate one record for each time: the positions at the stencil's times, shape (3, times, 3), and the clock."""
    record = dict(zip(ELEMENTS, records.elements.T, strict=True))
    record["a_dot"], record["delta_n_dot"] = records.rates.T
    age_s = times - records.clock_time
    clock_s = record["af0"] + age_s * (record["af1"] + age_s * record["af2"])

    own_times = times - BEIDOU_BEHIND_S if system == "C" else times
    since_toe = (own_times - record["toe"] + WEEK / 2) % WEEK - WEEK / 2
    since_toe = since_toe + STENCIL_S[:, None]
    gm = BROADCAST_GM[system]
    if system != "C":
        return _position(record, since_toe, gm, turn=EARTH_ROTATION * (since_toe + record["toe"])), clock_s

    # BeiDou's clock is that of B3I. The group delay of B1I makes it that of their ionosphere-free combination.
    first_factor, _ = carriers_of("C").ionosphere_free
    clock_s = clock_s - first_factor * records.trailing[:, TRAILING.index("group_delay")]

    # A geostationary orbit is computed in the frame of its `toe`, tilted back, and only then turned with the Earth.
    is_geostationary = record["i0"] < _GEOSTATIONARY_INCLINATION
    turn_since_toe = _BEIDOU_EARTH_ROTATION * since_toe
    turn = _BEIDOU_EARTH_ROTATION * record["toe"] + np.where(is_geostationary, 0.0, turn_since_toe)
    position = _position(record, since_toe, gm, turn)
    return np.where(is_geostationary[:, None], _from_tilted_frame(position, turn_since_toe), position), clock_s


def _from_tilted_frame(position: Floats, turn: Floats) -> Floats:
    """R₃(turn) R₁(−5°) r."""
    x, y, z = np.moveaxis(position, -1, 0)
    level_y = y * np.cos(GEOSTATIONARY_TILT) - z * np.sin(GEOSTATIONARY_TILT)
    level_z = y * np.sin(GEOSTATIONARY_TILT) + z * np.cos(GEOSTATIONARY_TILT)

    turned_x = x * np.cos(turn) + level_y * np.sin(turn)
    turned_y = level_y * np.cos(turn) - x * np.sin(turn)
    return np.stack([turned_x, turned_y, level_z], axis=-1)


def _position(record: dict[str, Floats], since_toe: Floats, gm: float, turn: Floats) -> Floats:
    """Compute the position in the frame that has turned with the Earth by `turn` since the start of the week."""
    axis, e = record["sqrt_a"] ** 2, record["e"]
    motion = np.sqrt(gm / axis**3) + record["delta_n"] + record["delta_n_dot"] * since_toe / 2
    mean = record["m0"] + motion * since_toe
    axis = axis + record["a_dot"] * since_toe
    eccentric = mean
    for _ in range(5):  # Newton's method; enough for Galileo's two eccentric orbits too
        eccentric = eccentric - (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    along = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e) + record["omega"]
    sin2, cos2 = np.sin(2 * along), np.cos(2 * along)
    along = along + record["cus"] * sin2 + record["cuc"] * cos2
    radius = axis * (1 - e * np.cos(eccentric)) + record["crs"] * sin2 + record["crc"] * cos2
    tilt = record["i0"] + record["i_dot"] * since_toe + record["cis"] * sin2 + record["cic"] * cos2
    node = record["omega0"] + record["omega_dot"] * since_toe - turn
    x, y = radius * np.cos(along), radius * np.sin(along)
    return np.stack(
        [
            x * np.cos(node) - y * np.cos(tilt) * np.sin(node),
            x * np.sin(node) + y * np.cos(tilt) * np.cos(node),
            y * np.sin(tilt),
        ],
        axis=-1,
    )
