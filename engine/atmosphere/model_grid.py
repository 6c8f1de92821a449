"""One weather model's delays on a grid of times, places and heights, and their values between the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.geodesy.boxes import Box
from engine.geodesy.time import DAY, HOUR

#: The heights of the nodes above sea level. They are closest near the sea, whose damp layer can be very shallow.
HEIGHTS_M = np.array(
    [-500, 0, 125, 250, 375, 500, 750, 1000, 1250, 1500, 1750, 2000, 2500, 3000, 3500, 4000, 5000, 6000, 7500, 9000,
     11_000, 14_000, 18_000], float,
)  # fmt: skip
#: The heights in which the hydrostatic and the wet delay usually fall to 1/e (the second as in Kouba 2008).
AIR_HEIGHT_M, VAPOUR_HEIGHT_M = 8000.0, 2000.0
#: Epochs up to this far apart are joined by a line.
BRIDGED_S = 12 * HOUR
#: Past its last epoch, and past its edge, a model fades out over the life and the size of a weather system.
FADE_S, FADE_KM = 36 * HOUR, 800.0
_KM_PER_DEGREE = 111.2
#: The error of carrying a delay by 1 km of height through an average atmosphere, as a share of that delay. For the
#: hydrostatic delay it is that of air 5 K off the average.
_CARRY_HYDROSTATIC, _CARRY_WET = 0.0022, 0.15
#: The error of the vapour that is added above a short column, as a share of it.
_COMPLETION_ERROR = 0.5
#: A small error of a forecast grows at this rate. Bednář, Raidl and Mikšovský (2021, Geosci. Model Dev. 14, 7377) find
#: 0.32 to 0.41 a day for ECMWF's forecasts of 1986 to 2011, and this is the middle.
_GROWTH_PER_S = 0.365 / DAY
#: It stops at the spread of the delay about the climatology: that of 9 hPa, and that of the water vapour.
_HYDROSTATIC_LIMIT_M, _WET_LIMIT_M = 0.02, 0.05
#: The arrays whose first axes are (times, latitudes, longitudes).
_TABLES = ("hydrostatic_m", "wet_m", "mean_temperature_k", "mapping", "completed_m", "masked_km")


@dataclass(frozen=True)
class Accuracy:
    """The errors to expect of a model's zenith delays, as standard deviations."""

    hydrostatic_m: float
    #: The wet delay's error is this much, and that share of the wet delay.
    wet_m: float
    wet_share: float


class Source(NamedTuple):
    title: str
    accuracy: Accuracy
    #: Whether its files of past times are made after the fact.
    is_analysis: bool = False


#: The weather models, by the name that a run gives as its `background`. The errors are assumptions, and
#: docs/accuracy.md tests VMF1's.
SOURCES = {
    "era5": Source("ERA5", Accuracy(0.002, 0.004, 0.05), is_analysis=True),
    "ecmwf": Source("ECMWF's forecast", Accuracy(0.002, 0.004, 0.055)),
    "vmf3": Source("VMF3", Accuracy(0.0025, 0.0045, 0.055), is_analysis=True),
    "gfs": Source("the GFS forecast", Accuracy(0.002, 0.005, 0.055)),
    "vmf1": Source("VMF1", Accuracy(0.0025, 0.005, 0.06), is_analysis=True),
    "nwm": Source("a weather model", Accuracy(0.0025, 0.005, 0.065)),
    "forecast": Source("a weather forecast", Accuracy(0.0025, 0.005, 0.065)),
    "merra2": Source("MERRA-2", Accuracy(0.002, 0.005, 0.055), is_analysis=True),
    "hrrr": Source("the HRRR forecast", Accuracy(0.002, 0.005, 0.055)),
}


class Places(NamedTuple):
    """Rows of points, as a grid is asked for them."""

    time: Floats
    latitude_deg: Floats
    longitude_deg: Floats
    sea_level_height_m: Floats


class GridValues(NamedTuple):
    hydrostatic_m: Floats
    wet_m: Floats
    hydrostatic_sigma_m: Floats
    wet_sigma_m: Floats
    mean_temperature_k: Floats


