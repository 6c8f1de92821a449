"""Cut one receiver's phases into arcs: stretches over which the ambiguities surely stay the same."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import Bools, Columns, Floats, Ints
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.observations import Observations
from engine.station.combinations import (
    WAVELENGTHS_M,
    code_multipath,
    geometry_free,
    ionosphere_free,
    ionospheric_delay,
    melbourne_wubbena,
    pair_numbers,
)

_MILLISECOND_M = LIGHT_SPEED * 1e-3

#: A gap ends an arc if it is longer than this time, and than this many sampling intervals.
_LONGEST_GAP_S = 150.0
_LONGEST_GAP_INTERVALS = 1.5

#: The samples in the running medians that give the ionosphere's drift, and the size of the noise.
_DRIFT_SAMPLES = 5
_NOISE_SAMPLES = 21

#: A geometry-free jump is a slip if it is this many times the noise, within these limits.
#: One cycle on both carriers moves the geometry-free phase by 5.4 cm.
_GEOMETRY_FREE_SIGMAS = 12
_GEOMETRY_FREE_LIMITS_M = (0.035, 1.0)

#: The wide lane's noise is taken as at least this.
_LEAST_WIDE_LANE_NOISE_CYCLES = 0.05
#: A jump from one wide-lane sample to the next is a slip if it exceeds both of these.
_WIDE_LANE_JUMP_SIGMAS = 10
_WIDE_LANE_JUMP_CYCLES = 3.0
#: So is a step between the means of `_HALF_WIDTH` samples on either side, if it exceeds both of these.
_WIDE_LANE_STEP_SIGMAS = 7
_WIDE_LANE_STEP_CYCLES = 0.75
_HALF_WIDTH = 10

#: A step across a break is less sure than one inside an arc: its sigma is factor × noise + floor.
_GEOMETRY_FREE_BREAK_FACTOR = 3
_GEOMETRY_FREE_BREAK_FLOOR_M = 0.008
_WIDE_LANE_BREAK_FACTOR = 1.5
_WIDE_LANE_BREAK_FLOOR_CYCLES = 0.1


@dataclass
class Arcs(Columns):
    """One row for each arc, by satellite and then by time. Rows and columns are those of the `Tracks`."""

    column: Ints
    first_row: Ints
    #: The last row of the satellite's arc before this one; -1 if there is none.
    row_before: Ints
    #: The whole cycles that were taken off the two carriers to bring them near the code, shape (arcs, 2).
    removed_cycles: Floats
    #: The steps from the arc before, in the geometry-free phase (m) and the wide lane (cycles); shape (arcs, 2).
    step: Floats
    step_sigma: Floats


@dataclass
class Tracks:
    """A receiver's combinations, shape (times, satellites); NaN, or arc -1, where it has none."""

    times: Floats
    satellites: list[str]
    #: Ionosphere-free phase and code.
    phase_m: Floats
    code_m: Floats
    #: The geometry-free phase, as ionospheric delay on the first carrier.
    ionosphere_m: Floats
    #: The Melbourne-Wübbena combination, and the noise of one sample of it.
    wide_lane_cycles: Floats
    wide_lane_noise: Floats
    arc: Ints
    arcs: Arcs
    #: MP1 and MP2, shape (times, satellites, 2).
    multipath_m: Floats = field(default_factory=lambda: np.zeros((0, 0, 2)))


class _Steps(NamedTuple):
    """The step in a combination at each sample of one satellite, and the size that noise alone would give it."""

    size: Floats
    noise: Floats


