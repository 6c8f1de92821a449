"""Find each antenna's calibration, and turn it into a range correction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.time import DAY
from engine.gnss.antenna_models import models_of_files
from engine.gnss.calibrations import Antenna, Pattern, antenna_name
from engine.gnss.systems import CARRIERS, carriers_of

#: A calibration stands in for a carrier this near, and so only within the upper or within the lower L band.
_STAND_IN_HZ = 110e6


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
    """The calibrations of all ANTEX files of a run.

    The files' order plays no part. Where two calibrate the same antenna, the newer file is believed: the one whose
    satellites are the more recent. But if one is of the `model` that the orbits were made with, files of other models
    give only what that one lacks.
    """

    def __init__(self, antennas: Sequence[Antenna] = (), model: str = "") -> None:
        self._given = antennas
        self._model = model
        if model:
            antennas = _preferring(model, antennas)

        # A file is as new as its latest satellite, and then as the release that its entries name.
        newness: dict[str, tuple[float, str]] = {}
        for antenna in antennas:
            since = antenna.valid[0] if antenna.is_satellite else -np.inf
            latest, release = newness.get(antenna.file, (-np.inf, ""))
            newness[antenna.file] = (max(latest, since), max(release, antenna.release))

        self._antennas = sorted(antennas, key=lambda antenna: (newness[antenna.file], antenna.file), reverse=True)
        self._by_name: dict[str, list[Antenna]] = {}
        for antenna in self._antennas:
            self._by_name.setdefault(self._key(antenna), []).append(antenna)

    def __len__(self) -> int:
        return len(self._antennas)

    def with_more(self, more: Sequence[Antenna]) -> "Antennas":
        """Add the calibrations of the antennas that these lack. Those that a network was solved with stay in force."""
        lacking = [antenna for antenna in more if self._key(antenna) not in self._by_name]
        return Antennas([*self._given, *lacking], self._model) if lacking else self

    def for_model(self, model: str) -> "Antennas":
        """Choose anew among the same files, for orbits that were made with this model."""
        return self if model == self._model else Antennas(self._given, model)

    @staticmethod
    def _key(antenna: Antenna) -> str:
        return antenna.serial if antenna.is_satellite else antenna.name

    def receiver(self, name: str, serial: str = "") -> Calibration:
        """Find an antenna's calibration: by its serial number, else by its type, else the nearest fallback."""
        name = antenna_name(name)
        spelled = " ".join(name.split())

        if exact := self._individual_or_mean(name, serial):
            return Calibration(exact)

        # Antennas of one type differ from each other by a millimetre or two.
        if others := self._by_name.get(name):
            fallback = f"{spelled} has only the calibration of another serial number, {others[0].serial}, which is used"
            return Calibration(others[0], fallback, 0.002)

        bare_name = name[:16] + "NONE"
        if bare_name in self._by_name:
            bare = self._individual_or_mean(bare_name, serial) or self._by_name[bare_name][0]
            fallback = f"{spelled} is not in the ANTEX file, so its calibration without a radome is used"
            return Calibration(bare, fallback, 0.003)

        if not name:
            cause = "the header names no antenna"
        elif self._antennas:
            cause = f"{spelled} is not in the ANTEX file"
        else:
            cause = "there is no ANTEX file"
        return Calibration(None, f"{cause}, so the antenna is taken as a point", 0.010)

    def _individual_or_mean(self, name: str, serial: str) -> Antenna | None:
        entries = self._by_name.get(name, [])
        individual = [entry for entry in entries if entry.serial and _is_same_serial(entry.serial, serial)]
        means = [entry for entry in entries if not entry.serial]
        return next(iter(individual + means), None)

    def satellite(self, name: str, time: float) -> Antenna | None:
        """Find the entry of the spacecraft that had this number at that time.

        An old file leaves its entries open, not knowing that the number would pass to another spacecraft. So the
        entry that began last is the one, and the newest file that has it says when it ended.
        """
        begun = [entry for entry in self._by_name.get(name, []) if entry.valid[0] <= time]
        latest = max(begun, key=lambda entry: entry.valid[0], default=None)
        return latest if latest and time <= latest.valid[1] else None