class _Bracket(NamedTuple):
    """The nodes on both sides of each point along one axis, and their weights; both of shape (2, points)."""

    nodes: Ints
    weights: Floats


@dataclass
class ModelGround:
    """The ground on which a model gave its delays. The further a point is above or below, the more they are a guess."""

    latitudes_deg: Floats
    longitudes_deg: Floats
    #: The ground's height above sea level, shape (latitudes, longitudes).
    height_m: Floats

    def rise_m(self, latitude_deg: Floats, longitude_deg: Floats, sea_level_height_m: Floats) -> Floats:
        """How far the points lie above the model's ground."""
        north = _bracket(self.latitudes_deg, latitude_deg)
        east = _bracket(self.longitudes_deg, _unwrapped(longitude_deg, self.longitudes_deg))
        corners_m = self.height_m[north.nodes[:, None], east.nodes]  # (2, 2, ...)
        ground_m = (north.weights[:, None] * east.weights * corners_m).sum(axis=(0, 1))
        return sea_level_height_m - ground_m


@dataclass
class ModelGrid:
    #: A key of `SOURCES`.
    source: str
    #: The four axes, each ascending. Longitudes go on past 180° or 360° where the grid does.
    times: Floats
    latitudes_deg: Floats
    longitudes_deg: Floats
    heights_m: Floats
    #: Shape (times, latitudes, longitudes, heights).
    hydrostatic_m: Floats
    wet_m: Floats
    mean_temperature_k: Floats
    #: The coefficients of `vienna_mapping`, shape (times, latitudes, longitudes, 6).
    mapping: Floats
    accuracy: Accuracy
    #: For each time, how far ahead it was forecast; 0 for an analysis.
    lead_s: Floats
    #: The part of each column's wet delay that was added above the model's top, shape (times, latitudes, longitudes).
    completed_m: Floats | None = None
    #: For a model that gives delays on its ground only: that ground above sea level, shape (latitudes, longitudes).
    ground_m: Floats | None = None
    #: A masked node holds the values of the nearest one that is not. This is the distance to that, and else 0; shape
    #: (times, latitudes, longitudes).
    masked_km: Floats | None = None

    @property
    def box(self) -> Box:
        """The bounds of its nodes, with a little room if they are in one row or column."""
        south, north = self.latitudes_deg[[0, -1]].tolist()
        west, east = self.longitudes_deg[[0, -1]].tolist()
        turns = 360 * ((west + 180) // 360)
        east = min(max(east, west + 0.01), west + 360)
        return Box(west - turns, east - turns, max(min(south, north - 0.01), -89.9), min(north, 89.9))

    @property
    def typical_error_m(self) -> float:
        """The error of a wet delay of 15 cm. Models are ranked by it."""
        completed_m = 0.0 if self.completed_m is None else float(self.completed_m.mean())
        typical_m = self.accuracy.wet_m + 0.15 * self.accuracy.wet_share
        typical_m = float(_grown(np.array(typical_m), _WET_LIMIT_M, np.array(np.median(self.lead_s))))
        return float(np.hypot(typical_m, _COMPLETION_ERROR * completed_m))

    @property
    def ground(self) -> ModelGround | None:
        return None if self.ground_m is None else ModelGround(self.latitudes_deg, self.longitudes_deg, self.ground_m)

    def at_epochs(self, epochs: Ints) -> "ModelGrid":
        tables = {name: table[epochs] for name, table in self._tables().items()}
        return replace(self, times=self.times[epochs], lead_s=self.lead_s[epochs], **tables)

    def at_nodes(self, rows: Ints, columns: Ints, longitudes_deg: Floats) -> "ModelGrid":
        """Cut the grid to these rows and columns, and give the columns these longitudes."""
        tables = {name: table[:, rows[:, None], columns] for name, table in self._tables().items()}
        if self.ground_m is not None:
            tables["ground_m"] = self.ground_m[rows[:, None], columns]
        return replace(self, latitudes_deg=self.latitudes_deg[rows], longitudes_deg=longitudes_deg, **tables)

    @classmethod
    def join(cls, grids: Sequence["ModelGrid"]) -> "ModelGrid":
        """Join grids of one model on the same nodes. Of two values for one time, the shorter forecast is kept."""
        if any(grid.masked_km is not None for grid in grids):
            grids = [grid._with_mask() for grid in grids]
        names = ["times", "lead_s", *grids[0]._tables()]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(grid, name) for grid in grids]) for name in names}
        joined = replace(grids[0], **arrays)

        order = np.lexsort((joined.lead_s, joined.times))
        _, first_of_each = np.unique(joined.times[order], return_index=True)
        return joined.at_epochs(order[first_of_each])

    def outside_s(self, time: Floats) -> Floats:
        """How far each time is from the nearest epoch; 0 between two epochs that are joined by a line."""
        before, after = self.times[_bracket(self.times, time).nodes]
        from_epoch_s = np.minimum(abs(time - before), abs(time - after))
        is_bridged = (before <= time) & (time <= after) & (after - before <= BRIDGED_S + 1)
        return np.where(is_bridged, 0.0, from_epoch_s)

    def beyond(self, places: Places) -> Floats:
        """How far each point is outside the grid in time and place: 0 inside it, and 1 where it has faded out."""
        longitude_deg = _unwrapped(places.longitude_deg, self.longitudes_deg)
        north_deg = places.latitude_deg - np.clip(places.latitude_deg, *self.latitudes_deg[[0, -1]])
        east_deg = longitude_deg - np.clip(longitude_deg, *self.longitudes_deg[[0, -1]])
        outside_km = _KM_PER_DEGREE * np.hypot(north_deg, east_deg * np.cos(np.radians(places.latitude_deg)))
        if self.masked_km is not None:
            for column, weight in self._corners(*self._brackets(places)):
                outside_km += weight * self.masked_km.ravel()[column]

        return np.hypot(self.outside_s(places.time) / FADE_S, outside_km / FADE_KM)

    def zenith(self, places: Places) -> GridValues:
        """Interpolate the delays linearly in time and place, at each point's height.

        Outside the grid, take the values at its edge.
        """
        in_time, north, east = self._brackets(places)
        corners = self._corners(in_time, north, east)
        upward = _bracket(self.heights_m, places.sea_level_height_m)
        below_point_m = places.sea_level_height_m - self.heights_m[upward.nodes]

        def between(table: Floats, scale_height_m: float) -> Floats:
            """Interpolate in height, linearly about an exponential fall that also goes on past the highest node."""
            height_weights = upward.weights * np.exp(-below_point_m / scale_height_m)
            values = table.ravel()
            total = np.zeros(len(places.time))
            for column, weight in corners:
                both_heights = values[column * len(self.heights_m) + upward.nodes]
                total += weight * (height_weights * both_heights).sum(axis=0)
            return total

        hydrostatic_m = between(self.hydrostatic_m, AIR_HEIGHT_M)
        wet_m = between(self.wet_m, VAPOUR_HEIGHT_M)
        mean_temperature_k = between(self.mean_temperature_k, np.inf)

        # The model's own errors. Their floors shrink in the thin air above the mountains.
        thinning = np.exp(-np.maximum(places.sea_level_height_m - 3000, 0) / AIR_HEIGHT_M)
        hydrostatic_sigma_m: Floats = self.accuracy.hydrostatic_m * thinning
        wet_sigma_m: Floats = self.accuracy.wet_m * thinning**4 + self.accuracy.wet_share * wet_m

        # A forecast's grow with its lead.
        if self.lead_s.any():
            lead_s = (in_time.weights * self.lead_s[in_time.nodes]).sum(axis=0)
            hydrostatic_sigma_m = _grown(hydrostatic_sigma_m, _HYDROSTATIC_LIMIT_M, lead_s)
            wet_sigma_m = _grown(wet_sigma_m, _WET_LIMIT_M, lead_s)
        hydrostatic_variance = hydrostatic_sigma_m**2
        wet_variance = wet_sigma_m**2

        if self.ground is not None:
            carried_km = self.ground.rise_m(places.latitude_deg, places.longitude_deg, places.sea_level_height_m) / 1000
            hydrostatic_variance += (_CARRY_HYDROSTATIC * carried_km * hydrostatic_m) ** 2
            wet_variance += (_CARRY_WET * carried_km * wet_m) ** 2

        if self.completed_m is not None:
            completed_m = np.sum([weight * self.completed_m.ravel()[column] for column, weight in corners], axis=0)
            wet_variance += (_COMPLETION_ERROR * np.minimum(completed_m, wet_m)) ** 2

        return GridValues(
            hydrostatic_m, wet_m, np.sqrt(hydrostatic_variance), np.sqrt(wet_variance), mean_temperature_k
        )

    def mapping_coefficients(self, places: Places) -> Floats:
        """Interpolate the mapping coefficients to the places, shape (points, 6)."""
        by_column = self.mapping.reshape(-1, 6)
        coefficients = np.zeros((len(places.time), 6))
        for column, weight in self._corners(*self._brackets(places)):
            coefficients += weight[:, None] * by_column[column]
        return coefficients

    def _with_mask(self) -> "ModelGrid":
        if self.masked_km is not None:
            return self
        return replace(self, masked_km=np.zeros(self.wet_m.shape[:3], np.float32))

    def _tables(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _TABLES if getattr(self, name) is not None}

    def _brackets(self, places: Places) -> tuple[_Bracket, _Bracket, _Bracket]:
        in_time = _bracket(self.times, places.time)

        # Across a gap, each epoch holds until the next one is within reach: it is no guide to what comes days later.
        before, after = self.times[in_time.nodes]
        gap_s = np.maximum(after - before, 1.0)
        blending_s = np.minimum(gap_s, BRIDGED_S)
        later_share = np.clip(0.5 + (in_time.weights[1] - 0.5) * gap_s / blending_s, 0, 1)
        in_time = _Bracket(in_time.nodes, np.stack([1 - later_share, later_share]))

        north = _bracket(self.latitudes_deg, places.latitude_deg)
        east = _bracket(self.longitudes_deg, _unwrapped(places.longitude_deg, self.longitudes_deg))
        return in_time, north, east

    def _corners(self, in_time: _Bracket, north: _Bracket, east: _Bracket) -> list[tuple[Ints, Floats]]:
        """The eight columns around each point, numbered through (times, latitudes, longitudes), with their weights."""
        corners = []
        for i, j, k in product((0, 1), repeat=3):
            row = in_time.nodes[i] * len(self.latitudes_deg) + north.nodes[j]
            column = row * len(self.longitudes_deg) + east.nodes[k]
            corners.append((column, in_time.weights[i] * north.weights[j] * east.weights[k]))
        return corners