def find_arcs(observations: Observations) -> Tracks:
    """Break at losses of lock, gaps, and steps in the geometry-free and wide-lane combinations.

    The observations must hold some dual-frequency data. Needless breaks are closed by the cycle-slip repair, and a
    slip that all these tests miss is found in the adjustment's residuals.
    """
    pair = pair_numbers(observations.satellites)
    wavelength_m = WAVELENGTHS_M[pair]  # (satellites, 2)

    # A sample needs both phases and both codes. Shape (times, satellites, 2).
    complete = observations.complete[..., None]
    code_m = np.where(complete, observations.code_m, np.nan)
    phase_cycles = np.where(complete, observations.phase_cycles, np.nan)

    # Where the receiver has stepped its clock in the code alone, the phase is made to follow.
    code_less_phase_m = code_m[..., 0] - phase_cycles[..., 0] * wavelength_m[:, 0]
    phase_cycles += _clock_jumps_m(code_less_phase_m)[:, None, None] / wavelength_m

    wide_lane_cycles = melbourne_wubbena(phase_cycles, code_m, pair)
    tracked = np.isfinite(wide_lane_cycles)
    wide_lane_noise = np.full(tracked.shape, np.nan)
    arc = np.full(tracked.shape, -1)

    longest_gap_s = max(_LONGEST_GAP_S, _LONGEST_GAP_INTERVALS * observations.interval_s)
    found: list[Arcs] = []
    for column in np.flatnonzero(tracked.any(axis=0)).tolist():
        rows = np.flatnonzero(tracked[:, column])
        cycles = phase_cycles[rows, column]  # (samples, 2)
        wide = wide_lane_cycles[rows, column]

        # Where this satellite's arcs start.
        jumps = _geometry_free_jumps(observations.times[rows], geometry_free(cycles, pair[column]))
        noise = _wide_lane_noise(wide)
        start = _interrupted(observations, rows, column, longest_gap_s) | _geometry_free_slips(jumps)
        start = _with_wide_lane_slips(wide, noise, start)
        arc_of_sample = np.cumsum(start) - 1

        # Take whole cycles off each arc, so that its ambiguities are small numbers.
        phase_less_code = cycles[:, 0] - code_m[rows, column, 0] / wavelength_m[column, 0]
        removed_first = _rounded_means(arc_of_sample, phase_less_code)
        removed_wide = _rounded_means(arc_of_sample, wide)
        removed = np.column_stack([removed_first, removed_first - removed_wide])
        wide = wide - removed_wide[arc_of_sample]

        arc[rows, column] = arc_of_sample + sum(map(len, found))
        phase_cycles[rows, column] = cycles - removed[arc_of_sample]
        wide_lane_cycles[rows, column] = wide
        wide_lane_noise[rows, column] = noise

        arcs = _measure_breaks(
            column,
            rows,
            start,
            pair=pair[column],
            removed_cycles=removed,
            geometry_free_jumps=jumps,
            wide_lane_steps=_steps_in_mean(wide, noise, start),
        )
        found.append(arcs)

    return Tracks(
        times=observations.times,
        satellites=observations.satellites,
        phase_m=ionosphere_free(phase_cycles * wavelength_m, pair),
        code_m=ionosphere_free(code_m, pair),
        ionosphere_m=ionospheric_delay(phase_cycles, pair),
        wide_lane_cycles=wide_lane_cycles,
        wide_lane_noise=wide_lane_noise,
        arc=arc,
        arcs=Arcs.join(found),
        multipath_m=code_multipath(phase_cycles, code_m, pair),
    )


def _clock_jumps_m(code_less_phase_m: Floats) -> Floats:
    """Sum over time the whole milliseconds by which the code has jumped and the phase has not; shape (times,)."""
    steps_m = np.diff(code_less_phase_m, axis=0, prepend=np.nan)
    suspect = (abs(steps_m) > _MILLISECOND_M / 2).any(axis=1)

    # A clock jump shows on all satellites, and a large slip on one: the median tells them apart.
    milliseconds = np.zeros(len(steps_m))
    for row in np.flatnonzero(suspect):
        milliseconds[row] = np.rint(np.nanmedian(steps_m[row]) / _MILLISECOND_M)
    return np.cumsum(milliseconds) * _MILLISECOND_M


def _interrupted(observations: Observations, rows: Ints, column: int, longest_gap_s: float) -> Bools:
    """Flag a satellite's first sample, and those that follow a gap or a loss of lock."""
    after_gap = np.diff(observations.times[rows], prepend=-np.inf) > longest_gap_s

    # The flags are counted, so that one on a sample that was left out passes to the next.
    losses_so_far = np.cumsum(observations.lost_lock[:, column])[rows]
    after_loss = np.diff(losses_so_far, prepend=0) > 0

    return after_gap | after_loss


def _geometry_free_jumps(times: Floats, geometry_free_m: Floats) -> _Steps:
    """Measure each change beyond the ionosphere's drift, and the running median size of those, in metres."""
    if len(times) < 2:
        return _Steps(size=np.zeros(1), noise=np.ones(1))

    step_s = np.diff(times)
    rate = np.diff(geometry_free_m) / step_s
    drift = median_filter(rate, _DRIFT_SAMPLES, mode="mirror")
    excess_rate = rate - drift
    usual_excess = median_filter(abs(excess_rate), _NOISE_SAMPLES, mode="mirror")

    # The first sample has nothing to be compared with.
    return _Steps(size=np.append(0, excess_rate * step_s), noise=np.append(1, usual_excess * step_s))


