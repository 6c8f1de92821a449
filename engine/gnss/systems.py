"""The satellite systems, their carriers, the pairs that those form, and the numbers of the satellites.

A *link* is one satellite as it is observed on one pair of carriers. On the first pair of its system it has the
satellite's own name, as `G05` for L1 and L2. On another pair the bands follow, as `E11:17` for E1 and E5b, and for
GLONASS the frequency channel does, as `R02:-4`. A BeiDou-3 satellite that has taken over a number of BeiDou-2 is
*renumbered*, and its links say so, as `C06/3` and `C06/3:15`. So the first three characters of a link are always its
satellite.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Ints
from engine.geodesy.constants import EARTH_GM, LIGHT_SPEED


@dataclass(frozen=True)
class Constellation:
    """A satellite system, and the two carriers that form its ionosphere-free combination."""

    name: str
    #: RINEX band digits of the two carriers.
    bands: str
    frequencies_hz: tuple[float, float]
    #: RINEX 3 tracking codes of each carrier, most wanted first. The first is the one that nearly
    #: every receiver has, so that satellite biases cancel between stations.
    tracking: tuple[str, str]
    #: The value of GM that its broadcast orbits are fitted with.
    broadcast_gm: float

    @property
    def wavelengths_m(self) -> tuple[float, float]:
        return LIGHT_SPEED / self.frequencies_hz[0], LIGHT_SPEED / self.frequencies_hz[1]

    @property
    def ionosphere_free(self) -> tuple[float, float]:
        """The factors on the two carriers, in metres, that cancel the first-order ionosphere."""
        f1, f2 = self.frequencies_hz
        return f1**2 / (f1**2 - f2**2), -(f2**2) / (f1**2 - f2**2)

    @property
    def ionosphere_per_cycle(self) -> tuple[float, float]:
        """The factors on the two phases, in cycles, that give the first carrier's ionospheric delay in metres."""
        first, second = self.wavelengths_m
        return first / ((second / first) ** 2 - 1), -second / ((second / first) ** 2 - 1)

    @property
    def wide_lane_m(self) -> float:
        return LIGHT_SPEED / (self.frequencies_hz[0] - self.frequencies_hz[1])

    @property
    def narrow_lane_m(self) -> float:
        return LIGHT_SPEED / (self.frequencies_hz[0] + self.frequencies_hz[1])


#: By RINEX letter, in the order of their satellites' numbers. Stored results rest on this order.
SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "C": "BeiDou", "R": "GLONASS", "J": "QZSS"}
SYSTEMS = "".join(SYSTEM_NAMES)
GLONASS_CHANNELS = range(-7, 7)

_GPS_GM = 3.986005e14
#: The value of GM that each system's broadcast orbits are fitted with, in m³/s².
BROADCAST_GM = {"G": _GPS_GM, "E": EARTH_GM, "C": EARTH_GM, "R": 3.9860044e14, "J": _GPS_GM}
#: From this number on, BeiDou's satellites are of the third generation, whose signals a receiver delays otherwise than
#: the second's. Below it they may be of either, and `engine.gnss.generations` tells which.
FIRST_BEIDOU_3 = 19
_RENUMBERED = "/3"


class Carrier(NamedTuple):
    name: str
    frequency_hz: float
    #: RINEX 3 tracking codes, most wanted first. RINEX aligns the phases of the others with that of `reference`.
    tracking: str
    reference: str
    #: What each frequency channel adds, for GLONASS.
    channel_step_hz: float = 0.0


#: By system letter and RINEX band digit (RINEX 3.05, section 5.1).
CARRIERS = {
    "G1": Carrier("L1", 1575.42e6, "CWPYLXS", "C"),
    "G2": Carrier("L2", 1227.60e6, "WPYDLXSC", "W"),
    "G5": Carrier("L5", 1176.45e6, "QXI", "I"),
    "E1": Carrier("E1", 1575.42e6, "CXB", "B"),
    "E5": Carrier("E5a", 1176.45e6, "QXI", "I"),
    "E7": Carrier("E5b", 1207.14e6, "QXI", "I"),
    "E8": Carrier("E5", 1191.795e6, "QXI", "I"),
    "E6": Carrier("E6", 1278.75e6, "CXB", "B"),
    "C2": Carrier("B1I", 1561.098e6, "IXQ", "I"),
    "C1": Carrier("B1C", 1575.42e6, "PXD", "D"),
    "C7": Carrier("B2I", 1207.14e6, "IXQDZP", "I"),
    "C5": Carrier("B2a", 1176.45e6, "PXD", "D"),
    "C6": Carrier("B3I", 1268.52e6, "IXQ", "I"),
    "C8": Carrier("B2", 1191.795e6, "PXD", "D"),
    "R1": Carrier("G1", 1602.0e6, "CP", "C", channel_step_hz=562.5e3),
    "R2": Carrier("G2", 1246.0e6, "PC", "C", channel_step_hz=437.5e3),
    "R3": Carrier("G3", 1202.025e6, "QXI", "I"),
    "J1": Carrier("L1", 1575.42e6, "CLXSE", "C"),
    "J2": Carrier("L2", 1227.60e6, "LXS", "S"),
    "J5": Carrier("L5", 1176.45e6, "QXI", "I"),
    "J6": Carrier("L6", 1278.75e6, "SLX", "S"),
}


