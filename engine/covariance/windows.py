"""Windows of zenith delays: the few epochs, of all the series in a patch, that bear on one epoch.

Windows whose epochs lie alike have the same covariance matrix C, which is therefore inverted once. A window differs
from it only in the delays d that are missing or less sure than usual. With their further variances D, infinite for a
missing one, Woodbury's identity gives its own inverse from P = C⁻¹:

    P_window = P − P_·d (P_dd + D⁻¹)⁻¹ P_d·
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, group_median, groups, labels
from engine.covariance.data import ZENITH, CollocationData, Delays, EpochBatch, packed
from engine.covariance.model import Covariance
from engine.covariance.system import Inverted, System, diagonal, masked_inverse
from engine.geodesy.time import HOUR

#: Epochs further apart than this are in no window together, and nothing is interpolated between them.
LONGEST_GAP_S = 6 * HOUR
#: A window's epochs lie about this far apart, if the data are denser. In this time the wind covers a good part of the
#: way between two stations, and the errors of a station's estimates have changed.
_SPACING_S = HOUR / 2
#: A window for prediction reaches about this far to each side. Epochs further off add little to a map.
_REACH_S = 1.5 * HOUR
#: It reaches less far where its epochs times its sites would be more than this.
_MOST_DELAYS = 500
#: A stated sigma of up to this many times its series' median is replaced by that median.
_USUAL_SIGMA_RATIO = 1.25
_MISSING = -1


@dataclass(frozen=True)
class WindowShape:
    """A window has `size` epochs, and takes every `stride`-th epoch of the data."""

    size: int = 1
    stride: int = 1

    @classmethod
    def of(cls, times: Floats, site_count: int) -> "WindowShape":
        """Choose an odd number of epochs that fills the reach, but at least three."""
        step_s = float(np.median(np.diff(times))) if len(times) > 1 else _SPACING_S
        stride = max(round(_SPACING_S / step_s), 1)

        within_reach = int(_REACH_S // (stride * step_s))
        affordable = (_MOST_DELAYS // site_count - 1) // 2
        on_each_side = max(min(within_reach, affordable), 1)
        return cls(2 * on_each_side + 1, stride)


def reach_s(times: Floats) -> float:
    """Find the furthest that a window reaches to each side, in a series with these times."""
    step_s = float(np.median(np.diff(times))) if len(times) > 1 else _SPACING_S
    shape = WindowShape.of(times, site_count=1)
    return min(shape.size // 2 * shape.stride * step_s, LONGEST_GAP_S)


class Windows:
    """The window of each epoch, over the sites `members`. Its delays are in the order of epoch, and then of series."""

    def __init__(self, data: CollocationData, members: Ints, shape: WindowShape, keeps_system: bool = False) -> None:
        """Lay out the windows.

        With `keeps_system`, the latest system and its kernels are cached, which costs memory.
        """
        self.data = data
        self._keeps_system = keeps_system
        self._latest_system: tuple[int, System] | None = None
        #: The numbers of each window's epochs, shape (epochs, size). A short stretch of data leaves the last missing.
        self.epochs = _window_epochs(data.epochs, shape)
        #: The time of each window's first epoch, and a number that the windows with the same lags share.
        self.starts = data.epochs[self.epochs[:, 0]]
        lags_s = np.rint(data.epochs[self.epochs] - self.starts[:, None])
        self._lags_s = np.where(self.epochs == _MISSING, -1, lags_s)
        self.layout = labels(*self._lags_s.T)

        # A site may have two series: a relative one, and an absolute one.
        rows = data.rows_of(members)
        site, clock = data.delays.site[rows], data.delays.clock[rows]
        series = labels(site, clock)
        _, first_rows = np.unique(series, return_index=True)
        self._site = site[first_rows]
        self._clock = clock[first_rows]

        # Each delay's row in the data, shape (epochs, series).
        self._rows = np.full((len(data.epochs), len(first_rows)), _MISSING)
        self._rows[np.searchsorted(data.epochs, data.delays.time[rows]), series] = rows

        # An instrument that only anchors has been interpolated to the epochs. Its sigma is then anything but steady,
        # and its values are not independent. So it has no usual sigma, and enters a window at one epoch only.
        self._is_station = np.isin(self._site, data.stations)
        self._usual_sigma_m = group_median(series, data.delays.sigma_m[rows], len(first_rows)) * self._is_station

        # The series as rays straight up.
        up = np.full(len(first_rows), np.pi / 2)
        satellite = np.full(len(first_rows), ZENITH)
        self._geometry = data.ray_geometry(data.sites.position[self._site], self._site, satellite, 0 * up, up)

    @property
    def series_count(self) -> int:
        return len(self._site)

    def system(self, epoch: int) -> System:
        """Build the system shared by all windows with this epoch's layout: no delay missing, and the usual sigmas."""
        layout = self.layout[epoch]
        latest = self._latest_system
        if latest and latest[0] == layout:
            return latest[1]

        lags_s = self._lags_s[epoch][self.epochs[epoch] != _MISSING]
        series = np.tile(np.arange(self.series_count), len(lags_s))[None]  # (1, n)
        lag_s = np.repeat(lags_s, self.series_count)[None]

        geometry = replace(self._geometry[series], time_h=(lag_s / HOUR).astype(np.float32))
        zeros = np.zeros(series.shape)
        delays = Delays(
            time=lag_s,
            site=geometry.site,
            satellite=geometry.satellite,
            azimuth=zeros,
            elevation=zeros + np.pi / 2,
            value_m=zeros,
            sigma_m=self._usual_sigma_m[series],
            clock=self._clock[series],
        )
        system = System(EpochBatch(delays, geometry, np.ones(series.shape, bool)))
        if self._keeps_system:
            self._latest_system = (layout, system)
        return system

    def rows(self, epochs: Ints) -> Ints:
        """Find the data's rows in the windows of these epochs, which have one layout; shape (windows, n)."""
        in_window = self.epochs[epochs][:, self.epochs[epochs[0]] != _MISSING]
        is_wanted = self._is_station | (in_window == epochs[:, None])[..., None]  # (windows, epochs, series)
        return np.where(is_wanted, self._rows[in_window], _MISSING).reshape(len(epochs), -1)

    def solve(self, shared_inverse: Floats, rows: Ints, used: Bools | None = None) -> Inverted:
        """Compute each window's P and α, with zeros for the delays that are missing or not used."""
        value_m, differs, precision = self._departures(rows, used)
        inverse = np.broadcast_to(shared_inverse, (len(rows), *shared_inverse.shape))
        if not differs.any():
            return Inverted(inverse, value_m @ shared_inverse)

        inverse = np.empty(inverse.shape)
        for alike in _with_little_padding(differs):
            coupling, gain = _woodbury_factors(shared_inverse, differs[alike], precision[alike])

            # One window at a time and in place, so that each matrix stays in the processor's cache.
            for window, of_coupling, of_gain in zip(alike, coupling, gain, strict=True):
                np.matmul(of_coupling.T, of_gain, out=inverse[window])
                np.subtract(shared_inverse, inverse[window], out=inverse[window])
        return Inverted(inverse, np.matvec(inverse, value_m))

    def solve_in_factors(self, shared_inverse: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Compute each window's α, and leave its P as the two factors of Woodbury's term.

        That saves a product of n × d × n for each window, and suits windows that each serve one point.
        """
        value_m, differs, precision = self._departures(rows, used=None)
        window_count, size = rows.shape
        most_differing = max(differs.sum(axis=1).max(), 1)
        coupling = np.zeros((window_count, most_differing, size))
        gain = np.zeros_like(coupling)
        for alike in _with_little_padding(differs):
            of_coupling, of_gain = _woodbury_factors(shared_inverse, differs[alike], precision[alike])
            coupling[alike, : of_coupling.shape[1]] = of_coupling
            gain[alike, : of_gain.shape[1]] = of_gain

        alpha = value_m @ shared_inverse - np.vecmat(np.matvec(coupling, value_m), gain)
        return alpha, coupling, gain

    def _departures(self, rows: Ints, used: Bools | None) -> tuple[Floats, Bools, Floats]:
        """Return the windows' delays l, the marks of the delays d, and D⁻¹; each has the shape (windows, n)."""
        delays = self.data.delays
        used = rows != _MISSING if used is None else used
        value_m = np.where(used, delays.value_m[rows], 0.0)

        sigma_m = delays.sigma_m[rows]
        usual_m = np.resize(self._usual_sigma_m, rows.shape[1])
        is_less_sure = used & (sigma_m > _USUAL_SIGMA_RATIO * usual_m)
        precision = is_less_sure / np.where(is_less_sure, sigma_m**2 - usual_m**2, 1.0)
        return value_m, is_less_sure | ~used, precision


def _with_little_padding(differs: Bools) -> list[Ints]:
    """Group the windows that have about as many delays d."""
    return groups(np.sqrt(differs.sum(axis=1)).round())


def _woodbury_factors(shared_inverse: Floats, differs: Bools, precision: Floats) -> tuple[Floats, Floats]:
    """Compute P_d· and (P_dd + D⁻¹)⁻¹ P_d· for each window; both have the shape (windows, d, n)."""
    places, is_place = packed(differs)  # (windows, d)
    coupling = shared_inverse[places]
    inner = shared_inverse[places[:, :, None], places[:, None]]
    diagonal(inner)[...] += np.take_along_axis(precision, places, axis=1)
    return coupling, masked_inverse(inner, is_place) @ coupling


def shared_inverse(system: System, covariance: Covariance) -> Floats:
    """Invert the matrix of `Windows.system`; shape (n, n)."""
    return system.solve(covariance, system.batch.valid).inverse[0]


def _window_epochs(times: Floats, shape: WindowShape) -> Ints:
    """List the epochs of the window centred on each epoch. Near an end of the data, the window shifts inward."""
    size, stride = shape.size, shape.stride
    gaps_s = np.diff(times)

    # How many strides there are before and after each epoch, within its stretch of data.
    stretch = np.append(0, np.cumsum(gaps_s > LONGEST_GAP_S))
    epoch = np.arange(len(times))
    room_before = (epoch - np.searchsorted(stretch, stretch, "left")) // stride
    room_after = (np.searchsorted(stretch, stretch, "right") - 1 - epoch) // stride

    taken_before = np.minimum(room_before, np.maximum(size // 2, size - 1 - room_after))
    strides = np.arange(size) - taken_before[:, None]
    return np.where(strides <= room_after[:, None], epoch[:, None] + stride * strides, _MISSING)
