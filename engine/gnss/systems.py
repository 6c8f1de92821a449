"""The satellite systems that TropNet uses, their carriers, and the numbers of their satellites."""

from dataclasses import dataclass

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


#: By RINEX system letter. Another CDMA system with Keplerian broadcast orbits needs only a row.
CONSTELLATIONS = {
    "G": Constellation("GPS", "12", (1575.42e6, 1227.60e6), ("CWPYLXS", "WPYDLXSC"), 3.986005e14),
    "E": Constellation("Galileo", "15", (1575.42e6, 1176.45e6), ("CXB", "QXI"), EARTH_GM),
}


def satellite_number(name: str) -> int:
    """`G05` as 5 and `E11` as 111: a hundred for each constellation before its own."""
    return 100 * list(CONSTELLATIONS).index(name[0]) + int(name[1:])


def satellite_label(number: int) -> str:
    return f"{list(CONSTELLATIONS)[number // 100]}{number % 100:02d}"
