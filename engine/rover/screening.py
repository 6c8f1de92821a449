"""Prepare a rover's rays for the solver: find the cycle slips, and weight the rays by what their own data show."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from engine.core.arrays import Bools, Floats, Ints, group_median, group_sums, groups, labels, robust_sigma
from engine.rover.equations import FREE_WEIGHT
from engine.rover.rays import NO_ARC, RoverRays
from engine.rover.unknowns import IONOSPHERE_MEMORY_S

_Rays = TypeVar("_Rays", bound=RoverRays)

#: No arc goes on over a longer gap.
_LONGEST_GAP_S = 300.0
#: A step is a slip beyond this many sigmas.
_SLIP_SIGMAS = 4.0
#: One cycle on both L1 and L2 is 54 mm in their difference, and 107 mm in the ionosphere-free phase. The tests must
#: see that even on a poor ray, so a step's sigma is taken to lie within these limits.
_STEP_SIGMA_M = (0.006, 0.015)
#: A step of the ionosphere is held against the median of this many steps, and against the scatter of this many.
_TREND_STEPS = 5
_SCATTER_STEPS = 21
_MOST_SLIPS_FOUND = 8
#: No error of the modelled track makes the steps of two systems differ by this much.
_CLOCK_JUMP_M = 1000.0
#: A ray's noise is measured over this many steps. No step counts for more than a quarter of a cycle.
_NOISE_STEPS = 4
_LARGEST_NOISE_M = 0.05
#: Two carriers measure the ionosphere if their (f₁/f)² differ by this much.
_LEAST_SPREAD = 0.3

_ROBUST_PASSES = 3
#: A code loses its weight beyond this many sigmas. A receiver's sigmas are scaled by a factor within these limits.
_OUTLIER_SIGMAS = 3.0
_CODE_SCALE = (0.4, 10.0)
#: A scatter is estimated from at least this many residuals, each with this redundancy.
_FEWEST_RESIDUALS = 30
_TELLING_REDUNDANCY = 0.3

#: The ionosphere's activity is measured by its change over the longest of these lags that the arcs allow, in a window.
_ACTIVITY_LAGS_S = (600.0, 120.0, 30.0)
_ACTIVITY_WINDOW_S = 1800.0


class Steps(NamedTuple):
    """How the rover moved since the epoch before, by its phases. Where they give no motion, the covariance is huge."""

    #: The change of its shift from where it was modelled; shape (epochs, 3).
    shift_m: Floats
    covariance: Floats


class _Fit(NamedTuple):
    shift_m: Floats  # (epochs, 3)
    covariance: Floats  # (epochs, 3, 3)
    residual_m: Floats
    #: The share of each observation's error that shows in its residual.
    redundancy: Floats


def _fit(epoch: Ints, clock: Ints, by_shift: Floats, value_m: Floats, weight: Floats, epochs: int) -> _Fit:
    """Fit a shift for each epoch, and a constant for each `clock`, to values that are independent."""
    clock_weight = np.bincount(clock, weight)[clock] + FREE_WEIGHT
    table = np.column_stack([by_shift, value_m])
    table -= group_sums(clock, weight[:, None] * table)[clock] / clock_weight[:, None]
    partials = table[:, :3]

    summed = group_sums(epoch, (weight[:, None] * partials)[:, :, None] * table[:, None], epochs)  # (epochs, 3, 4)
    covariance = np.linalg.inv(summed[..., :3] + FREE_WEIGHT * np.eye(3))
    shift_m = np.matvec(covariance, summed[..., 3])

    leverage = weight * (np.vecdot(partials, np.matvec(covariance[epoch], partials)) + 1 / clock_weight)
    return _Fit(shift_m, covariance, table[:, 3] - np.vecdot(partials, shift_m[epoch]), 1 - leverage)


# Codes


def with_weighted_codes(rays: _Rays, epochs: int) -> tuple[_Rays, Floats]:
    """Position each epoch by its codes, scale their sigmas to their scatter, and weaken the outliers.

    Returns the rays without the codes' clocks, and each epoch's shift.
    """
    ray, carrier = np.nonzero(np.isfinite(rays.code_m))
    epoch = rays.epoch[ray]
    signal = rays.clock[ray, carrier]
    clock = labels(epoch, signal)
    code_m = rays.code_m[ray, carrier]
    code_m = code_m - group_median(clock, code_m, clock.max() + 1)[clock]

    air_m2 = (rays.dispersion[ray, carrier] * rays.ionosphere_sigma_m[ray]) ** 2 + rays.slant_sigma_m[ray] ** 2
    stated_m = rays.code_sigma_m[ray, carrier]
    sigma_m = stated_m
    for _ in range(_ROBUST_PASSES):
        fit = _fit(epoch, clock, rays.by_shift[ray], code_m, 1 / (sigma_m**2 + air_m2), epochs)
        error_m = fit.residual_m / np.sqrt(np.maximum(fit.redundancy, 0.1))

        sigma_m = stated_m.copy()
        for rows in groups(signal):
            telling = rows[fit.redundancy[rows] > _TELLING_REDUNDANCY]
            if len(telling) >= _FEWEST_RESIDUALS:
                sigma_m[rows] *= np.clip(robust_sigma(error_m[telling] / stated_m[telling]), *_CODE_SCALE)

        # A reflected signal may be tens of metres long. Its sigma grows as the square of its excess.
        excess = abs(error_m) / (_OUTLIER_SIGMAS * np.sqrt(sigma_m**2 + air_m2))
        sigma_m = sigma_m * np.maximum(excess, 1.0) ** 2

    weighted = replace(rays, code_m=rays.code_m.copy(), code_sigma_m=rays.code_sigma_m.copy())
    weighted.code_m[ray, carrier] = code_m
    weighted.code_sigma_m[ray, carrier] = sigma_m
    return weighted, fit.shift_m


# Cycle slips


def with_slips(rays: _Rays, times: Floats, clock_wander: float = 0.0) -> tuple[_Rays, Steps]:
    """Start a new arc after every gap and slip, and bring the phases near zero by whole cycles and a clock.

    A slip shows as a step in the difference of two carriers, or as a step in one satellite's range that no motion of
    the rover explains. The steps also show which rays are noisy, and those get less weight.
    `clock_wander` is that of the satellites' clocks in m/√s, where no base removes them.
    """
    earlier = rays.rows(rays.epoch - 1, rays.satellite)
    step_s = np.diff(times, prepend=-np.inf)[rays.epoch]
    goes_on = ((earlier >= 0) & (step_s <= _LONGEST_GAP_S))[:, None] & (rays.arc == rays.arc[earlier])
    phase_m = _without_clock_jumps(rays, np.where(goes_on, rays.phase_m - rays.phase_m[earlier], np.nan))
    step_m = np.where(goes_on, phase_m - phase_m[earlier], np.nan)
    sigma_m = np.clip(2 * rays.phase_sigma_m.min(axis=1), *_STEP_SIGMA_M)
    ionosphere_step_m, has_slipped = _ionosphere_steps(rays, step_m, sigma_m)

    # The step of the range is that of the first carrier without its ionosphere. A lone carrier keeps that in its error.
    first = np.isfinite(step_m).argmax(axis=1)
    each_ray = np.arange(len(rays))
    range_step_m = step_m[each_ray, first] + rays.dispersion[each_ray, first] * np.nan_to_num(ionosphere_step_m)
    step_s = np.minimum(step_s, _LONGEST_GAP_S)
    ionosphere_m2 = 2 * rays.ionosphere_sigma_m**2 * step_s / IONOSPHERE_MEMORY_S
    variance_m2 = sigma_m**2 + clock_wander**2 * step_s + np.isnan(ionosphere_step_m) * ionosphere_m2

    tested = np.flatnonzero(np.isfinite(range_step_m) & ~has_slipped)

    # A ray is as noisy as its satellite's steps around it. One that lost its phase counts as a step at the limit.
    error_m = np.where((earlier >= 0) & (step_s < _LONGEST_GAP_S), _LARGEST_NOISE_M, 0.0)
    error_m[tested] = _step_errors_m(rays[tested], range_step_m[tested], variance_m2[tested], len(times))
    excess_m2 = np.maximum(_around(rays, np.minimum(error_m**2, _LARGEST_NOISE_M**2)) - variance_m2, 0.0)

    variance_m2 += np.minimum(excess_m2, _STEP_SIGMA_M[1] ** 2)
    has_slipped[tested], steps = _range_steps(rays[tested], range_step_m[tested], variance_m2[tested], len(times))

    # A step holds the noise of two epochs. Some of it is common to the carriers, and the rest is independent.
    arc = _arcs(rays, is_new=np.isnan(step_m) | has_slipped[:, None])
    screened = replace(
        rays,
        arc=arc,
        phase_m=_near_zero(phase_m, arc, rays.wavelength_m),
        clock_sigma_m=np.sqrt(rays.clock_sigma_m**2 + excess_m2 / 2),
        phase_sigma_m=np.sqrt(rays.phase_sigma_m**2 + excess_m2[:, None] / 4),
    )
    return screened, steps


def _without_clock_jumps(rays: RoverRays, step_m: Floats) -> Floats:
    """Take the receivers' clocks off the phases. They may jump by a millisecond, on all carriers or on only one."""
    ray, carrier = np.nonzero(np.isfinite(step_m))
    epochs, clocks = rays.epoch.max() + 1, rays.clock.max() + 1
    of_epoch_m = np.nan_to_num(group_median(rays.epoch[ray], step_m[ray, carrier], epochs))[:, None]
    cell = rays.epoch[ray] * clocks + rays.clock[ray, carrier]
    of_clock_m = group_median(cell, step_m[ray, carrier], epochs * clocks).reshape(epochs, clocks)

    clock_step_m = np.where(abs(of_clock_m - of_epoch_m) > _CLOCK_JUMP_M, of_clock_m, of_epoch_m)
    return rays.phase_m - np.cumsum(clock_step_m, axis=0)[rays.epoch[:, None], rays.clock]


