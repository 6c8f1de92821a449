"""ANTEX 1.x: the phase-centre offsets and variations of receiver and satellite antennas."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from engine.arrays import Floats
from engine.errors import InputError
from engine.formats.document import Document, decode
from engine.formats.rinex import epoch, numbers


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
        """What to add to the range. Beyond the calibrated angles the last value holds."""
        row = azimuth / (2 * np.pi) * (len(self.variation_m) - 1)
        column = (zenith_angle - self.first_angle) / self.angle_step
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

    @cached_property
    def patterns(self) -> dict[str, Pattern]:
        """By frequency code, such as G01."""
        try:
            first, last, step = numbers(_labelled(self.text, "ZEN1 / ZEN2 / DZEN"))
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


def is_antex(document: Document) -> bool:
    return "ANTEX VERSION" in document.head[:200] or "START OF ANTENNA" in document.head[:200]


def antenna_name(text: str) -> str:
    """The IGS spelling: capitals, the model in 16 columns, then the radome or NONE."""
    model, radome = text[:16].strip().upper(), text[16:20].strip().upper()
    if not radome and (loose := re.fullmatch(r"(\S+) +([A-Z]{4})", model)):
        model, radome = loose[1], loose[2]
    return f"{model:<16}{radome or 'NONE'}" if model else ""


def read_antex(document: Document) -> list[Antenna]:
    text = decode(document.plain)
    header, *blocks = text.split("START OF ANTENNA")
    if _labelled(header, "PCV TYPE / REFANT").startswith("R"):
        raise document.error(
            "The calibrations are relative to a reference antenna.", "Use absolute ones, such as igs20.atx."
        )
    antennas, garbled, line = [], [], header.count("\n") + 1
    for number, block in enumerate(blocks, 1):
        identity = _labelled(block[:2000], "TYPE / SERIAL NO")
        try:
            # Excerpts often lose the closing line, which only the last block needs to prove that it is whole.
            if not identity or ("END OF FREQUENCY" if number < len(blocks) else "END OF ANTENNA") not in block:
                raise ValueError("the block is cut")
            since, until = (_labelled(block[:4000], label).split() for label in ("VALID FROM", "VALID UNTIL"))
            valid = (epoch(since) if since else -np.inf, epoch(until) if until else np.inf)
            serial = identity[20:40].strip()
            name = identity[:20].strip() if _is_satellite(serial) else antenna_name(identity[:20])
            antennas.append(Antenna(name, serial, valid, block, document.name, line))
        except ValueError:
            garbled.append(line)
        line += block.count("\n")
    document.left_out(garbled, "antenna", "for being cut or garbled")
    return antennas


def _is_satellite(serial: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]\d\d", serial))


def _labelled(text: str, label: str) -> str:
    """The content of the first line with this label."""
    at = text.find(label)
    return text[text.rfind("\n", 0, at) + 1 : at] if at >= 0 else ""
