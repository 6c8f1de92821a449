"""Cut one receiver's phases into arcs: stretches over which the ambiguities surely stay the same."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import Bools, Columns, Floats, Ints, dot
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.observations import Observations
from engine.station.combinations import (
    FIRST_LESS_SECOND,
    WAVELENGTHS_M,
    code_multipath,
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
    """The step in a combination at each sample, and the size that noise alone would give it."""

    size: Floats
    noise: Floats


class _Samples(NamedTuple):
    """The entries of the tables that were tracked, by satellite and then by time."""

    row: Ints
    column: Ints
    #: Flags each satellite's first sample.
    is_first: Bools


def find_arcs(observations: Observations) -> Tracks:
    """Break at losses of lock, gaps, and steps in the geometry-free and wide-lane combinations.

    The observations must hold some dual-frequency data. Needless breaks are closed by the cycle-slip repair, and a
    slip that all these tests miss is found in the adjustment's residuals.
    """
    # A sample needs both phases and both codes. From here on, an array has a row for each sample.
    column, row = np.nonzero(observations.complete.T)
    samples = _Samples(row, column, is_first=np.diff(column, prepend=-1) != 0)
    shape = observations.lost_lock.shape
    cell = row * shape[1] + column
    pair = pair_numbers(observations.satellites)[column]
    wavelength_m = WAVELENGTHS_M.take(pair, axis=0)  # (samples, 2)
    code_m = observations.code_m.reshape(-1, 2).take(cell, axis=0)
    cycles = observations.phase_cycles.reshape(-1, 2).take(cell, axis=0)

    def as_table(values: Floats | Ints, missing: float = np.nan) -> np.ndarray:
        table = np.full((shape[0] * shape[1], *values.shape[1:]), missing, values.dtype)
        table[cell] = values
        return table.reshape(*shape, *values.shape[1:])

    # Where the receiver has stepped its clock in the code alone, the phase is made to follow.
    clock_jumps_m = _clock_jumps_m(as_table(code_m[:, 0] - cycles[:, 0] * wavelength_m[:, 0]))
    if clock_jumps_m.any():
        cycles += clock_jumps_m[row, None] / wavelength_m

    # Where the arcs start.
    wide = melbourne_wubbena(cycles, code_m, pair)
    geometry_free_m = cycles[:, 0] * wavelength_m[:, 0] - cycles[:, 1] * wavelength_m[:, 1]
    jumps = _geometry_free_jumps(observations.times[row], geometry_free_m, samples.is_first)
    wide_change = np.where(samples.is_first, 0.0, abs(np.diff(wide, prepend=wide[0])))
    noise = _wide_lane_noise(wide_change, samples.is_first)
    start = _interrupted(observations, samples) | _geometry_free_slips(jumps)
    start = _with_wide_lane_slips(wide, wide_change, noise, start)
    arc = np.cumsum(start) - 1

    # Take whole cycles off each arc, so that its ambiguities are small numbers.
    removed_first = _rounded_means(arc, cycles[:, 0] - code_m[:, 0] / wavelength_m[:, 0])
    removed_wide = _rounded_means(arc, wide)
    removed = np.column_stack([removed_first, removed_first - removed_wide])
    wide -= removed_wide[arc]
    cycles -= removed.take(arc, axis=0)

    first = np.flatnonzero(start)
    arcs = _measure_breaks(
        samples,
        first,
        pair=pair[first],
        removed_cycles=removed,
        geometry_free_jumps=jumps,
        wide_lane_steps=_steps_in_mean(wide, noise, start, at=first),
    )
    return Tracks(
        times=observations.times,
        satellites=observations.satellites,
        phase_m=as_table(ionosphere_free(cycles * wavelength_m, pair)),
        code_m=as_table(ionosphere_free(code_m, pair)),
        ionosphere_m=as_table(ionospheric_delay(cycles, pair)),
        wide_lane_cycles=as_table(wide),
        wide_lane_noise=as_table(noise),
        arc=as_table(arc, missing=-1),
        arcs=arcs,
        multipath_m=as_table(code_multipath(cycles, code_m, pair)),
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


def _interrupted(observations: Observations, samples: _Samples) -> Bools:
    """Flag each satellite's first sample, and those that follow a gap or a loss of lock."""
    longest_gap_s = max(_LONGEST_GAP_S, _LONGEST_GAP_INTERVALS * observations.interval_s)
    after_gap = np.diff(observations.times[samples.row], prepend=-np.inf) > longest_gap_s

    # The flags are counted, so that one on a sample that was left out passes to the next.
    losses_so_far = np.cumsum(observations.lost_lock, axis=0, dtype=np.int32)[samples.row, samples.column]
    after_loss = np.diff(losses_so_far, prepend=0) > 0

    return samples.is_first | after_gap | after_loss


