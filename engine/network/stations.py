"""Group observation files into stations, by name and by place."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.formats.observations import Observations

#: Header positions of one marker can be tens of metres apart; two markers under one code, far more.
SAME_SITE_M = 200.0


@dataclass
class Station:
    """A reference receiver with all that the user gave for it."""

    name: str
    observations: Observations
    #: The marker's coordinates from the user's table, still to be checked.
    given_position: Floats | None = None
    #: Ocean loading, as in a BLQ file.
    loading: Floats | None = None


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