def _geometry_free_slips(jumps: _Steps) -> Bools:
    limit_m = np.clip(_GEOMETRY_FREE_SIGMAS * jumps.noise, *_GEOMETRY_FREE_LIMITS_M)
    return abs(jumps.size) > limit_m


def _wide_lane_noise(wide_lane_cycles: Floats) -> Floats:
    """Estimate one sample's noise in cycles, as the running median of the change from sample to sample."""
    change = abs(np.diff(wide_lane_cycles, prepend=wide_lane_cycles[0]))
    usual_change = median_filter(change, _NOISE_SAMPLES, mode="mirror")
    return np.maximum(usual_change, _LEAST_WIDE_LANE_NOISE_CYCLES)


def _with_wide_lane_slips(wide_lane_cycles: Floats, noise: Floats, start: Bools) -> Bools:
    """Add to the starts of arcs, worst first, the steps that noise and multipath do not explain."""
    # Large slips show from one sample to the next.
    change = abs(np.diff(wide_lane_cycles, prepend=wide_lane_cycles[0]))
    start = start | (change > np.maximum(_WIDE_LANE_JUMP_SIGMAS * noise, _WIDE_LANE_JUMP_CYCLES))

    # Small ones show only in the mean, and at the samples around them too. So each pass takes each arc's worst.
    while True:
        steps = _steps_in_mean(wide_lane_cycles, noise, start)
        candidate = (abs(steps.size) > _WIDE_LANE_STEP_CYCLES) & ~start
        score = np.where(candidate, abs(steps.size) / steps.noise, 0)

        arc_of_sample = np.cumsum(start) - 1
        worst_of_arc = np.maximum.reduceat(score, np.flatnonzero(start))
        slips = (score > _WIDE_LANE_STEP_SIGMAS) & (score == worst_of_arc[arc_of_sample])
        if not slips.any():
            return start
        start = start | slips


def _steps_in_mean(values: Floats, noise: Floats, start: Bools) -> _Steps:
    """Compute the mean from each sample on, less the mean before it. Neither mean crosses another arc's start."""
    sample = np.arange(len(values))
    arc_of_sample = np.cumsum(start) - 1
    arc_of_previous = np.append(0, arc_of_sample[:-1])
    arc_starts = np.flatnonzero(start)
    arc_ends = np.append(arc_starts[1:], len(values))

    # The two means are over [low, sample) and [sample, high).
    low = np.maximum(sample - _HALF_WIDTH, arc_starts[arc_of_previous])
    high = np.minimum(sample + _HALF_WIDTH, arc_ends[arc_of_sample])
    count_before = np.maximum(sample - low, 1)
    count_after = high - sample

    running_sum = np.append(0, np.cumsum(values - values[0]))
    mean_before = (running_sum[sample] - running_sum[low]) / count_before
    mean_after = (running_sum[high] - running_sum[sample]) / count_after

    standard_error = noise * np.sqrt(1 / count_before + 1 / count_after)
    return _Steps(size=mean_after - mean_before, noise=standard_error)


def _rounded_means(arc_of_sample: Ints, cycles: Floats) -> Floats:
    """Round each arc's mean to whole cycles."""
    return np.rint(np.bincount(arc_of_sample, cycles) / np.bincount(arc_of_sample))


def _measure_breaks(
    column: int,
    rows: Ints,
    start: Bools,
    *,
    pair: int,
    removed_cycles: Floats,
    geometry_free_jumps: _Steps,
    wide_lane_steps: _Steps,
) -> Arcs:
    """Tabulate one satellite's arcs, each with its steps from the previous arc after the cycles are removed."""
    first = np.flatnonzero(start)

    # The geometry-free jumps were measured before the removal, and the wide-lane steps after it.
    removed_step_m = np.diff(geometry_free(removed_cycles, pair), prepend=0)
    step_m = geometry_free_jumps.size[first] - removed_step_m
    sigma_m = _GEOMETRY_FREE_BREAK_FACTOR * geometry_free_jumps.noise[first] + _GEOMETRY_FREE_BREAK_FLOOR_M

    step_cycles = wide_lane_steps.size[first]
    sigma_cycles = _WIDE_LANE_BREAK_FACTOR * wide_lane_steps.noise[first] + _WIDE_LANE_BREAK_FLOOR_CYCLES

    return Arcs(
        column=np.full(len(first), column),
        first_row=rows[first],
        row_before=np.append(-1, rows[first[1:] - 1]),
        removed_cycles=removed_cycles,
        step=np.column_stack([step_m, step_cycles]),
        step_sigma=np.column_stack([sigma_m, sigma_cycles]),
    )