def _preferring(model: str, antennas: Sequence[Antenna]) -> Sequence[Antenna]:
    """Drop the entries of other models for the antennas that this model has.

    A spacecraft that took over a number after the model's last entry for that number is another antenna.
    """
    models = models_of_files(antennas)
    last_start: dict[tuple[str, str], float] = {}

    def identity(antenna: Antenna) -> tuple[str, str]:
        return "" if antenna.is_satellite else antenna.name, antenna.serial

    for antenna in antennas:
        if models.get(antenna.file) == model:
            start = antenna.valid[0] if antenna.is_satellite else np.inf
            last_start[identity(antenna)] = max(start, last_start.get(identity(antenna), -np.inf))

    return [
        antenna
        for antenna in antennas
        if models.get(antenna.file, "") in (model, "")
        or identity(antenna) not in last_start
        or antenna.valid[0] > last_start[identity(antenna)] + DAY
    ]


def _is_same_serial(calibrated: str, stated: str) -> bool:
    """Compare serial numbers. Calibration files drop leading zeros, and some keep only the last five characters."""
    calibrated, stated = (re.sub(r"[\W_]", "", serial).upper() for serial in (calibrated, stated))
    if not stated:
        return False
    return calibrated.lstrip("0") == stated.lstrip("0") or (len(calibrated) == 5 and stated.endswith(calibrated))


def carrier_pattern(antenna: Antenna | None, system: str, band: str) -> Pattern | None:
    """Find one carrier's pattern. Where the antenna has none for it, that of the nearest frequency stands in."""
    known = antenna.patterns if antenna else {}
    if exact := known.get(f"{system}0{band}"):
        return exact

    wanted_hz = CARRIERS[system + band].frequency_hz
    apart_hz = {
        code: abs(CARRIERS[code[0] + code[2]].frequency_hz - wanted_hz)
        for code in known
        if code[0] + code[2] in CARRIERS
    }
    near = [code for code in apart_hz if apart_hz[code] < _STAND_IN_HZ]
    return known[min(near, key=apart_hz.__getitem__)] if near else None


def patterns(antenna: Antenna | None, system: str) -> list[tuple[float, Pattern]]:
    """Find both carriers' patterns with their ionosphere-free factors; none if either is uncalibrated.

    `system` is a link, or a system's letter for its first pair. The two corrections below take the same.
    """
    carriers = carriers_of(system)
    found = [carrier_pattern(antenna, system[0], band) for band in carriers.bands]
    pairs = [(factor, pattern) for factor, pattern in zip(carriers.ionosphere_free, found, strict=True) if pattern]
    return pairs if len(pairs) == 2 else []


def _ionosphere_free_parts(antenna: Antenna | None, system: str) -> list[Pattern]:
    """Give the patterns whose sum is the ionosphere-free one. That is a single one if the carriers share a grid."""
    parts = [
        replace(pattern, offset_m=factor * pattern.offset_m, variation_m=factor * pattern.variation_m)
        for factor, pattern in patterns(antenna, system)
    ]
    grids = {(part.variation_m.shape, part.first_angle, part.angle_step) for part in parts}
    if len(grids) != 1:
        return parts

    first, second = parts
    offset_m = first.offset_m + second.offset_m
    return [replace(first, offset_m=offset_m, variation_m=first.variation_m + second.variation_m)]


def receiver_pattern_m(pattern: Pattern, azimuth: Floats, elevation: Floats) -> Floats:
    """PCV − e · PCO on one carrier, with e the direction to the satellite."""
    flat = np.cos(elevation)
    north_east_up = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], -1)
    return pattern.variation(azimuth, np.pi / 2 - elevation) - north_east_up @ pattern.offset_m


def receiver_correction(antenna: Antenna | None, system: str, azimuth: Floats, elevation: Floats) -> Floats:
    """Compute the correction to the range to the antenna's reference point."""
    correction = np.zeros(len(azimuth))
    for pattern in _ionosphere_free_parts(antenna, system):
        correction += receiver_pattern_m(pattern, azimuth, elevation)
    return correction


def satellite_correction(antenna: Antenna | None, system: str, toward: Floats) -> Floats:
    """Compute the correction to the range from the centre of mass, for rays along `toward` in the body frame."""
    nadir = np.arccos(np.clip(toward[:, 2], -1, 1))
    azimuth = np.arctan2(toward[:, 0], toward[:, 1]) % (2 * np.pi)
    correction = np.zeros(len(toward))
    for pattern in _ionosphere_free_parts(antenna, system):
        correction += pattern.variation(azimuth, nadir) - toward @ pattern.offset_m
    return correction
