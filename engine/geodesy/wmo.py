"""The places and names of the WMO's numbered weather stations, from the list in ECMWF's Metview (2022)."""

import re
from functools import cache

import numpy as np

from engine.core.arrays import Floats
from engine.core.numpy_files import bundled_arrays
from engine.geodesy.frames import distances_km, to_cartesian

#: A WMO index alone, or in an identifier of IGRA: a country, M for the WMO's network, and eight digits.
_INDEX = re.compile(r"(?:[A-Z]{2}M000)?([0-9]{4,5})")
#: A site further than this from the listed station only shares its number.
_SAME_SITE_KM = 50.0


@cache
def _places() -> dict[int, tuple[float, float]]:
    (table,) = bundled_arrays("engine.geodesy", "wmo_stations.npz", "index_latitude_longitude")
    index, *hundredths = table
    return dict(zip(index.tolist(), map(tuple, np.radians(np.transpose(hundredths) / 100).tolist()), strict=True))


@cache
def _names() -> dict[int, bytes]:
    (names,) = bundled_arrays("engine.geodesy", "wmo_stations.npz", "names")
    return dict(zip(_places(), names.tolist(), strict=True))


def wmo_name(site: str, position: Floats | None = None) -> str:
    """Look up the name of a site that is called by its WMO index or IGRA identifier; empty for any other site.

    Given the site's Earth-fixed position, the listed station must be there too.
    """
    found = _INDEX.fullmatch(site)
    place = found and wmo_station(found[1])
    if not found or not place:
        return ""
    if position is not None and distances_km(position[None], to_cartesian(*place, 0.0)[None]).item() > _SAME_SITE_KM:
        return ""

    # The list is in capitals.
    return _names()[int(found[1])].decode().title().replace("'S", "'s")


def wmo_station(name: str) -> tuple[float, float] | None:
    """Return the latitude and longitude, to a kilometre, for a name that is a WMO index."""
    return _places().get(int(name)) if name.isascii() and name.isdigit() and len(name) <= 5 else None