def _ionosphere_steps(rays: RoverRays, step_m: Floats, sigma_m: Floats) -> tuple[Floats, Bools]:
    """Estimate each ray's step of the ionosphere on L1, and flag where two of its carriers step apart."""
    ionosphere_m = np.full(len(rays), np.nan)
    has_slipped = np.zeros(len(rays), bool)

    for first, second in reversed(list(combinations(range(rays.carriers), 2))):
        # A step that all rays share is no slip: an antenna that turns winds up each carrier by the same cycles.
        apart_m = step_m[:, first] - step_m[:, second]
        rows = np.flatnonzero(np.isfinite(apart_m))
        epoch = rays.epoch[rows]
        apart_m[rows] -= group_median(epoch, apart_m[rows], epoch.max(initial=0) + 1)[epoch]

        spread = rays.dispersion[:, second] - rays.dispersion[:, first]
        for places in groups(rays.satellite[rows]):
            series = rows[places]
            trend_m = median_filter(apart_m[series], _TREND_STEPS, mode="constant")
            change_m = abs(np.diff(apart_m[series], prepend=0))
            scatter_m = np.maximum(median_filter(change_m, _SCATTER_STEPS, mode="constant"), sigma_m[series] / 2)
            has_slipped[series] |= abs(apart_m[series] - trend_m) > _SLIP_SIGMAS * scatter_m

            # Of what departs from the trend, only the part beyond the noise is ionosphere. Two carriers that lie close
            # together say too little of it.
            if abs(spread[series[0]]) > _LEAST_SPREAD:
                share = 1 - (sigma_m[series] / 2 / scatter_m) ** 2
                ionosphere_m[series] = (trend_m + share * (apart_m[series] - trend_m)) / spread[series]
    return ionosphere_m, has_slipped


