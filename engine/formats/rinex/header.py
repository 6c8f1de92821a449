"""What all kinds of RINEX file share: the labelled header, dates and satellite names."""

import re
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.text import numbers
from engine.formats.document import Document, decode
from engine.geodesy.time import from_calendar, full_year

_FIRST_LINE = re.compile(r"^ *(\d+\.?\d*) +(\S).{0,45}RINEX VERSION */ *TYPE")
_FILE_CODE = re.compile(r"([A-Za-z0-9]{4})(?:\d{3}[a-xA-X0-9]\d{0,2}\.|\d\d[A-Z]{3}_)")


def file_type(document: Document) -> str:
    """The letter of a RINEX file's type, such as O, N or M; empty for any other file."""
    match = _FIRST_LINE.match(document.head)
    return match[2].upper() if match else ""


def epoch(fields: list[str]) -> float:
    """Seconds from year, month, day, hour, minute and second. Raises ValueError if they are no time."""
    year, month, day, hour, minute, second = fields
    return from_calendar(full_year(int(year)), int(month), int(day), int(hour), int(minute), float(second))


def satellite_name(text: str, system: str = "G") -> str:
    """`G01` for `G01`, `G 1` and `  1`. Raises ValueError for anything else."""
    letter, number = text[:1].strip() or system, int(text[1:3])
    if not (letter.isascii() and letter.isupper() and number > 0):
        raise ValueError("no satellite")
    return f"{letter}{number:02d}"


def station_code(marker: str, file_name: str) -> str:
    """The marker's name if it is a code; else the code in a standard file name; else what there is."""
    marker = " ".join(marker.split())
    if re.fullmatch(r"[A-Za-z0-9]{4}(\d\d[A-Z]{3})?", marker):
        return marker[:4].upper()
    in_name = _FILE_CODE.match(file_name)
    return in_name[1].upper() if in_name else marker or file_name.split(".")[0] or "SITE"


@dataclass
class Header:
    """Header lines, looked up by label. Later lines override earlier ones."""

    version: float
    lines: list[str]

    def all(self, label: str) -> list[str]:
        """The content of each line with this label, which may stand a few columns off."""
        found = ((line, line.find(label, 50)) for line in self.lines if label in line)
        return [line[:at].ljust(60) for line, at in found if at > 0 and "COMMENT" not in line[at:]]

    def last(self, label: str) -> str:
        return (self.all(label) or [" " * 60])[-1]

    def vector(self, label: str) -> Floats:
        """The first three numbers of a line; zeros if it is absent."""
        values = numbers(self.last(label))[:3]
        return np.array(values) if len(values) == 3 else np.zeros(3)


def read_header(document: Document) -> Header:
    """The header, its END OF HEADER line included."""
    match = _FIRST_LINE.match(document.head)
    end = re.search(rb"END OF HEADER *$", document.plain, re.MULTILINE)
    if not match or not end:
        raise document.error("The header has no END OF HEADER line.", "The file is cut short: get it again.")
    if not 1 <= float(match[1]) < 5:
        raise document.error(f"RINEX {match[1]} is not known.", "Convert the file to RINEX 2, 3 or 4.", 1)
    return Header(float(match[1]), [decode(line) for line in document.plain[: end.end()].split(b"\n")])


def header_line(content: str, label: str) -> str:
    return f"{content:<60.60}{label}\n"
