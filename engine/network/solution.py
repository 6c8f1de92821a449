"""What the network adjustment hands on: misclosures to predict from, and each station's results."""

from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Columns, Floats, Ints, labels
from engine.network.ppp import PppSolution


@dataclass
class Misclosures(Columns):
    """Fixed phase less range, tides, antennas and the a-priori delay, in order of time.

    Each still holds an arbitrary receiver and satellite clock, so only double differences mean anything.
    """

    time: Floats
    station: Ints
    #: The constellation's place in CONSTELLATIONS times 100, plus the satellite's number.
    satellite: Ints
    azimuth: Floats
    elevation: Floats
    value_m: Floats
    #: What the station's own zenith delay and gradients leave of it: noise and multipath.
    residual_m: Floats
    #: The first carrier's ionospheric delay on the same integers, with an offset for each clock too.
    ionosphere_m: Floats

    def without_large_clocks(self) -> "Misclosures":
        """The same double differences, with the values brought from metres to centimetres."""
        value = self.value_m.copy()
        clocks = labels(self.time, self.station, self.satellite // 100), labels(self.time, self.satellite)
        for clock in clocks * 10:
            value -= (np.bincount(clock, value) / np.bincount(clock))[clock]
        return replace(self, value_m=value)


@dataclass
class StationSolution:
    """One station over one window of time."""

    name: str
    #: The marker, and the antenna's reference point, to which the delays refer.
    position: Floats
    antenna_position: Floats
    ppp: PppSolution | None
    #: At `times`: delay beyond the a-priori model, good only against the other stations' unless
    #: there is a point solution; and the east and north gradients. NaN where nothing was observed.
    times: Floats
    zenith_m: Floats
    gradient_m: Floats
    gradient_sigma_m: Floats
    #: Rays above the mask: those that were in view, those observed, and those on fixed integers.
    in_view: int
    observed: int
    fixed: int
    slips: int
    #: The antenna's fallback in words, and the error in zenith delay that it may bring.
    antenna_fallback: str
    antenna_sigma_m: float
    #: Estimated less given coordinates (east, north, up), after the shift that all stations share.
    shift_from_known_m: Floats | None = None


@dataclass
class NetworkSolution:
    stations: list[StationSolution]
    misclosures: Misclosures
    #: Arcs that failed the 4σ test.
    rejected: int
