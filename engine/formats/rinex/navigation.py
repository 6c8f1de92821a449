"""RINEX navigation files, versions 2 to 4: the ephemerides of GPS, Galileo, BeiDou, GLONASS and QZSS."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.core.arrays import Bools, Floats
from engine.core.errors import listed, quoted
from engine.formats.document import MOST_BYTES_AS_LINES, Document
from engine.formats.fixed_width import BLANK, FixedWidth
from engine.formats.rinex.header import epoch, file_type, read_header, satellite_name
from engine.formats.rinex.modern_records import LAYOUTS, fill_modern
from engine.formats.rinex.unused import system_name
from engine.geodesy.time import scale_to_gps
from engine.gnss import glonass
from engine.gnss.broadcast import ELEMENTS, TRAILING, BroadcastOrbits
from engine.gnss.systems import SYSTEMS

#: The lines that a record must have. A Keplerian one has an eighth, which some programs leave out.
_KEPLERIAN_LINES = 7
_GLONASS_LINES = 4
_WIDTH = 19
#: No record has a number that is read beyond this many lines.
_MOST_LINES = max(layout.lines for layout in LAYOUTS.values())
#: Real rates are under a hundredth of these: Ȧ in m/s, and Δṅ₀ in rad/s².
_LARGEST_RATES = (100.0, 1e-9)
#: The RINEX 4 messages that are laid out as in RINEX 3.
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
#: In RINEX 2, the file's type tells the system.
_SYSTEM_OF_TYPE = {"E": "E", "L": "E", "G": "R", "J": "J"}
_TIME_SCALES = {"C": "BDT", "R": "UTC"}


class _Record(NamedTuple):
    satellite: str
    time: float
    #: As in `BroadcastOrbits`.
    message: str
    #: Its first line, how many lines hold its numbers, and where those begin on the first.
    row: int
    used_lines: int
    first_column: int


def read_navigation(document: Document) -> BroadcastOrbits:
    """Every ephemeris of the file, unhealthy ones included."""
    header = read_header(document)
    text = FixedWidth(document.plain_within(MOST_BYTES_AS_LINES).replace(b"\0", b" "))
    margin = 3 if header.version < 3 else 4
    system = "E" if header.lines[0][40:41] == "E" else _SYSTEM_OF_TYPE.get(file_type(document), "G")

    # A record's first line begins with its satellite, and the lines that follow it with blanks.
    is_first = np.any(text.columns(np.arange(len(text)), 0, margin - 1) > BLANK, axis=1)
    first_rows = np.flatnonzero(is_first)
    first_rows = first_rows[first_rows >= len(header.lines)]
    line_counts = np.diff(first_rows, append=len(text))

    records, garbled = [], []
    other_systems = set[str]()
    other_messages = set[str]()
    for row, line_count in zip(first_rows.tolist(), line_counts.tolist(), strict=True):
        line = text.line(row)
        if line[0] == ">":
            continue
        start = line if line[0].isalpha() else f"{system}{line}"
        if start[0] not in SYSTEMS and re.match(r"[A-Z][ \d]\d ", start):
            other_systems.add(start[0])
            continue

        try:
            message = _message(text.line(row - 1)) if header.version >= 4 else ""
            if message and (start[0], message) not in LAYOUTS:
                other_messages.add(f"{system_name(start[0])} in the message {quoted(message)}")
                continue
            used_lines = _used_lines(start[0], message, line_count)
            name = satellite_name(start)
            if name[0] not in SYSTEMS:
                raise ValueError("no satellite")
            time = epoch(start[3:23].split())
        except ValueError:
            garbled.append(row + 1)
            continue
        records.append(_Record(name, time, message, row, used_lines, first_column=23 + len(line) - len(start)))

    # The trailing numbers are often cut or left as placeholders, and an orbit is good without them.
    fields = _fields(text, records, margin)
    elements = _numbers(fields[:, : len(ELEMENTS)])
    trailing = _numbers(fields[:, len(ELEMENTS) :][:, : len(TRAILING)])
    satellites = np.array([record.satellite for record in records], "U3")
    clock_time = np.array([record.time for record in records], float)
    for letter, scale in _TIME_SCALES.items():
        is_of_system = np.strings.startswith(satellites, letter)
        clock_time[is_of_system] = scale_to_gps(clock_time[is_of_system], scale)
    messages = np.array([record.message for record in records], "U4")
    orbits = BroadcastOrbits(satellites, clock_time, elements, trailing, messages)

    if (is_modern := messages != "").any():
        numbers = np.zeros(fields.shape)
        numbers[is_modern] = _numbers(fields[is_modern])
        fill_modern(orbits, numbers)
    orbits.trailing = np.nan_to_num(orbits.trailing, posinf=0, neginf=0)

    is_glonass = np.strings.startswith(orbits.satellite, "R")
    elements[is_glonass, ELEMENTS.index("health")] = elements[is_glonass, glonass.ELEMENTS.index("health")]

    sound = is_sound(orbits)
    garbled += [records[number].row + 1 for number in np.flatnonzero(~sound)]
    document.left_out(garbled, "record", "for being cut or garbled")

    unused = [system_name(letter) for letter in sorted(other_systems, key=system_name)] + sorted(other_messages)
    if unused and not sound.any():
        lacking = "no usable record of another message" if other_messages else "no ephemeris of another system"
        raise document.error(
            f"The file has ephemerides of {listed(unused)}, which TropNet does not use, and {lacking}.",
            "Add a navigation file with the usual messages of GPS, Galileo, BeiDou, GLONASS or QZSS, or SP3 orbits.",
        )
    if unused:
        document.note(f"Not used: the ephemerides of {listed(unused)}.")
    return orbits[sound]


def _message(heading: str) -> str:
    """Read the message from a heading of RINEX 4, such as `> EPH G04 CNAV`; empty if it is laid out as in RINEX 3.

    Raises ValueError if the line is no such heading.
    """
    words = heading[9:].split()
    if not (heading.startswith("> EPH") and words):
        raise ValueError("the heading is missing")
    return "" if words[0] in _MESSAGES else words[0]


def _used_lines(system: str, message: str, line_count: int) -> int:
    """Count how many of the lines up to the next record are read. Raises ValueError if any is missing."""
    needed = _GLONASS_LINES if system == "R" else _KEPLERIAN_LINES
    if message:
        needed = LAYOUTS[system, message].lines
    if line_count < needed:
        raise ValueError("lines are missing")
    return needed if system == "R" or message else min(line_count, needed + 1)


def _fields(text: FixedWidth, records: list[_Record], margin: int) -> NDArray[np.bytes_]:
    """Cut out each number's 19 characters, shape (records, numbers): three on the first line, four on each other."""
    rows = np.array([record.row for record in records], int)
    used_lines = np.array([record.used_lines for record in records], int)
    first_column = np.array([record.first_column for record in records], int)

    lines = [text.columns(rows, first_column, 3 * _WIDTH)]
    for line in range(1, _MOST_LINES):
        characters = text.columns(np.minimum(rows + line, len(text) - 1), margin, 4 * _WIDTH)
        characters[used_lines <= line] = BLANK
        lines.append(characters)

    characters = np.hstack(lines)
    is_exponent = (characters == ord("D")) | (characters == ord("d"))
    characters[is_exponent] = ord("E")
    return characters.view(f"S{_WIDTH}")


