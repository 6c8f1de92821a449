"""Put the stations' series on round times in UTC.

Epochs that are round in GPS time fall some leap seconds before the UTC minute. An epoch is therefore stamped with its
nearest whole minute, and keeps its value: in half a minute the delay changes by a few tenths of a millimetre.

A time between two consecutive epochs, at the fraction u of the way, gets

    x = (1 − u) x₀ + u x₁
    σ² = ((1 − u) σ₀ + u σ₁)² + u (1 − u) (x₁ − x₀)²

The last term is the variance of a random walk between two known ends, with its rate taken from that one step.
A time in a gap gets nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, labels
from engine.covariance.windows import LONGEST_GAP_S
from engine.geodesy.time import gps_to_utc, utc_to_gps
from engine.prediction.stations import StationSeries

_MINUTE_S = 60.0
#: Rounding moves an epoch by no more than this.
ROUNDING_S = _MINUTE_S / 2
#: Two epochs that are more than this many usual steps apart have a gap between them.
LONGEST_STEPS = 1.5
#: The longest step that the command, the API and the form take: a year.
LONGEST_STEP_MINUTES = 366 * 24 * 60
#: The columns that have a sigma, each with that sigma's column.
_SIGMAS = {"ztd_m": "ztd_sigma_m", "zwd_m": "zwd_sigma_m", "pwv_m": "pwv_sigma_m", "gradient_m": "gradient_sigma_m"}


def whole_minutes(time: Floats) -> Floats:
    """Move each GPS time to the nearest whole minute of UTC."""
    return utc_to_gps(np.floor(gps_to_utc(time) / _MINUTE_S + 0.5) * _MINUTE_S)


def usual_step_s(epochs: Floats) -> float:
    """Return the median time between distinct, ascending epochs, or 0 for a single epoch."""
    return float(np.quantile(np.diff(epochs), 0.5, method="lower")) if len(epochs) > 1 else 0.0


def on_whole_minutes(series: StationSeries) -> StationSeries:
    """Stamp each row with its whole minute, and sort by time and station. A station keeps one row for each minute."""
    series = replace(series, time=whole_minutes(series.time))
    _, first_of_each = np.unique(labels(series.time, series.station), return_index=True)
    return series[first_of_each]


@dataclass
class RoundTimes:
    """Ascending epochs on whole minutes, and the usual step of the data at each."""

    epochs: Floats
    step_s: Floats

    def around(self, time: Floats) -> tuple[Ints, Ints]:
        """Find the numbers of the epochs before and after each time. They are the same at an epoch, and past an end."""
        before = np.maximum(self.epochs.searchsorted(time, "right") - 1, 0)
        after = np.minimum(self.epochs.searchsorted(time, "left"), len(self.epochs) - 1)
        return before, after

    def epochs_around(self, start: float, end: float) -> tuple[float, float]:
        """Return the first and the last epoch that the times of a span need."""
        before, after = self.around(np.array([start, end]))
        return float(self.epochs[before[0]]), float(self.epochs[after[1]])

    def is_unbroken(self, before: Ints, after: Ints) -> Bools:
        """Mark the pairs of neighbouring epochs that have no gap between them."""
        longest_s = LONGEST_STEPS * np.maximum(self.step_s[before], self.step_s[after])
        return self.epochs[after] - self.epochs[before] <= np.minimum(longest_s, LONGEST_GAP_S)

    @property
    def goes_on(self) -> Bools:
        """Mark the epochs that the next one follows with no gap. The last epoch has no entry."""
        earlier = np.arange(len(self.epochs) - 1)
        return self.is_unbroken(earlier, earlier + 1)

    def follows_gap(self, times: Floats) -> Bools:
        """Mark those of some ascending times that have a gap between them and the time before."""
        ends_of_gaps = self.epochs[1:][~self.goes_on]
        gaps_so_far = ends_of_gaps.searchsorted(times, "right")
        return np.diff(gaps_so_far, prepend=gaps_so_far[:1]) > 0

    def at_step(self, start: float, end: float, step_s: float) -> Floats:
        """List the multiples of a step in UTC from `start` to `end`, without those in a gap."""
        first_utc = float(gps_to_utc(max(start, self.epochs[0])))
        last_utc = float(gps_to_utc(min(end, self.epochs[-1])))
        times = utc_to_gps(step_s * np.arange(np.ceil(first_utc / step_s), last_utc // step_s + 1))
        return times[self.is_unbroken(*self.around(times))]

    def interpolate(self, series: StationSeries, times: Floats) -> StationSeries:
        """Interpolate a series, which is stamped with these epochs, to ascending times. Rows come by time and station.

        A station needs a value on both sides of a time. The result is flagged if either of the two is.
        """
        before, after = self.around(times)
        has_data = self.is_unbroken(before, after) & (self.epochs[before] <= times) & (times <= self.epochs[after])
        if not len(series) or not has_data.any():
            return StationSeries.none()
        times, before, after = times[has_data], before[has_data], after[has_data]

        # The row of each epoch and station, or -1. The table begins at the first epoch that has a row or is needed.
        epoch = self.epochs.searchsorted(series.time)
        station = labels(series.station)
        offset = min(epoch.min(), before[0])
        epoch_count = max(epoch.max(), after[-1]) - offset + 1
        row_of = np.full((epoch_count, station.max() + 1), -1)
        row_of[epoch - offset, station] = np.arange(len(series))

        rows_before = row_of[before - offset]  # (times, stations)
        rows_after = row_of[after - offset]
        has_both = (rows_before >= 0) & (rows_after >= 0)
        time = np.broadcast_to(times[:, None], has_both.shape)[has_both]
        return _between(series, rows_before[has_both], rows_after[has_both], time)


def _between(series: StationSeries, rows_before: Ints, rows_after: Ints, time: Floats) -> StationSeries:
    """Interpolate between pairs of rows. A column that is no measurement is the nearer row's."""
    earlier = series[rows_before]
    later = series[rows_after]
    fraction = (time - earlier.time) / np.maximum(later.time - earlier.time, 1.0)
    nearer = series[np.where(fraction <= 0.5, rows_before, rows_after)]

    columns = {}
    changes = {}
    for name, values in earlier.columns().items():
        if values.dtype.kind == "f" and name not in ("time", "position"):
            changes[name] = getattr(later, name) - values
            columns[name] = values + (fraction * changes[name].T).T  # a column may have several numbers in a row

    walk = np.sqrt(fraction * (1 - fraction))
    for name, sigma in _SIGMAS.items():
        columns[sigma] = np.hypot(columns[sigma], (walk * changes[name].T).T)

    return replace(nearer, time=time, downweighted=earlier.downweighted | later.downweighted, **columns)
