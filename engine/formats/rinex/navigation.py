"""RINEX navigation files, versions 2 to 4: the ephemerides of GPS, Galileo, BeiDou, GLONASS and QZSS."""

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.errors import listed
from engine.formats.document import Document
from engine.formats.rinex.header import epoch, file_type, read_header, satellite_name
from engine.formats.rinex.unused import SYSTEM_NAMES
from engine.geodesy.time import scale_to_gps
from engine.gnss import glonass
from engine.gnss.broadcast import ELEMENTS, TRAILING, BroadcastOrbits
from engine.gnss.systems import SYSTEMS

#: The lines that a record must have. A Keplerian one has an eighth, which some programs leave out.
_KEPLERIAN_LINES = 7
_GLONASS_LINES = 4
_NUMBERS = len(ELEMENTS) + len(TRAILING)
#: The RINEX 4 messages that are laid out as in RINEX 3.
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
#: In RINEX 2, the file's type tells the system.
_SYSTEM_OF_TYPE = {"E": "E", "L": "E", "G": "R", "J": "J"}
_TIME_SCALES = {"C": "BDT", "R": "UTC"}


def read_navigation(document: Document) -> BroadcastOrbits:
    """Every ephemeris of the file, unhealthy ones included."""
    header = read_header(document)
    lines = document.lines
    margin = 3 if header.version < 3 else 4
    system = "E" if header.lines[0][40:41] == "E" else _SYSTEM_OF_TYPE.get(file_type(document), "G")

    names, times, texts, rows, garbled = [], [], [], [], []
    other_systems = set[str]()
    for row in range(len(header.lines), len(lines)):
        line = lines[row]
        if not line[: margin - 1].strip() or line[0] == ">":
            continue
        start = line if line[0].isalpha() else f"{system}{line}"
        if start[0] not in SYSTEMS:
            other_systems.add(start[0])
            continue
        before = lines[row - 1].rstrip()
        if header.version >= 4 and not (before.startswith("> EPH") and before.endswith(_MESSAGES)):
            continue

        try:
            following = _following_lines(lines, row, margin, start[0])
            name = satellite_name(start)
            time = epoch(start[3:23].split())
        except ValueError:
            garbled.append(row + 1)
            continue

        body = start[23:80].ljust(57) + "".join([other[margin : margin + 76].ljust(76) for other in following])
        names.append(name)
        times.append(time)
        rows.append(row + 1)
        texts.append(body[: 19 * _NUMBERS].ljust(19 * _NUMBERS).replace("D", "E").replace("d", "E"))

    # The trailing numbers are often cut or left as placeholders, and an orbit is good without them.
    elements = _numbers([text[: 19 * len(ELEMENTS)] for text in texts], len(ELEMENTS))
    trailing = np.nan_to_num(_numbers([text[19 * len(ELEMENTS) :] for text in texts], len(TRAILING)), posinf=0)
    satellites = np.array(names, "U3")
    clock_time = np.array(times, float)
    for letter, scale in _TIME_SCALES.items():
        is_own = np.strings.startswith(satellites, letter)
        clock_time[is_own] = scale_to_gps(clock_time[is_own], scale)
    orbits = BroadcastOrbits(satellites, clock_time, elements, trailing)

    is_glonass = np.strings.startswith(orbits.satellite, "R")
    elements[is_glonass, ELEMENTS.index("health")] = elements[is_glonass, glonass.ELEMENTS.index("health")]

    sound = is_sound(orbits)
    document.left_out(garbled + np.array(rows, int)[~sound].tolist(), "record", "for being cut or garbled")
    if unused := [name for letter, name in SYSTEM_NAMES.items() if letter in other_systems]:
        document.warn(f"Not used: the ephemerides of {listed(unused)}.")
    return orbits[sound]


def _following_lines(lines: list[str], row: int, margin: int, system: str) -> list[str]:
    """Those of the record that starts at this row. Raises ValueError if any is missing."""
    needed = _GLONASS_LINES if system == "R" else _KEPLERIAN_LINES
    following = lines[row + 1 : row + needed]
    if len(following) < needed - 1 or "".join([line[: margin - 1] for line in following]).strip():
        raise ValueError("lines are missing")

    last = lines[row + needed : row + needed + 1]
    if system != "R" and last and not last[0][: margin - 1].strip():
        following += last
    return following


def is_sound(orbits: BroadcastOrbits) -> Bools:
    """The records whose numbers describe an orbit of a navigation satellite."""
    is_bounded = np.all(abs(orbits.elements) < 1e10, axis=1)
    elements = np.where(is_bounded[:, None], orbits.elements, 0.0)

    # From 23,000 km up to the geostationary radius of 42,164 km.
    root_axis = elements[:, ELEMENTS.index("sqrt_a")]
    eccentricity = elements[:, ELEMENTS.index("e")]
    may_be_high = np.isin(orbits.satellite.astype("U1"), ["C", "J"])
    is_keplerian = (root_axis > 4800) & (root_axis < np.where(may_be_high, 6600, 5800))
    is_keplerian &= (eccentricity >= 0) & (eccentricity < 0.3)

    radius_km = np.linalg.norm(elements[:, [glonass.ELEMENTS.index(axis) for axis in "xyz"]], axis=1)
    is_glonass = np.strings.startswith(orbits.satellite, "R")
    return np.where(is_glonass, abs(radius_km - 25_500) < 1000, is_keplerian)


def _numbers(texts: list[str], count: int) -> Floats:
    """Shape (texts, count). A blank field is zero, and a record with a garbled one is NaN."""
    fields = np.frombuffer("".join(texts).encode("ascii", "replace"), "S19").reshape(-1, count)
    try:
        return np.where(fields == b" " * 19, b"0", fields).astype(float)
    except ValueError:
        if len(texts) == 1:
            return np.full(fields.shape, np.nan)
        half = len(texts) // 2
        return np.vstack([_numbers(texts[:half], count), _numbers(texts[half:], count)])
