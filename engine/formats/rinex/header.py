"""What all kinds of RINEX file share: the labelled header, dates and satellite names."""

import re
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import quoted
from engine.core.text import numbers
from engine.formats.document import Document, decode
from engine.geodesy.time import from_calendar, full_year

_FIRST_LINE = re.compile(r"^ *(\d+\.?\d*) +(\S).{0,45}RINEX VERSION */ *TYPE")
_FILE_CODE = re.compile(r"([A-Za-z0-9]{4})(?:\d{3}[a-xA-X0-9]\d{0,2}\.|\d\d[A-Za-z]{3}_)")
_CODE = re.compile(r"[A-Za-z0-9]{4}(\d\d[A-Za-z]{3})?")
_PLACEHOLDER = re.compile(r"(?i)[\W_]*(unknown|unkn|default|none|no ?name|n/a|marker ?name|0*|x{4})[\W_]*")
#: The labels whose values matter. A label that is cut short is taken for the first of these that begins so.
_LABELS = (
    "MARKER NAME",
    "REC # / TYPE / VERS",
    "ANT # / TYPE",
    "APPROX POSITION XYZ",
    "ANTENNA: DELTA H/E/N",
    "SYS / # / OBS TYPES",
    "# / TYPES OF OBSERV",
    "SYS / SCALE FACTOR",
    "SYS / PHASE SHIFT",
    "WAVELENGTH FACT L1/2",
    "TIME OF FIRST OBS",
    "SENSOR POS XYZ/H",
)


def file_type(document: Document) -> str:
    """The letter of a RINEX file's type, such as O, N or M; empty for any other file."""
    match = _FIRST_LINE.match(document.head)
    return match[2].upper() if match else ""


def epoch(fields: list[str]) -> float:
    """Seconds from year, month, day, hour, minute and second. Raises ValueError if they are no time."""
    year, month, day, hour, minute, second = fields
    return from_calendar(full_year(int(year)), int(month), int(day), int(hour), int(minute), float(second))


def satellite_name(text: str, system: str = "G") -> str:
    """Normalise `G01`, `G 1` and `  1` to `G01`. Raises ValueError for anything else."""
    letter, number = text[:1].strip() or system, int(text[1:3])
    if not (letter.isascii() and letter.isupper() and number > 0):
        raise ValueError("no satellite")
    return f"{letter}{number:02d}"


def marker_name(marker: str) -> str:
    """Normalise a marker's blanks. Return "" for the placeholders that receivers and converters write."""
    name = " ".join(marker.split())
    return "" if _PLACEHOLDER.fullmatch(name) else name


def is_station_code(marker: str) -> bool:
    """Whether it is a name such as ABCD or ABCD00NLD."""
    return bool(_CODE.fullmatch(marker))


def station_code(marker: str, file_name: str) -> str:
    """Name a station: the marker's name if it is a code, else the code in a standard file name, else what there is."""
    marker = marker_name(marker)
    if is_station_code(marker):
        return marker[:4].upper()
    if in_name := _FILE_CODE.match(file_name):
        return in_name[1].upper()
    return marker or file_name.split(".")[0] or "SITE"


def monument_name(marker: str, file_name: str) -> str:
    """The nine-character name, whose two digits tell a site's monuments and receivers apart; empty if there is none."""
    code = station_code(marker, file_name)
    for name in (marker_name(marker).upper(), file_name.split("_")[0].upper()):
        if len(name) == 9 and is_station_code(name) and name[:4] == code:
            return name
    return ""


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
    lines = [decode(line) for line in document.plain[: end.end()].split(b"\n")]
    return Header(float(match[1]), with_whole_labels(document, lines, first_line=1))


def with_whole_labels(document: Document, lines: list[str], first_line: int) -> list[str]:
    """Header lines whose labels are completed where an editor or a converter cut them or changed their case."""
    present = {line[60:].strip() for line in lines}
    mended = []
    for number, line in enumerate(lines, first_line):
        written = line[60:].strip()
        fitting = [label for label in _LABELS if label.startswith(written.upper())]

        # A few letters could begin any label, and a whole line of the same label needs no guess.
        if (
            written not in _LABELS
            and fitting
            and len(written) >= 7
            and (len(fitting) == 1 or fitting[0] not in present)
        ):
            document.note(f"The label {quoted(written)} at line {number} was read as {fitting[0]}.")
            line = line[:60] + fitting[0]
        elif fitting and len(written) < 7 and line.strip() and not re.search("COMMENT|END OF HEADER", line):
            document.warn(f"The header's line {number}, {quoted(line)}, has lost its label and was not read.")
        mended.append(line)
    return mended


def header_line(content: str, label: str) -> str:
    return f"{content:<60.60}{label}\n"