def is_sound(orbits: BroadcastOrbits) -> Bools:
    """The records whose numbers describe an orbit of a navigation satellite."""
    is_bounded = np.all(abs(orbits.elements) < 1e10, axis=1) & np.all(abs(orbits.rates) < _LARGEST_RATES, axis=1)
    elements = np.where(is_bounded[:, None], orbits.elements, 0.0)

    # The semi-major axis must lie between 23,000 km and the geostationary radius of 42,164 km.
    root_axis = elements[:, ELEMENTS.index("sqrt_a")]
    eccentricity = elements[:, ELEMENTS.index("e")]
    may_be_high = np.isin(orbits.satellite.astype("U1"), ["C", "J"])
    is_keplerian = (root_axis > 4800) & (root_axis < np.where(may_be_high, 6600, 5800))
    is_keplerian &= (eccentricity >= 0) & (eccentricity < 0.3)

    radius_km = np.linalg.norm(elements[:, [glonass.ELEMENTS.index(axis) for axis in "xyz"]], axis=1)
    is_glonass = np.strings.startswith(orbits.satellite, "R")
    return np.where(is_glonass, abs(radius_km - 25_500) < 1000, is_keplerian)


def _numbers(fields: NDArray[np.bytes_]) -> Floats:
    """Parse the fields, shape (records, numbers). A blank field is zero, and a record with a garbled one is NaN."""
    try:
        return np.where(fields == b" " * _WIDTH, b"0", fields).astype(float)
    except ValueError:
        if len(fields) == 1:
            return np.full(fields.shape, np.nan)
        half = len(fields) // 2
        return np.vstack([_numbers(fields[:half]), _numbers(fields[half:])])