def expected_accuracy(source: str, step_deg: float) -> Accuracy:
    """The source's accuracy, made worse for a grid that is coarser than VMF1's 2.5°."""
    accuracy = SOURCES[source].accuracy
    coarseness = float(np.sqrt(max(step_deg / 2.5, 1.0)))
    return Accuracy(accuracy.hydrostatic_m * coarseness, accuracy.wet_m * coarseness, accuracy.wet_share * coarseness)


def _grown(sigma_m: Floats, limit_m: float, lead_s: Floats) -> Floats:
    """Grow an analysis's error E over a forecast's lead, by the quadratic law dE/dt = λ E (1 − E / E_limit)."""
    share = np.minimum(sigma_m / limit_m, 1)
    return sigma_m / (share + (1 - share) * np.exp(-_GROWTH_PER_S * lead_s))


def _unwrapped(longitude_deg: Floats, axis_deg: Floats) -> Floats:
    """Shift longitudes by whole turns, to within 180° of the middle of the axis."""
    middle_deg = axis_deg[[0, -1]].mean()
    return middle_deg + (longitude_deg - middle_deg + 180) % 360 - 180


def _bracket(axis: Floats, values: Floats) -> _Bracket:
    """Find the nodes on both sides of each value. A value beyond the axis gets the axis's end."""
    upper = np.minimum(np.searchsorted(axis, values), len(axis) - 1)
    lower = np.maximum(upper - 1, 0)
    step = np.maximum(axis[upper] - axis[lower], 1e-9)
    share = np.clip((values - axis[lower]) / step, 0, 1)
    return _Bracket(np.stack([lower, upper]), np.stack([1 - share, share]))
