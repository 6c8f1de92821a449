"""Find the lasting steps in one station's daily coordinates.

At each boundary between two days, the step d is the weighted mean of the days after it less that of the days before:

    σ² = 1 / Σ w_before + 1 / Σ w_after + (σ_v Δt)²        χ² = Σ (d / σ)²  over east, north and up

Δt is the time between the two means, so the last term allows for the station's velocity, also across a long gap. The
most significant step is taken first, and the search goes on in the two segments beside it (binary segmentation).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import Bools, Floats, Ints
from engine.geodesy.time import DAY

#: The days on either side of a step that are averaged. Many beat down the noise, and few the velocity's share.
_WINDOWS = np.array([8, 25])
#: The fewest days on either side. One day alone may be a bad day.
_FEWEST_DAYS = 2
#: White noise exceeds this χ² of three degrees of freedom at about one boundary in 60,000.
_LEAST_CHI_SQUARE = 25.0
#: A smaller step is not named, however sure: loading and the weather bend real series by as much for weeks.
_LEAST_HORIZONTAL_M = 0.004
_LEAST_VERTICAL_M = 0.007
#: σ_v in m/s: east, north and up. The threshold is five times this, which is more than plates and the seasons do.
_VELOCITY_SIGMA = np.array([0.020, 0.020, 0.010]) / (365.25 * DAY)
#: A day is an outlier if it lies this many sigmas from the median of the days around it.
_OUTLIER_SIGMAS = 4.5
_OUTLIER_DAYS = 5


class Jump(NamedTuple):
    #: The rows of the last good day before it, and of the first one after it.
    before: int
    after: int
    #: East, north and up.
    step_m: Floats
    sigma_m: Floats


class JumpSearch(NamedTuple):
    jumps: list[Jump]
    #: For each day, whether it stands apart from the days around it. Such a day takes no part in any step.
    is_outlier: Bools


class _Steps(NamedTuple):
    step_m: Floats  # (boundaries, 3)
    sigma_m: Floats

    @property
    def chi_square(self) -> Floats:
        return np.square(self.step_m / self.sigma_m).sum(axis=1)


def find_jumps(time: Floats, offset_m: Floats, sigma_m: Floats) -> JumpSearch:
    """Search a series at ascending times. The offsets and their sigmas are east, north and up, shape (days, 3)."""
    # Split the series at its strongest step, then split the parts. Each part is screened separately, since the
    # day on which an antenna was moved lies between the two levels.
    starts = []
    is_outlier = np.zeros(len(time), bool)
    segments = [np.arange(len(time))]
    while segments:
        rows = segments.pop()
        is_outlier[rows] = _stands_apart(offset_m[rows], sigma_m[rows])
        good = rows[~is_outlier[rows]]
        split = _strongest_step(time[good], offset_m[good], sigma_m[good])
        if split is None:
            continue

        # A bad day nearby may have made the first day of the new level look like an outlier.
        candidates = np.arange(good[split - 1] + 1, good[split] + 1)
        change_m = offset_m[candidates] - offset_m[good[split]]
        is_on_new_level = (abs(change_m) <= _OUTLIER_SIGMAS * sigma_m[candidates]).all(axis=1)
        start = candidates[is_on_new_level.argmax()]
        starts.append(start)
        segments += [rows[rows < start], rows[rows >= start]]

    # Measure each step again, now that no mean reaches across another one.
    good = np.flatnonzero(~is_outlier)
    edges = np.unique([0, *good.searchsorted(starts), len(good)])
    splits = edges[1:-1]
    low = np.maximum(edges[:-2], splits - _WINDOWS.max())
    high = np.minimum(edges[2:], splits + _WINDOWS.max())
    steps = _steps(time[good], offset_m[good], sigma_m[good], low, splits, high)

    jumps = [
        Jump(before=int(good[split - 1]), after=int(good[split]), step_m=step_m, sigma_m=step_sigma_m)
        for split, step_m, step_sigma_m in zip(splits, steps.step_m, steps.sigma_m, strict=True)
    ]
    return JumpSearch([jump for jump in jumps if is_large_enough(jump.step_m)], is_outlier)


def is_large_enough(step_m: Floats) -> Bools:
    """Tell whether steps, with east, north and up on the last axis, are large enough to be named."""
    horizontal_m = np.hypot(step_m[..., 0], step_m[..., 1])
    return (horizontal_m >= _LEAST_HORIZONTAL_M) | (abs(step_m[..., 2]) >= _LEAST_VERTICAL_M)


def _stands_apart(offset_m: Floats, sigma_m: Floats) -> Bools:
    """Mark the days that lie far from the running median, which follows a step but not one or two bad days."""
    if len(offset_m) < 2 * _FEWEST_DAYS - 1:
        return np.zeros(len(offset_m), bool)

    # Three days have one median. Mirrored, their middle day would outvote the other two.
    if len(offset_m) < 2 * _FEWEST_DAYS:
        usual_m = np.median(offset_m, axis=0)
    else:
        usual_m = median_filter(offset_m, size=(_OUTLIER_DAYS, 1), mode="mirror")
    departure_m = offset_m - usual_m
    return (abs(departure_m) > _OUTLIER_SIGMAS * sigma_m).any(axis=1) & is_large_enough(departure_m)


def _strongest_step(time: Floats, offset_m: Floats, sigma_m: Floats) -> int | None:
    """Find the first row after the most significant step; None if no step counts."""
    splits = np.arange(_FEWEST_DAYS, len(time) - _FEWEST_DAYS + 1)
    low = np.maximum(splits - _WINDOWS[:, None], 0).ravel()  # (windows × splits,)
    high = np.minimum(splits + _WINDOWS[:, None], len(time)).ravel()
    steps = _steps(time, offset_m, sigma_m, low, np.tile(splits, len(_WINDOWS)), high)

    chi_square = np.where(is_large_enough(steps.step_m), steps.chi_square, 0)
    if chi_square.max(initial=0) < _LEAST_CHI_SQUARE:
        return None

    # The likeliest day is the one that best divides one fixed set of days. The velocity is ignored here.
    best = chi_square.argmax()
    near = splits[(splits >= low[best] + _FEWEST_DAYS) & (splits <= high[best] - _FEWEST_DAYS)]
    ends = np.full(len(near), low[best]), np.full(len(near), high[best])
    divided = _steps(np.zeros(len(time)), offset_m, sigma_m, ends[0], near, ends[1])
    return int(near[divided.chi_square.argmax()])


def _steps(time: Floats, offset_m: Floats, sigma_m: Floats, low: Ints, split: Ints, high: Ints) -> _Steps:
    """Compute the mean of the rows [split, high) less that of the rows [low, split), for each entry of the three."""
    weight = sigma_m**-2.0
    elapsed_s = (time - time[:1])[:, None]
    terms = np.stack([weight, weight * offset_m, weight * elapsed_s], axis=1)  # (days, 3 terms, 3 axes)
    running = np.concatenate([np.zeros((1, 3, 3)), np.cumsum(terms, axis=0)])

    weight_before, offset_before, time_before = (running[split] - running[low]).swapaxes(0, 1)
    weight_after, offset_after, time_after = (running[high] - running[split]).swapaxes(0, 1)

    step_m = offset_after / weight_after - offset_before / weight_before
    apart_s = time_after / weight_after - time_before / weight_before
    variance_m2 = 1 / weight_before + 1 / weight_after + (_VELOCITY_SIGMA * apart_s) ** 2
    return _Steps(step_m, np.sqrt(variance_m2))
