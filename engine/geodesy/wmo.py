"""Where the WMO's numbered weather stations are, from the list in ECMWF's Metview (2022)."""

from functools import cache
from importlib.resources import files

import numpy as np


@cache
def _places() -> dict[int, tuple[float, float]]:
    with (files("engine.geodesy") / "data" / "wmo_stations.npz").open("rb") as file:
        index, *hundredths = np.load(file)["index_latitude_longitude"]
    return dict(zip(index.tolist(), map(tuple, np.radians(np.transpose(hundredths) / 100).tolist()), strict=True))


def wmo_station(name: str) -> tuple[float, float] | None:
    """Latitude and longitude, to a kilometre, for a name that is a WMO index."""
    return _places().get(int(name)) if name.isascii() and name.isdigit() and len(name) <= 5 else None
