"""What the stations measured of the ionosphere: the geometry-free phase of each fixed ray, as a delay on L1."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.atmosphere.ionosphere import thin_shell_mapping
from engine.core.arrays import Bools, Columns, Floats, Ints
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
#: A session is shorter than this many seconds.
_LONGEST_S = 2**24


@dataclass
class IonosphereRays(Columns):
    """The fixed rays of a session. `ordered` prepares them for `find`."""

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
        return np.unique(self.satellite)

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
        wanted = self._key(time, station, satellite)
        row = np.searchsorted(self._keys, wanted).clip(max=len(self) - 1)
        return np.where(self._keys[row] == wanted, row, NO_RAY)

    def later_in_arc(self, rows: Ints, lag_s: Floats | float) -> tuple[Ints, Bools]:
        """Find the same stations' and satellites' rows `lag_s` later, and whether the arc is unbroken until then."""
        later = self.find(self.time[rows] + lag_s, self.station[rows], self.satellite[rows])
        is_unbroken = (rows != NO_RAY) & (later != NO_RAY) & (self.arc[later] == self.arc[rows])
        return later, is_unbroken

    @cached_property
    def _keys(self) -> Ints:
        return self._key(self.time, self.station, self.satellite)

    def _key(self, time: Floats, station: Ints, satellite: Ints) -> Ints:
        second = np.rint(time - self.epochs[0]).astype(np.int64)
        return (station.astype(np.int64) * _SATELLITE_NUMBERS + satellite) * _LONGEST_S + second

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
