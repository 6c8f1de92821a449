"""What the stations measured of the ionosphere: the geometry-free phase of each fixed ray, as a delay on L1."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.core.arrays import Bools, Columns, Floats, Ints, labels
from engine.gnss.systems import SYSTEMS, clock_group, frequency_hz

L1_HZ = frequency_hz("G", "1")
#: In place of the row of a ray that was not fixed.
NO_RAY = -1

#: A disturbance is measured by the second difference over this step, and averaged over this many steps each way.
_ACTIVITY_STEP_S = 180.0
_ACTIVITY_HALF_WIDTH = 3
#: The vertical second difference that counts as an activity of one: that of a quiet day at middle latitudes.
_QUIET_M = 0.005

_SATELLITE_NUMBERS = 100 * len(SYSTEMS)


class _RowTable(NamedTuple):
    """The row of each ray by station, satellite and epoch. Each axis ends in a place for whatever has no ray."""

    rows: Ints
    #: By number, as `_places` gives them.
    station_places: Ints
    satellite_places: Ints
    #: The epochs, in whole seconds since the first.
    seconds: Ints


def _places(numbers: Ints, count: int) -> Ints:
    """Rank the numbers under `count` that occur. All others, and one more entry at the end, get the next rank."""
    occurs = np.bincount(numbers, minlength=count + 1) > 0
    return np.where(occurs, np.cumsum(occurs) - 1, occurs.sum())


@dataclass
class IonosphereRays(Columns):
    """The fixed rays of a session. `ordered` sorts them and gives them their activity."""

    time: Floats
    station: Ints
    satellite: Ints
    azimuth: Floats
    elevation: Floats
    #: The delay on fixed integers, with an unknown offset for each receiver and each satellite at each epoch.
    fixed_m: Floats
    #: The delay with one unknown offset for each arc, so that its changes in time are true.
    along_arc_m: Floats
    #: The arc's number within its station.
    arc: Ints
    #: How disturbed the ionosphere is around the ray, as a factor on variances. NaN in too short an arc.
    activity: Floats
    #: Which of a receiver's clocks the ray is on. If it is left out, the satellite's number decides.
    clock_group: Ints = field(default_factory=lambda: np.zeros(0, np.int8))

    def __post_init__(self) -> None:
        if not self.clock_group.size:
            self.clock_group = clock_group(self.satellite).astype(np.int8)

    def ordered(self) -> "IonosphereRays":
        """Sort the rays by station, satellite and time, and compute their activity."""
        rays = self[np.lexsort((self.time, self.satellite, self.station))]
        return replace(rays, activity=rays._activity().astype(np.float32))

    @cached_property
    def epochs(self) -> Floats:
        return np.unique(self.time)

    @cached_property
    def satellites(self) -> Ints:
        return np.flatnonzero(np.bincount(self.satellite)).astype(self.satellite.dtype)

    def clock_group_of(self, satellite: Ints) -> Ints:
        """Give the clock group that these satellites have in this session."""
        return self._clock_groups[satellite]

    @cached_property
    def _clock_groups(self) -> Ints:
        by_number = clock_group(np.arange(_SATELLITE_NUMBERS))
        by_number[self.satellite] = self.clock_group
        return by_number

    @cached_property
    def step_s(self) -> float:
        """The usual time between epochs."""
        return float(np.median(np.diff(self.epochs))) if len(self.epochs) > 1 else _ACTIVITY_STEP_S

    def whole_steps_s(self, lag_s: float) -> float:
        """Round a lag to the nearest multiple of the step that is not zero."""
        return float(np.sign(lag_s)) * max(round(abs(lag_s) / self.step_s), 1) * self.step_s

    def find(self, time: Floats, station: Ints, satellite: Ints) -> Ints:
        """Find the row of each ray, or NO_RAY. The arguments broadcast against each other."""
        table = self._table
        second = self._seconds(time)
        epoch = np.searchsorted(table.seconds, second)
        epoch = np.where(table.seconds.take(epoch, mode="clip") == second, epoch, len(table.seconds))

        _, satellite_count, epoch_count = table.rows.shape
        station_place = table.station_places[np.clip(station, -1, len(table.station_places) - 1)]
        satellite_place = table.satellite_places[np.clip(satellite, -1, _SATELLITE_NUMBERS)]
        return table.rows.take((station_place * satellite_count + satellite_place) * epoch_count + epoch).astype(int)

    def later_in_arc(self, rows: Ints, lag_s: Floats | float) -> tuple[Ints, Bools]:
        """Find the same stations' and satellites' rows `lag_s` later, and whether the arc is unbroken until then."""
        later = self.find(self.time[rows] + lag_s, self.station[rows], self.satellite[rows])
        is_unbroken = (rows != NO_RAY) & (later != NO_RAY) & (self.arc[later] == self.arc[rows])
        return later, is_unbroken

    @cached_property
    def _table(self) -> _RowTable:
        second = self._seconds(self.time)
        seconds = np.unique(self._seconds(self.epochs))
        station_places = _places(self.station, int(self.station.max()) + 1)
        satellite_places = _places(self.satellite, _SATELLITE_NUMBERS)

        rows = np.full((station_places[-1] + 1, satellite_places[-1] + 1, len(seconds) + 1), NO_RAY, np.int32)
        rows[station_places[self.station], satellite_places[self.satellite], labels(second)] = np.arange(len(self))
        return _RowTable(rows, station_places, satellite_places, seconds)

    def _seconds(self, time: Floats) -> Ints:
        return np.rint(time - self.epochs[0]).astype(np.int64)

    def _activity(self) -> Floats:
        """Compute the mean square of I(t − Δ) − 2 I(t) + I(t + Δ) around each ray, mapped to the vertical."""
        rows = np.arange(len(self))
        step_s = self.whole_steps_s(_ACTIVITY_STEP_S)
        before, has_before = self.later_in_arc(rows, -step_s)
        after, has_after = self.later_in_arc(rows, step_s)

        is_known = has_before & has_after
        bend_m = self.along_arc_m[before] - 2 * self.along_arc_m + self.along_arc_m[after]
        square = np.where(is_known, bend_m / thin_shell_mapping(self.elevation) / _QUIET_M, 0) ** 2

        # Walk outward along the arc, both ways.
        total = square.astype(float)
        count = is_known.astype(float)
        for neighbour, has_neighbour in ((before, has_before), (after, has_after)):
            reached: Ints = rows
            is_reached = np.ones(len(self), bool)
            for _ in range(_ACTIVITY_HALF_WIDTH):
                is_reached &= has_neighbour[reached]
                reached = neighbour[reached]
                total += is_reached * square[reached]
                count += is_reached & is_known[reached]
        return np.where(count > 0, total / np.maximum(count, 1), np.nan)