def _running_median(values: Floats, is_first: Bools, width: int) -> Floats:
    """Take the running median within each series, mirrored at its ends. `is_first` flags where each series begins."""
    if not len(values):
        return values
    starts = np.flatnonzero(is_first)
    ends = np.append(starts[1:], len(values))
    margin = width // 2
    outward = np.arange(1, margin + 1)

    # The places that a margin repeats, counted inward from its end of the series; shape (series, margin).
    period = np.maximum(2 * (ends - starts - 1), 1)[:, None]
    inward = np.minimum(outward % period, -outward % period)

    # Give each series its margins, so that one pass of the filter serves all.
    place = np.arange(len(values)) + margin * (2 * np.cumsum(is_first) - 1)
    padded = np.empty(len(values) + 2 * margin * len(starts))
    padded[place] = values
    padded[place[starts, None] - outward] = values[starts[:, None] + inward]
    padded[place[ends - 1, None] + outward] = values[ends[:, None] - 1 - inward]
    return median_filter(padded, width)[place]


def _geometry_free_jumps(times: Floats, geometry_free_m: Floats, is_first: Bools) -> _Steps:
    """Measure each change beyond the ionosphere's drift, and the running median size of those, in metres."""
    later = np.flatnonzero(~is_first)
    is_second = is_first[later - 1]

    step_s = times[later] - times[later - 1]
    rate = (geometry_free_m[later] - geometry_free_m[later - 1]) / step_s
    excess_rate = rate - _running_median(rate, is_second, _DRIFT_SAMPLES)
    usual_excess = _running_median(abs(excess_rate), is_second, _NOISE_SAMPLES)

    # A satellite's first sample has nothing to be compared with.
    jumps = _Steps(size=np.zeros(len(times)), noise=np.ones(len(times)))
    jumps.size[later] = excess_rate * step_s
    jumps.noise[later] = usual_excess * step_s
    return jumps


def _geometry_free_slips(jumps: _Steps) -> Bools:
    limit_m = np.clip(_GEOMETRY_FREE_SIGMAS * jumps.noise, *_GEOMETRY_FREE_LIMITS_M)
    return abs(jumps.size) > limit_m


def _wide_lane_noise(change: Floats, is_first: Bools) -> Floats:
    """Estimate one sample's noise in cycles, as the running median of the `change` from sample to sample."""
    return np.maximum(_running_median(change, is_first, _NOISE_SAMPLES), _LEAST_WIDE_LANE_NOISE_CYCLES)


