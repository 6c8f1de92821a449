"""An antenna's calibration: its phase-centre offset and variation on each frequency."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.core.text import labelled, numbers


@dataclass
class Pattern:
    """One antenna on one frequency."""

    #: North, east and up for a receiver; the body's x, y and z for a satellite.
    offset_m: Floats
    #: Shape (azimuths from 0° to 360°, zenith or nadir angles); one row if azimuth plays no part.
    variation_m: Floats
    first_angle: float
    angle_step: float

    def variation(self, azimuth: Floats, zenith_angle: Floats) -> Floats:
        """Interpolate the variation, which adds to the range. Beyond the calibrated angles the last value holds."""
        row_count, column_count = self.variation_m.shape
        column = (zenith_angle - self.first_angle) / self.angle_step
        if row_count == 1:
            return np.interp(column, np.arange(column_count), self.variation_m[0])

        row = azimuth / (2 * np.pi) * (row_count - 1)
        return map_coordinates(self.variation_m, [row, column], order=1, mode="nearest")


@dataclass
class Antenna:
    """One calibration. A run uses few of a file's hundreds, so its numbers are read on demand."""

    name: str
    #: The satellite, such as G05, or an individual antenna's serial number; else empty.
    serial: str
    valid: tuple[float, float]
    text: str
    file: str
    line: int

    @property
    def is_satellite(self) -> bool:
        return is_satellite_number(self.serial)

    @property
    def release(self) -> str:
        """The edition of the IGS's file that the entry names, such as IGS20_2417; else empty."""
        code = labelled(self.text[:4000], "SINEX CODE").strip()
        # The two digits are a year since 2005, so later editions sort later.
        return code if re.fullmatch(r"IGS\d\d_\d{4}", code) else ""

    @cached_property
    def patterns(self) -> dict[str, Pattern]:
        """The patterns by frequency code, such as G01."""
        try:
            first, last, step = numbers(labelled(self.text, "ZEN1 / ZEN2 / DZEN"))
            patterns = {}
            sections = re.finditer(
                r"^ +(\w[ \d]\d) +START OF FREQUENCY.*\n((?:.*\n)*?).*END OF FREQUENCY", self.text, re.M
            )
            for section in sections:
                offset, mean, *by_azimuth = filter(str.strip, section[2].split("\n"))
                grid = np.array([numbers(row[8:]) for row in by_azimuth or [mean]])
                north, east, up = numbers(offset[:60])
                if grid.shape[1] < round((last - first) / step) + 1:
                    raise ValueError("the rows are too short")
                pattern = Pattern(np.array([north, east, up]) / 1000, grid / 1000, *np.radians([first, step]))
                patterns[section[1].replace(" ", "0")] = pattern
        except (ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"The calibration of {self.name} is garbled.", "Download the file again.",
                file=self.file, line=self.line,
            ) from error  # fmt: skip
        return patterns


def is_satellite_number(serial: str) -> bool:
    return bool(re.fullmatch(r"[GRECJIS]\d\d", serial))


def antenna_name(text: str) -> str:
    """The IGS spelling: capitals, the model in 16 columns, then the radome or NONE."""
    model, radome = text[:16].strip().upper(), text[16:20].strip().upper()
    if loose := re.fullmatch(r"(\S{1,16}) +([A-Z]{4})", text[:20].strip().upper()):
        model, radome = loose[1], loose[2]
    return f"{model:<16}{radome or 'NONE'}" if model else ""
