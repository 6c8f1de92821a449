"""Group observation files into stations, by name and by place."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.formats.observations import Observations

#: Header positions of one marker can be tens of metres apart; two markers under one code, far more.
SAME_SITE_M = 200.0
_FILE_CODE = re.compile(r"([A-Za-z0-9]{4})(?:\d{3}[a-xA-X0-9]\d{0,2}\.|\d\d[A-Z]{3}_)")


@dataclass
class Station:
    """A reference receiver with all that the user gave for it."""

    name: str
    observations: Observations
    #: The marker's coordinates from the user's table, still to be checked.
    given_position: Floats | None = None
    #: Ocean loading, as in a BLQ file.
    loading: Floats | None = None


def station_code(marker: str, file_name: str) -> str:
    """The marker's name if it is a code; else the code in a standard file name; else what there is."""
    marker = " ".join(marker.split())
    if re.fullmatch(r"[A-Za-z0-9]{4}(\d\d[A-Z]{3})?", marker):
        return marker[:4].upper()
    in_name = _FILE_CODE.match(file_name)
    return in_name[1].upper() if in_name else marker or file_name.split(".")[0] or "SITE"


def name_stations(files: Iterable[tuple[str, Floats]]) -> list[str]:
    """A station name for each (code, header position).

    One code in two places gives two stations, `CODE` and `CODE-2`. Two codes stay two stations
    however near they are, as twin receivers do.
    """
    places: dict[str, list[Floats]] = {}
    names = []
    for code, position in files:
        known = places.setdefault(code, [])
        same = [not (p.any() and position.any()) or np.linalg.norm(p - position) < SAME_SITE_M for p in known]
        index = same.index(True) if any(same) else len(known)
        if index == len(known):
            known.append(position)
        elif not known[index].any():
            known[index] = position
        names.append(f"{code}-{index + 1}" if index else code)
    return names