def _with_wide_lane_slips(wide_lane_cycles: Floats, change: Floats, noise: Floats, start: Bools) -> Bools:
    """Add to the starts of arcs, worst first, the steps that noise and multipath do not explain."""
    # Large slips show from one sample to the next.
    start = start | (change > np.maximum(_WIDE_LANE_JUMP_SIGMAS * noise, _WIDE_LANE_JUMP_CYCLES))

    # Small ones show only in the mean, and at the samples around them too. So each pass takes each arc's worst,
    # and the next pass searches the arcs that were cut.
    searched = np.arange(len(start))
    while len(searched):
        starts_arc = start[searched]
        steps = _steps_in_mean(wide_lane_cycles[searched], noise[searched], starts_arc, at=np.arange(len(searched)))
        candidate = (abs(steps.size) > _WIDE_LANE_STEP_CYCLES) & ~starts_arc
        score = np.where(candidate, abs(steps.size) / steps.noise, 0)

        arc_of_sample = np.cumsum(starts_arc) - 1
        worst_of_arc = np.maximum.reduceat(score, np.flatnonzero(starts_arc))[arc_of_sample]
        has_slip = worst_of_arc > _WIDE_LANE_STEP_SIGMAS
        start[searched[has_slip & (score == worst_of_arc)]] = True
        searched = searched[has_slip]
    return start


def _steps_in_mean(values: Floats, noise: Floats, start: Bools, at: Ints) -> _Steps:
    """Compute the mean from each sample of `at` on, less the mean before it. Neither crosses another arc's start."""
    arc_of_sample = np.cumsum(start) - 1
    arc_starts = np.flatnonzero(start)
    arc_ends = np.append(arc_starts[1:], len(values))
    arc = arc_of_sample[at]
    arc_of_previous = arc_of_sample[np.maximum(at - 1, 0)]

    # The two means are over [low, at) and [at, high).
    low = np.maximum(at - _HALF_WIDTH, arc_starts[arc_of_previous])
    high = np.minimum(at + _HALF_WIDTH, arc_ends[arc])
    count_before = np.maximum(at - low, 1)
    count_after = high - at

    # Each arc is counted from its first value, which keeps the running sum small.
    level = values[arc_starts]
    running_sum = np.append(0, np.cumsum(values - level[arc_of_sample]))
    mean_before = (running_sum[at] - running_sum[low]) / count_before
    mean_after = (running_sum[high] - running_sum[at]) / count_after
    step = mean_after - mean_before + (level[arc] - level[arc_of_previous])

    standard_error = noise[at] * np.sqrt(1 / count_before + 1 / count_after)
    return _Steps(size=step, noise=standard_error)


def _rounded_means(arc_of_sample: Ints, cycles: Floats) -> Floats:
    """Round each arc's mean to whole cycles."""
    return np.rint(np.bincount(arc_of_sample, cycles) / np.bincount(arc_of_sample))


def _measure_breaks(
    samples: _Samples,
    first: Ints,
    *,
    pair: Ints,
    removed_cycles: Floats,
    geometry_free_jumps: _Steps,
    wide_lane_steps: _Steps,
) -> Arcs:
    """Tabulate the arcs that begin at the samples `first`, each with its steps from the satellite's previous arc.

    The steps are those that are left once the cycles are removed. A satellite's first arc has none.
    """
    has_previous = ~samples.is_first[first]

    # The geometry-free jumps were measured before the removal, and the wide-lane steps after it.
    removed_m = dot(removed_cycles, WAVELENGTHS_M[pair] * FIRST_LESS_SECOND)
    step_m = geometry_free_jumps.size[first] - np.diff(removed_m, prepend=0)
    sigma_m = _GEOMETRY_FREE_BREAK_FACTOR * geometry_free_jumps.noise[first] + _GEOMETRY_FREE_BREAK_FLOOR_M
    sigma_cycles = _WIDE_LANE_BREAK_FACTOR * wide_lane_steps.noise + _WIDE_LANE_BREAK_FLOOR_CYCLES

    return Arcs(
        column=samples.column[first],
        first_row=samples.row[first],
        row_before=np.where(has_previous, samples.row[first - 1], -1),
        removed_cycles=removed_cycles,
        step=np.where(has_previous[:, None], np.column_stack([step_m, wide_lane_steps.size]), 0.0),
        step_sigma=np.column_stack([sigma_m, sigma_cycles]),
    )