def _step_errors_m(rays: RoverRays, step_m: Floats, variance_m2: Floats, epochs: int) -> Floats:
    """Estimate the error of each step of the range, from a robust fit of the rover's motion."""
    error_m = np.zeros(len(rays))
    for _ in range(_ROBUST_PASSES if len(rays) else 0):
        weight = 1 / (variance_m2 + (error_m / _OUTLIER_SIGMAS) ** 2)
        fit = _fit(rays.epoch, rays.epoch, rays.by_shift, step_m, weight, epochs)
        error_m = fit.residual_m / np.sqrt(np.maximum(fit.redundancy, 0.1))
    return error_m


def _around(rays: RoverRays, values: Floats) -> Floats:
    """Average each satellite's values over the steps on both sides of each ray."""
    order = np.lexsort((rays.epoch, rays.satellite))
    mean = np.zeros(len(rays))
    mean[order] = uniform_filter1d(values[order], _NOISE_STEPS, origin=-1, mode="nearest")
    return mean


def _range_steps(rays: RoverRays, step_m: Floats, variance_m2: Floats, epochs: int) -> tuple[Bools, Steps]:
    """Fit the rover's motion, leaving out the worst ray of each epoch until the rest agree. Flags those left out."""
    no_motion_m = np.zeros((epochs, 3))
    huge_covariance = np.tile(np.eye(3) / FREE_WEIGHT, (epochs, 1, 1))
    steps = Steps(no_motion_m, huge_covariance)
    is_out = np.zeros(len(rays), bool)

    rows = np.arange(len(rays))
    for attempt in range(_MOST_SLIPS_FOUND + 1):
        if not len(rows):
            break
        epoch = rays.epoch[rows]
        fit = _fit(epoch, epoch, rays.by_shift[rows], step_m[rows], 1 / variance_m2[rows], epochs)
        steps.shift_m[epoch] = fit.shift_m[epoch]
        steps.covariance[epoch] = fit.covariance[epoch]

        sigmas = abs(fit.residual_m) / np.sqrt(variance_m2[rows] * np.maximum(fit.redundancy, 1e-3))
        worst = np.zeros(epochs)
        np.maximum.at(worst, epoch, sigmas)
        disagrees = worst[epoch] > _SLIP_SIGMAS

        # With one ray to spare, or with many slips, nothing tells which rays are sound.
        is_hopeless = (np.bincount(epoch)[epoch] <= 5) | (attempt == _MOST_SLIPS_FOUND)
        is_out[rows] = disagrees & (is_hopeless | (sigmas == worst[epoch]))
        steps.covariance[epoch[disagrees]] = np.eye(3) / FREE_WEIGHT
        rows = rows[disagrees & ~is_out[rows]]
    return is_out, steps


