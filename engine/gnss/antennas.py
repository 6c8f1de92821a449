"""Find each antenna's calibration, and turn it into a range correction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.gnss.calibrations import Antenna, Pattern, antenna_name
from engine.gnss.systems import CONSTELLATIONS

# Where a receiver antenna has no Galileo calibration, the nearest GPS frequency stands in.
_STAND_INS = {"E01": "G01", "E05": "G02"}


@dataclass
class Calibration:
    """What is known of one receiver antenna."""

    antenna: Antenna | None
    #: The fallback that was taken, in words; empty for a full calibration.
    fallback: str = ""
    #: The error in zenith delay that the fallback may bring. An unmodelled variation of a
    #: centimetre between horizon and zenith looks like that much delay; a radome, like a third.
    zenith_sigma_m: float = 0.0


class Antennas:
    """The calibrations of all ANTEX files of a run. An earlier file goes first."""

    def __init__(self, antennas: Sequence[Antenna] = ()) -> None:
        self._antennas = antennas
        # A type's mean calibration, having no serial number, goes before an individual one.
        self._by_name = {a.name: a for a in sorted(antennas, key=lambda a: bool(a.serial))[::-1]}

    def __len__(self) -> int:
        return len(self._antennas)

    def receiver(self, name: str) -> Calibration:
        name = antenna_name(name)
        spelled = " ".join(name.split())
        if name in self._by_name:
            return Calibration(self._by_name[name])
        if (bare := name[:16] + "NONE") in self._by_name:
            fallback = f"{spelled} is not in the ANTEX file, so its calibration without a radome is used"
            return Calibration(self._by_name[bare], fallback, 0.003)
        if not name:
            cause = "the header names no antenna"
        else:
            cause = f"{spelled} is not in the ANTEX file" if self._antennas else "there is no ANTEX file"
        return Calibration(None, f"{cause}, so the antenna is taken as a point", 0.010)

    def satellite(self, name: str, time: float) -> Antenna | None:
        own = (a for a in self._antennas if a.serial == name and a.valid[0] <= time <= a.valid[1])
        return next(own, None)


def patterns(antenna: Antenna | None, system: str) -> list[tuple[float, Pattern]]:
    """Both carriers' patterns with their ionosphere-free factors; none if either is uncalibrated."""
    known = antenna.patterns if antenna else {}
    constellation = CONSTELLATIONS[system]
    codes = [f"{system}0{band}" for band in constellation.bands]
    found = [known.get(code) or known.get(_STAND_INS.get(code, "")) for code in codes]
    pairs = [(f, pattern) for f, pattern in zip(constellation.ionosphere_free, found, strict=True) if pattern]
    return pairs if len(pairs) == 2 else []


def receiver_correction(antenna: Antenna | None, system: str, azimuth: Floats, elevation: Floats) -> Floats:
    """What to add to the range to the antenna's reference point."""
    flat = np.cos(elevation)
    north_east_up = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], -1)
    correction = np.zeros(len(azimuth))
    for factor, pattern in patterns(antenna, system):
        variation = pattern.variation(azimuth, np.pi / 2 - elevation)
        correction += factor * (variation - north_east_up @ pattern.offset_m)
    return correction


def satellite_correction(antenna: Antenna | None, system: str, toward: Floats) -> Floats:
    """What to add to the range from the centre of mass, for rays along `toward` in the body frame."""
    nadir = np.arccos(np.clip(toward[:, 2], -1, 1))
    azimuth = np.arctan2(toward[:, 0], toward[:, 1]) % (2 * np.pi)
    correction = np.zeros(len(toward))
    for factor, pattern in patterns(antenna, system):
        correction += factor * (pattern.variation(azimuth, nadir) - toward @ pattern.offset_m)
    return correction
