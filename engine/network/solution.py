"""What the network adjustment hands on: misclosures to predict from, and each station's results."""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.core.arrays import Columns, Floats, Ints, Texts, labels
from engine.gnss.observations import Setup
from engine.gnss.systems import clock_group
from engine.station.ppp import PppSolution

#: The receivers' and the satellites' means are taken off in turn. This many passes leave centimetres.
_CLOCK_PASSES = 10


@dataclass
class Misclosures(Columns):
    """Fixed phase less range, tides, antennas and the a-priori delay, in order of time.

    Each still holds an arbitrary receiver and satellite clock, so only double differences mean anything.
    """

    time: Floats
    station: Ints
    #: The system's place in SYSTEMS times 100, plus the satellite's number.
    satellite: Ints
    azimuth: Floats
    elevation: Floats
    #: The ionosphere-free misclosure.
    value_m: Floats
    #: What the station's zenith delay and gradients leave of it: noise and multipath.
    residual_m: Floats
    #: The ionospheric delay on L1, E1 or B1I on the same integers, with an offset for each clock too.
    ionosphere_m: Floats
    #: The ray's noise in excess of the best system's.
    excess_sigma_m: Floats = field(default_factory=lambda: np.zeros(0))
    #: Which of a receiver's clocks the ray is on. If it is left out, the satellite's number decides.
    clock_group: Ints = field(default_factory=lambda: np.zeros(0, np.int8))

    def __post_init__(self) -> None:
        if not self.excess_sigma_m.size:
            self.excess_sigma_m = np.zeros(len(self.time))
        if not self.clock_group.size:
            self.clock_group = clock_group(self.satellite).astype(np.int8)

    def without_large_clocks(self) -> "Misclosures":
        """Take most of the clocks off the values, which leaves centimetres. The double differences stay the same."""
        receiver_clock = labels(self.time, self.station, self.clock_group)
        satellite_clock = labels(self.time, self.satellite)

        value_m = self.value_m.copy()
        for _ in range(_CLOCK_PASSES):
            for clock in (receiver_clock, satellite_clock):
                mean_m = np.bincount(clock, value_m) / np.bincount(clock)
                value_m -= mean_m[clock]
        return replace(self, value_m=value_m)


@dataclass
class Residuals(Columns):
    """The phase residual of every ray that enters a double difference, fixed or float."""

    station: Ints
    #: The system's letter.
    system: Texts
    azimuth: Floats
    elevation: Floats
    residual_m: Floats


@dataclass
class SystemUse:
    """How much one station observed and fixed of one satellite system."""

    #: The pairs of carriers, such as `Galileo E1/E5b`.
    pairs: list[str]
    #: Rays above the mask: those observed, and those on fixed integers.
    observed: int
    fixed: int


@dataclass
class StationSolution:
    """One station's coordinates, delays and counts from one session."""

    name: str
    #: The marker, and the antenna's reference point, to which the delays refer.
    position: Floats
    antenna_position: Floats
    ppp: PppSolution | None
    #: At `times`: delay beyond the a-priori model, good only against the other stations' unless
    #: there is a PPP solution; and the east and north gradients. NaN where nothing was observed.
    times: Floats
    zenith_m: Floats
    gradient_m: Floats
    gradient_sigma_m: Floats
    #: Rays above the mask: those that were in view, those observed, and those on fixed integers. GLONASS cannot be
    #: fixed, and counts only at a station that has nothing else.
    in_view: int
    observed: int
    fixed: int
    #: Cycle slips, repaired or not.
    slips: int
    #: The antenna's fallback in words, and the error in zenith delay that it may bring.
    antenna_fallback: str
    antenna_sigma_m: float
    #: Estimated less known coordinates (east, north, up), after the shift that all stations share.
    shift_from_known_m: Floats | None = None
    #: The realistic error of `position` against the other stations' (east, north, up), which the misclosures hold
    #: too. None for a station in no double difference.
    position_sigma_m: Floats | None = None
    #: Whether its coordinates from an earlier session took part.
    used_earlier: bool = False
    #: By the system's letter.
    by_system: dict[str, SystemUse] = field(default_factory=dict)
    #: The RMS of the code multipath on the two carriers, MP1 and MP2. None in results that did not measure it.
    multipath_m: Floats | None = None
    #: The marker and its sigma from this session's data alone, where known or earlier coordinates then took part in
    #: `position`. Else None.
    free_position: Floats | None = None
    free_position_sigma_m: Floats | None = None
    #: The receivers and antennas that it had in the session, in order of time. Empty in results that kept none.
    setups: list[Setup] = field(default_factory=list)
    #: The reference frame of its positions, as the orbits name it; empty if they name none. None in older results.
    frame: str | None = None


@dataclass
class NetworkSolution:
    """The solution of one session. `misclosures.station` indexes `stations`."""

    stations: list[StationSolution]
    misclosures: Misclosures
    #: Arcs that failed the 4σ test.
    rejected: int
    residuals: Residuals | None = None