def _arcs(rays: RoverRays, is_new: Bools) -> Ints:
    """Number the arcs, which start where `is_new` says; shape (rays, carriers)."""
    order = np.lexsort((rays.epoch, rays.satellite))
    arc = np.zeros(is_new.shape, int)
    arc[order] = np.cumsum(is_new[order].T).reshape(rays.carriers, -1).T

    has_phase = np.isfinite(rays.phase_m)
    arc[has_phase] = labels(arc[has_phase])
    return np.where(has_phase, arc, NO_ARC)


def _near_zero(phase_m: Floats, arc: Ints, wavelength_m: Floats) -> Floats:
    """Subtract from each arc's phases the whole cycles of their median."""
    has_phase = arc != NO_ARC
    cycles = group_median(arc[has_phase], (phase_m / wavelength_m)[has_phase], arc.max() + 2)
    return phase_m - np.rint(cycles)[arc] * wavelength_m


# The ionosphere


def with_measured_ionosphere(rays: _Rays, times: Floats, margin: float = 1.0) -> _Rays:
    """Widen the ionosphere's sigma where `margin` times its changes are more than that sigma allows."""
    for lag_s in _ACTIVITY_LAGS_S if rays.carriers > 1 else ():
        time, ratio = _ionosphere_changes(rays, times, lag_s)
        if len(ratio) >= max(_FEWEST_RESIDUALS, len(rays) / 20):
            break
    else:
        return rays

    # A high quantile stands in for the mean, which one hidden slip would spoil. For normal errors it is 1.28² σ².
    knots = np.arange(times[0], times[-1] + _ACTIVITY_WINDOW_S / 6, _ACTIVITY_WINDOW_S / 6)
    windows = np.searchsorted(time, knots[:, None] + [-_ACTIVITY_WINDOW_S / 2, _ACTIVITY_WINDOW_S / 2])
    samples = [ratio[start:end] if end - start >= _FEWEST_RESIDUALS else ratio for start, end in windows]
    variance_factor = [margin**2 * np.quantile(sample, 0.8) / 1.28**2 for sample in samples]

    factor = np.sqrt(np.interp(times, knots, np.maximum(variance_factor, 1.0)))
    return replace(rays, ionosphere_sigma_m=rays.ionosphere_sigma_m * factor[rays.epoch])


def _ionosphere_changes(rays: RoverRays, times: Floats, lag_s: float) -> tuple[Floats, Floats]:
    """Measure the ionosphere's squared changes within arcs, over what its sigma allows. Returns their times too.

    Over a lag t, an error with the sigma σ changes with the variance 2 σ² (1 − exp(−t / τ)).
    """
    lagged_epoch = np.searchsorted(times, times - lag_s + 0.1) - 1
    lagged = rays.rows(lagged_epoch[rays.epoch], rays.satellite)
    goes_on = (lagged >= 0) & (rays.stretch == rays.stretch[lagged])
    is_same_arc = (rays.arc != NO_ARC) & (rays.arc == rays.arc[lagged])
    goes_on &= is_same_arc[:, :2].all(axis=1)
    goes_on &= np.bincount(rays.epoch, goes_on)[rays.epoch] > 1
    now, then = rays[goes_on], rays[lagged[goes_on]]

    # A change common to an epoch's rays comes from the receivers, so it is removed. That takes 1/n of the variance.
    spread = now.dispersion[:, 1] - now.dispersion[:, 0]
    change_m = (now.phase_m - then.phase_m)[:, :2] @ [1, -1] / spread
    count = np.bincount(now.epoch)[now.epoch]
    change_m2 = (change_m - np.bincount(now.epoch, change_m)[now.epoch] / count) ** 2 * count / (count - 1)

    phase_variance_m2 = now.phase_sigma_m[:, :2] ** 2 + then.phase_sigma_m[:, :2] ** 2
    noise_m2 = phase_variance_m2.sum(axis=1) / spread**2
    apart_s = times[now.epoch] - times[then.epoch]
    allowed_m2 = -2 * np.expm1(-apart_s / IONOSPHERE_MEMORY_S) * now.ionosphere_sigma_m**2
    return times[now.epoch] - lag_s / 2, change_m2 / (allowed_m2 + noise_m2)
