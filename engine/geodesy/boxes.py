"""Boxes of latitude and longitude, and the one that frames a network."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError
from engine.geodesy.frames import on_ground, to_geodetic

METRES_PER_DEG = 111_195.0
#: A station this near to the network's middle is always in its frame.
_NETWORK_RADIUS_KM = 400.0
#: A station this near to one in the network is in it too, so that a long, thin network stays whole.
_CHAIN_LINK_KM = 100.0


class Box(NamedTuple):
    """A box of longitude and latitude, in degrees.

    East is always greater than west, so it passes 180 where the box does.
    """

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, bounds: Iterable[float]) -> "Box":
        """Make a box from a user's west, east, south and north. An east that is less than the west lies beyond 180°."""
        west, east, south, north = map(float, bounds)
        if east < west:
            east += 360
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360 and abs(west) <= 720):
            raise InputError("The bounds make no box.", "Give west, east, south and north in degrees.")
        return cls(west, east, south, north)

    @property
    def sides_deg(self) -> Floats:
        """The box's sides, south to north and west to east across the middle, as arcs of a great circle."""
        narrowing = max(np.cos(np.radians((self.north + self.south) / 2)), 0.05)
        return np.array([self.north - self.south, (self.east - self.west) * narrowing])

    def shape(self, cells: float) -> tuple[int, int]:
        """Return the rows and columns of about square cells, with this many along the longer side."""
        rows, columns = np.maximum(np.rint(cells * self.sides_deg / self.sides_deg.max()), 2)
        return int(rows), int(columns)

    def shape_at(self, pixel_m: float) -> tuple[int, int]:
        """Return the rows and columns of cells of about this size."""
        return self.shape(self.sides_deg.max() * METRES_PER_DEG / pixel_m)

    def centres(self, rows: int, columns: int) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of the cells that fill it, both ascending."""
        latitude = self.south + (np.arange(rows) + 0.5) * (self.north - self.south) / rows
        longitude = self.west + (np.arange(columns) + 0.5) * (self.east - self.west) / columns
        return latitude, longitude

    def beside(self, longitude: Floats) -> Floats:
        """Return the same longitudes on the box's side of 180°."""
        middle = (self.west + self.east) / 2
        return middle + (longitude - middle + 180) % 360 - 180


def unwrapped(positions: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes in degrees, the longitudes without a jump at 180."""
    latitude, longitude = np.degrees(to_geodetic(positions)[:2])
    longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180
    if longitude.min() < -180:
        longitude += 360
    return latitude, longitude


def frame(positions: Floats) -> Box:
    """Frame the stations with a margin, except for a few that lie hundreds of km from the rest."""
    latitude, longitude = unwrapped(positions[_in_network(positions)])

    # The spans as arcs of a great circle.
    narrowing = max(np.cos(np.radians(latitude.mean())), 0.05)
    spans_deg = np.array([np.ptp(latitude), np.ptp(longitude) * narrowing])
    size_deg = max(*spans_deg, 0.02)

    # A margin all round, and more across a network that is nearly a line.
    half_north, half_east = np.maximum(spans_deg / 2 + 0.12 * size_deg, 0.35 * size_deg)
    middle_north = (latitude.min() + latitude.max()) / 2
    middle_east = (longitude.min() + longitude.max()) / 2
    half_longitude = min(half_east / narrowing, 179.9)
    edges = (
        middle_east - half_longitude,
        middle_east + half_longitude,
        max(middle_north - half_north, -89.9),
        min(middle_north + half_north, 89.9),
    )
    return Box(*np.round(edges, 4).tolist())


def _in_network(positions: Floats) -> Bools:
    """Find the network's stations, without the far ones that an analysis centre adds to tie in the reference frame."""
    ground_km = on_ground(positions) / 1000
    distance_km = np.linalg.norm(ground_km - np.median(ground_km, axis=0), axis=1)
    radius_km = max(2.7 * np.median(distance_km), np.quantile(distance_km, 0.75), _NETWORK_RADIUS_KM)
    inside = distance_km <= radius_km

    while True:
        link_km = KDTree(ground_km[inside]).query(ground_km)[0]
        reached = link_km <= _CHAIN_LINK_KM
        if reached.sum() == inside.sum():
            return inside
        inside = reached
