"""RINEX navigation files, versions 2 to 4: the Keplerian ephemerides of GPS and Galileo."""

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import listed
from engine.formats.document import Document
from engine.formats.rinex.header import epoch, file_type, read_header, satellite_name
from engine.formats.rinex.unused import SYSTEM_NAMES
from engine.gnss.broadcast import ELEMENTS, BroadcastOrbits
from engine.gnss.systems import CONSTELLATIONS

_RECORD_LINES = 8
_MESSAGES = ("LNAV", "INAV", "FNAV")  # the RINEX 4 messages laid out as in RINEX 3
_AXIS, _ECCENTRICITY = ELEMENTS.index("sqrt_a"), ELEMENTS.index("e")


def read_navigation(document: Document) -> BroadcastOrbits:
    """Every GPS and Galileo ephemeris of the file, unhealthy ones included."""
    header = read_header(document)
    lines = document.lines
    is_version_2 = header.version < 3
    margin = 3 if is_version_2 else 4
    galileo_only = file_type(document) in "EL" or header.lines[0][40:41] == "E"
    system = "E" if galileo_only else "G"
    names, times, texts, rows, garbled = [], [], [], [], []
    other_systems = set[str]()
    for row in range(len(header.lines), len(lines)):
        line = lines[row]
        if not line[: margin - 1].strip():
            continue
        start = line if line[0].isalpha() else f"{system}{line}"
        if line[0] == ">":
            continue
        if start[0] not in CONSTELLATIONS:
            other_systems.add(start[0])
            continue
        before = lines[row - 1].rstrip()
        if header.version >= 4 and not (before.startswith("> EPH") and before.endswith(_MESSAGES)):
            continue
        record = lines[row : row + _RECORD_LINES - 1]
        try:
            if len(record) < _RECORD_LINES - 1 or any(r[: margin - 1].strip() for r in record[1:]):
                raise ValueError("lines are missing")
            name, time = satellite_name(start), epoch(start[3:23].split())
        except ValueError:
            garbled.append(row + 1)
            continue
        body = "".join([start[23:80].ljust(57), *(r[margin : margin + 76].ljust(76) for r in record[1:])])
        names.append(name)
        times.append(time)
        rows.append(row + 1)
        texts.append(body[: 19 * len(ELEMENTS)].replace("D", "E").replace("d", "E"))
    elements = _elements(texts)
    sound = (abs(elements) < 1e10).all(axis=1) & (abs(elements[:, _AXIS] - 5300) < 500)
    sound &= (elements[:, _ECCENTRICITY] >= 0) & (elements[:, _ECCENTRICITY] < 0.3)
    document.left_out(garbled + np.array(rows, int)[~sound].tolist(), "record", "for being cut or garbled")
    if unused := [name for letter, name in SYSTEM_NAMES.items() if letter in other_systems]:
        document.warn(f"Not used: the ephemerides of {listed(unused)}.")
    return BroadcastOrbits(np.array(names, "U3"), np.array(times), elements)[sound]


def _elements(texts: list[str]) -> Floats:
    """A blank field is zero, and a record with a garbled one is NaN."""
    fields = np.frombuffer("".join(texts).encode("ascii", "replace"), "S19").reshape(-1, len(ELEMENTS))
    try:
        return np.where(fields == b" " * 19, b"0", fields).astype(float)
    except ValueError:
        if len(texts) == 1:
            return np.full(fields.shape, np.nan)
        return np.vstack([_elements(texts[: len(texts) // 2]), _elements(texts[len(texts) // 2 :])])