def frequency_hz(system: str, band: str, channel: int = 0) -> float:
    carrier = CARRIERS[system + band]
    return carrier.frequency_hz + channel * carrier.channel_step_hz


class Pair(NamedTuple):
    """Two carriers of one family of satellites. A receiver has a clock of its own for each pair."""

    #: The system's letter, with a 3 for BeiDou's third generation.
    family: str
    bands: str
    channel: int = 0

    @property
    def system(self) -> str:
        return self.family[0]

    @property
    def carriers(self) -> Constellation:
        """The frequencies, and the combinations that they form."""
        first, second = (self.system + band for band in self.bands)
        first_hz, second_hz = (frequency_hz(self.system, band, self.channel) for band in self.bands)
        return Constellation(
            name=SYSTEM_NAMES[self.system],
            bands=self.bands,
            frequencies_hz=(first_hz, second_hz),
            tracking=(CARRIERS[first].tracking, CARRIERS[second].tracking),
            broadcast_gm=BROADCAST_GM[self.system],
        )

    def __str__(self) -> str:
        """Name it for users, as in `Galileo E1/E5b`."""
        generation = {"C": "-2", "C3": "-3"}.get(self.family, "")
        names = "/".join(CARRIERS[self.system + band].name for band in self.bands)
        return f"{SYSTEM_NAMES[self.system]}{generation} {names}"


#: Each family's pairs of bands, most wanted first. The first is the one that precise clocks refer to.
FAMILY_BANDS = {
    "G": ("12", "15"),
    "E": ("15", "17", "18", "16"),
    "C": ("26", "27", "25", "15", "16"),
    "C3": ("26", "15", "25", "27", "16", "17"),
    "R": ("12",),
    "J": ("12", "15"),
}

#: All pairs. The first of each family come first, and so GPS L1/L2 is 0 and Galileo E1/E5a is 1.
PAIRS = (
    *(Pair(family, bands[0]) for family, bands in FAMILY_BANDS.items()),
    *(Pair(family, other) for family, bands in FAMILY_BANDS.items() for other in bands[1:]),
    *(Pair("R", "12", channel) for channel in GLONASS_CHANNELS if channel),
)

#: GPS and Galileo on their first pairs: what `Observations` holds as it is read. `carriers_of` serves every link.
CONSTELLATIONS = {pair.system: pair.carriers for pair in PAIRS[:2]}


def family_of(satellite: str) -> str:
    """Find the family of a satellite, or of a link to it."""
    has_high_number = satellite[0] == "C" and int(satellite[1:3] or 0) >= FIRST_BEIDOU_3
    return "C3" if has_high_number or _RENUMBERED in satellite else satellite[0]


def link_name(satellite: str, bands: str, channel: int = 0) -> str:
    if satellite[0] == "R":
        return f"{satellite}:{channel:+d}"
    is_first = bands == FAMILY_BANDS[family_of(satellite)][0]
    return satellite if is_first else f"{satellite}:{bands}"


@cache
def pair_of(link: str) -> Pair:
    """Find a link's carrier pair. A system's letter alone stands for its first pair."""
    satellite, _, suffix = link.partition(":")
    family = family_of(satellite)
    first_bands = FAMILY_BANDS[family][0]
    if family == "R":
        return Pair(family, first_bands, channel=int(suffix or 0))
    return Pair(family, suffix or first_bands)


@cache
def carriers_of(link: str) -> Constellation:
    return pair_of(link).carriers


def satellites_of(links: Iterable[str]) -> list[str]:
    return [link[:3] for link in links]


def satellite_number(name: str) -> int:
    """`G05` as 5 and `E11` as 111: a hundred for each system before its own."""
    return 100 * SYSTEMS.index(name[0]) + int(name[1:3])


def satellite_label(number: int) -> str:
    return f"{SYSTEMS[number // 100]}{number % 100:02d}"


def first_link(number: int, renumbered: Collection[int]) -> str:
    """Name the link to a satellite on its first pair. `renumbered` has the numbers of the renumbered satellites."""
    label = satellite_label(number)
    return label + _RENUMBERED if number in renumbered else label


#: The families of satellites. A receiver has a clock for each, and a *clock group* is a place in this list.
FAMILIES = (*SYSTEMS, "C3")
CLOCK_GROUPS = len(FAMILIES)


def clock_group(satellite: Ints, renumbered: Collection[int] = ()) -> Ints:
    """Number the receiver clock that each satellite is on: one for each system, and another for BeiDou-3."""
    system = satellite // 100
    has_high_number = (system == SYSTEMS.index("C")) & (satellite % 100 >= FIRST_BEIDOU_3)
    is_beidou_3 = has_high_number | np.isin(satellite, list(renumbered))
    return np.where(is_beidou_3, FAMILIES.index("C3"), system)


def link_clock_groups(links: Iterable[str]) -> Ints:
    """Give the clock group of each link."""
    return np.array([FAMILIES.index(family_of(link)) for link in links], np.int8)
