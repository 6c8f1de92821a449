"""Coasts, lakes, borders, provinces, rivers and towns for maps, from Natural Earth at 1:10 million.

Lines are good to about a kilometre. Borders are those on the ground, as Natural Earth draws them.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.core.numpy_files import bundled_arrays
from engine.geodesy.boxes import Box

#: The lines of land and of lakes are closed rings.
KINDS = ("land", "lakes", "borders", "provinces", "rivers")


class Town(NamedTuple):
    name: str
    latitude: float
    longitude: float


@dataclass
class _Lines:
    #: Longitude and latitude in degrees, shape (points, 2), one line after another.
    points: Floats
    starts: Ints
    ends: Ints
    #: The lower, the smaller the scale at which the line is still drawn.
    ranks: Ints
    #: Each line's south-west and north-east corner, shape (lines, 2).
    low: Floats
    high: Floats

    def near(self, box: Box, least_size_deg: float = 0.0, most_rank: float = np.inf) -> tuple[Floats, Ints]:
        """Return the points of the lines that may touch the box, on its side of 180°, and the line of each point."""
        wanted = (self.ranks <= most_rank) & ((self.high - self.low).max(axis=1) >= least_size_deg)
        wanted &= (self.high[:, 1] >= box.south) & (self.low[:, 1] <= box.north)

        parts = []
        for turn in (-720, -360, 0, 360, 720):
            touching = wanted & (self.high[:, 0] + turn >= box.west) & (self.low[:, 0] + turn <= box.east)
            shift = np.array([turn, 0.0])
            for start, end in zip(self.starts[touching], self.ends[touching], strict=True):
                parts.append(self.points[start:end] + shift)

        line = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return np.concatenate([np.zeros((0, 2)), *parts]), line


def _stored(*names: str) -> list[np.ndarray]:
    return bundled_arrays("engine.geodesy", "geography.npz", *names)


@cache
def _lines(kind: str) -> _Lines:
    steps_mdeg, ends, ranks = _stored(f"{kind}_steps_mdeg", f"{kind}_ends", f"{kind}_ranks")
    points = np.cumsum(steps_mdeg.T, axis=0) / 1000
    starts = np.r_[0, ends[:-1]]
    return _Lines(points, starts, ends, ranks, np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts))


@cache
def _towns() -> list[np.ndarray]:
    return _stored("town_names", "town_places_mdeg")


def lines(kind: str, box: Box, pixels: int = 1000) -> Floats:
    """Select the lines for a map that is `pixels` wide, as (longitude, latitude) with NaN between lines.

    What lies outside is pressed onto a rim just beyond the box, so that a ring still encloses the same part of it.
    """
    pixel_deg = (box.east - box.west) / pixels
    rim_deg = 0.05 * max(box.east - box.west, box.north - box.south)
    low = np.array([box.west, box.south]) - rim_deg
    high = np.array([box.east, box.north]) + rim_deg

    # Natural Earth ranks a line by about the zoom level of a web map at which it first appears.
    zoom = np.log2(360 / 256 / pixel_deg)
    points, line = _lines(kind).near(box, least_size_deg=2 * pixel_deg, most_rank=max(1.7 * zoom - 1, 1))
    if not len(points):
        return points

    # Drop the points between two others that lie beyond the same side of the rim, or in the same pixel.
    beyond = np.hstack([points < low, points > high])
    is_as_last = (beyond == np.roll(beyond, 1, axis=0)).all(axis=1)
    is_hidden = is_as_last & (beyond & np.roll(beyond, -1, axis=0)).any(axis=1)
    pixel = np.floor(points / (1.5 * pixel_deg))
    is_repeated = (pixel == np.roll(pixel, 1, axis=0)).all(axis=1)

    # Both points of a step across a side stay, however near they are. Without them a ring would cut across the box.
    is_repeated &= is_as_last & np.roll(is_as_last, -1)
    is_end = (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)
    is_seam = abs(points[:, 0]) % 360 == 180  # where a ring that crosses 180° is cut in two
    kept = is_end | is_seam | ~(is_hidden | is_repeated)

    # A long stretch that crosses the box must keep its direction, so only points well away are pressed.
    reach_deg = max(1.0 - rim_deg, 0.0)
    points = points[kept].clip(low - reach_deg, high + reach_deg)
    return np.insert(points, np.flatnonzero(np.diff(line[kept])) + 1, np.nan, axis=0)


def towns(box: Box, most: int = 100) -> list[Town]:
    """Return the most prominent towns in the box, in order of prominence."""
    names, places_mdeg = _towns()
    longitude = box.beside(places_mdeg[:, 0] / 1000)
    latitude = places_mdeg[:, 1] / 1000
    inside = (longitude > box.west) & (longitude < box.east) & (latitude > box.south) & (latitude < box.north)
    return [
        Town(names[row].decode(), float(latitude[row]), round(float(longitude[row]), 3))
        for row in np.flatnonzero(inside)[:most]
    ]


def is_land(latitude: Floats, longitude: Floats) -> Bools:
    """Make a land mask for ascending axes in degrees, shape (latitudes, longitudes). Lakes count as land."""
    return _is_inside("land", latitude, longitude)


def is_lake(latitude: Floats, longitude: Floats) -> Bools:
    """Make a mask of the lakes, as `is_land` does of the land. The Caspian Sea is one of them."""
    return _is_inside("lakes", latitude, longitude)


def _is_inside(kind: str, latitude: Floats, longitude: Floats) -> Bools:
    """A place is inside the rings if they cross its parallel an odd number of times to the west of it."""
    points, line = _lines(kind).near(Box(longitude[0], longitude[-1], latitude[0], latitude[-1]))

    # The rows that each stretch of coast crosses.
    row_after = np.searchsorted(latitude, points[:, 1])
    crossings = abs(np.diff(row_after)) * (np.diff(line) == 0)
    stretch = np.repeat(np.arange(len(crossings)), crossings)
    nth = np.arange(len(stretch)) - np.repeat(np.cumsum(crossings) - crossings, crossings)
    row = np.minimum(row_after[stretch], row_after[stretch + 1]) + nth

    # Where it crosses them.
    start, end = points[stretch], points[stretch + 1]
    share = (latitude[row] - start[:, 1]) / (end[:, 1] - start[:, 1])
    column = np.searchsorted(longitude, start[:, 0] + share * (end[:, 0] - start[:, 0]))

    flips = np.zeros((len(latitude), len(longitude) + 1), bool)
    np.logical_xor.at(flips, (row, column), True)
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]
