"""The ground that a network covers: where it interpolates, where it extrapolates, and how to frame it."""

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from engine.core.arrays import Bools, Floats
from engine.geodesy.frames import local_axes, on_ground, to_geodetic

_HEIGHT_MARGIN_M = 500.0
#: The delay at a lone station still says something this far away.
_LEAST_REACH_KM = 30.0
#: Where a dense network thins out, a station reaches past its third neighbour, but no further than this.
_SPARSE_REACH_KM = 120.0


class Footprint:
    def __init__(self, positions: Floats) -> None:
        self._positions = positions
        self._ground_km = on_ground(positions) / 1000
        self._tree = KDTree(self._ground_km)
        self._heights = to_geodetic(positions).height
        self._axes = local_axes(np.median(positions, axis=0))[:2]
        apart = self._tree.query(self._ground_km, list(range(2, 8)))[0]
        spacing = np.where(apart > 1, apart, np.inf).min(axis=1)
        spacing = spacing[np.isfinite(spacing)]
        #: The usual distance to the next station that is not a twin.
        self.spacing_km = float(np.median(spacing)) if len(spacing) else 0.0
        usual = max(1.5 * float(np.quantile(spacing, 0.9)) if len(spacing) else 0.0, _LEAST_REACH_KM)
        third = np.nan_to_num(apart[:, 2], posinf=0)
        self._reach_km = np.maximum(usual, np.minimum(1.5 * third, _SPARSE_REACH_KM))

    def _remoteness(self, position: Floats) -> Floats:
        """The least distance to a station, as a share of that station's reach."""
        near = list(range(1, min(len(self._reach_km), 6) + 1))
        distance_km, station = self._tree.query(on_ground(position) / 1000, near)
        return (distance_km / self._reach_km[station]).min(axis=-1)

    @cached_property
    def _sides(self) -> Floats | None:
        try:
            return ConvexHull(self._ground_km @ self._axes.T).equations
        except QhullError:  # fewer than three stations, or all in a line
            return None

    def _beyond_km(self, position: Floats) -> Floats:
        """How far outside the stations' convex hull; negative within it."""
        if self._sides is None:
            return self._tree.query(on_ground(position) / 1000)[0]
        return ((on_ground(position) / 1000 @ self._axes.T) @ self._sides[:, :2].T + self._sides[:, 2]).max(axis=1)

    def inside(self, position: Floats) -> Bools:
        """Within the hull or a tenth of the stations' spacing from it, and not in a wide hole."""
        return (self._beyond_km(position) < max(self.spacing_km / 10, 1.0)) & (self._remoteness(position) < 1)

    def near_edge(self, position: Floats) -> Bools:
        return self._beyond_km(position) > -2.0

    def extrapolates(self, position: Floats) -> Bools:
        height = to_geodetic(position).height
        beyond = np.maximum(self._heights.min() - height, height - self._heights.max()) > _HEIGHT_MARGIN_M
        return beyond | ~self.inside(position)

    def support(self, position: Floats) -> Floats:
        """1 among the stations, falling to 0 where the network knows nothing more than the level."""
        return np.clip(2 - 2 * self._remoteness(position), 0, 1)

    def reach_box(self) -> tuple[float, float, float, float]:
        """West, east, south and north in degrees, around all places with any support. East may pass 180."""
        latitude, longitude = _unwrapped(self._positions)
        margin = self._reach_km.max() / 110
        narrow = np.cos(np.radians(min(abs(latitude).max() + margin, 89.9)))
        west = longitude.min() - margin / narrow
        east = longitude.max() + margin / narrow
        turn = 360 * (west < -180)
        return (float(west + turn), float(east + turn), float(latitude.min() - margin), float(latitude.max() + margin))

    def frame(self) -> tuple[float, float, float, float]:
        """West, east, south and north in degrees, around all but a few far stations. East may pass 180."""
        distance = np.linalg.norm(self._ground_km - np.median(self._ground_km, axis=0), axis=1)
        latitude, longitude = _unwrapped(
            self._positions[distance <= max(2.7 * np.median(distance), np.quantile(distance, 0.75))]
        )
        narrow = max(np.cos(np.radians(latitude.mean())), 0.05)
        size = max(np.ptp(latitude), np.ptp(longitude) * narrow, 0.02)
        half_north, half_east = (
            max(span / 2 + 0.12 * size, 0.35 * size) for span in (np.ptp(latitude), np.ptp(longitude) * narrow)
        )
        north = (latitude.min() + latitude.max()) / 2
        east = (longitude.min() + longitude.max()) / 2
        box = (
            east - half_east / narrow,
            east + half_east / narrow,
            max(north - half_north, -89.9),
            min(north + half_north, 89.9),
        )
        west, east, south, north = np.round(box, 4).tolist()
        return west, east, south, north


def _unwrapped(positions: Floats) -> tuple[Floats, Floats]:
    """Latitudes and longitudes in degrees, the longitudes without a jump at 180."""
    latitude, longitude = np.degrees(to_geodetic(positions)[:2])
    longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180
    return latitude, longitude + 360 * (longitude.min() < -180)
