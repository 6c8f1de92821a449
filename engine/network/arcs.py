"""Cut one receiver's phases into arcs: stretches over which the ambiguities surely stay the same."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import Bools, Columns, Floats, Ints
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.observations import Observations
from engine.gnss.systems import CONSTELLATIONS

_MILLISECOND_M = LIGHT_SPEED * 1e-3
_LONGEST_GAP_S = 150.0
#: One cycle on both carriers moves the geometry-free phase by 5.4 cm.
_GEOMETRY_FREE_M = 0.035
_WINDOW = 10  # samples on each side of a step in the wide lane


@dataclass
class Arcs(Columns):
    """One row for each arc, by satellite and then by time."""

    column: Ints
    first_row: Ints
    #: The last row of the satellite's arc before this one; -1 if there is none.
    row_before: Ints
    #: The whole cycles that were taken off the two carriers to bring them near the code, shape (arcs, 2).
    removed_cycles: Floats
    #: The steps from the arc before, in the geometry-free phase (m) and the wide lane (cycles).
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


def find_arcs(observations: Observations) -> Tracks:
    """Break at losses of lock, gaps, and steps in the geometry-free and wide-lane combinations.

    The observations must hold some dual-frequency data. Needless breaks are mended later, and a
    slip that all these tests miss is found in the adjustment's residuals.
    """
    systems = [CONSTELLATIONS[name[0]] for name in observations.satellites]
    wavelength = np.array([system.wavelengths_m for system in systems])
    factors = np.array([system.ionosphere_free for system in systems])
    code = np.where(observations.complete[..., None], observations.code_m, np.nan)
    cycles = observations.phase_cycles + 0 * code
    cycles += _clock_jumps_m(code[..., 0] - cycles[..., 0] * wavelength[:, 0])[:, None, None] / wavelength
    narrow_code = (code / wavelength).sum(axis=2) / (1 / wavelength).sum(axis=1)
    wide_lane = cycles[..., 0] - cycles[..., 1] - narrow_code / [system.wide_lane_m for system in systems]
    arc = np.full(wide_lane.shape, -1)
    wide_noise = 0 * wide_lane
    found = list[Arcs]()
    longest_gap = max(_LONGEST_GAP_S, 1.5 * observations.interval_s)
    for column in np.flatnonzero(np.isfinite(wide_lane).any(axis=0)):
        rows = np.flatnonzero(np.isfinite(wide_lane[:, column]))
        times = observations.times[rows]
        wide = wide_lane[rows, column]
        own_cycles = cycles[rows, column]
        geometry_free = wavelength[column] * [1, -1]
        surprise, roughness = _surprises(times, own_cycles @ geometry_free)
        noise = np.maximum(median_filter(abs(np.diff(wide, prepend=wide[0])), 21, mode="mirror"), 0.05)
        start = np.diff(times, prepend=-np.inf) > longest_gap
        start |= np.diff(np.cumsum(observations.lost_lock[:, column])[rows], prepend=0) > 0
        start |= abs(surprise) > np.clip(12 * roughness, _GEOMETRY_FREE_M, 1.0)
        start = _with_wide_lane_steps(wide, noise, start)
        own, first = np.cumsum(start) - 1, np.flatnonzero(start)
        lead = own_cycles[:, 0] - code[rows, column, 0] / wavelength[column, 0]
        whole, whole_wide = (np.rint(np.bincount(own, v) / np.bincount(own)) for v in (lead, wide))
        removed = np.column_stack([whole, whole - whole_wide])
        arc[rows, column] = own + sum(map(len, found))
        cycles[rows, column] -= removed[own]
        wide_lane[rows, column] -= whole_wide[own]
        wide_noise[rows, column] = noise
        wide_step, spread = _mean_steps(wide - whole_wide[own], start)
        step = surprise[first] - np.diff(removed @ geometry_free, prepend=0)
        sigma = [3 * roughness[first] + 0.008, 1.5 * (noise * spread)[first] + 0.1]
        before = np.append(-1, rows[first[1:] - 1])
        steps = np.column_stack([step, wide_step[first]])
        found.append(Arcs(np.full(len(first), column), rows[first], before, removed, steps, np.transpose(sigma)))
    phase_m = (cycles * wavelength * factors).sum(axis=2)
    code_m = (code * factors).sum(axis=2)
    ionosphere_m = (cycles * [system.ionosphere_per_cycle for system in systems]).sum(axis=2)
    return Tracks(
        observations.times,
        observations.satellites,
        phase_m,
        code_m,
        ionosphere_m,
        wide_lane,
        wide_noise,
        arc,
        Arcs.join(found),
    )


def _clock_jumps_m(code_less_phase: Floats) -> Floats:
    """Whole milliseconds by which the code has jumped and the phase has not, summed over time."""
    steps = np.diff(code_less_phase, axis=0, prepend=np.nan)
    jumps = np.zeros(len(steps))
    for row in np.flatnonzero((abs(steps) > _MILLISECOND_M / 2).any(axis=1)):
        jumps[row] = np.rint(np.nanmedian(steps[row]) / _MILLISECOND_M)
    return np.cumsum(jumps) * _MILLISECOND_M


def _surprises(times: Floats, geometry_free: Floats) -> tuple[Floats, Floats]:
    """Each change beyond the ionosphere's drift, and the usual size of that around the same time."""
    if len(times) < 2:
        return np.zeros(1), np.ones(1)
    step_s, change = np.diff(times), np.diff(geometry_free)
    off_rate = change / step_s - median_filter(change / step_s, 5, mode="mirror")
    return np.append(0, off_rate * step_s), np.append(1, median_filter(abs(off_rate), 21, mode="mirror") * step_s)


def _mean_steps(values: Floats, start: Bools) -> tuple[Floats, Floats]:
    """The mean from each sample on less the mean before it, neither reaching across another start.

    Also the standard error of that for noise of size one.
    """
    index = np.arange(len(values))
    edges = np.flatnonzero(start)
    arc = np.cumsum(start) - 1
    low = np.maximum(index - _WINDOW, edges[np.append(0, arc[:-1])])
    high = np.minimum(index + _WINDOW, np.append(edges[1:], len(values))[arc])
    total = np.append(0, np.cumsum(values - values[0]))
    before, after = np.maximum(index - low, 1), high - index
    step = (total[high] - total[index]) / after - (total[index] - total[low]) / before
    return step, np.sqrt(1 / before + 1 / after)


def _with_wide_lane_steps(values: Floats, noise: Floats, start: Bools) -> Bools:
    """Add, worst first, the steps that noise and multipath do not explain."""
    start = start | (abs(np.diff(values, prepend=values[0])) > np.maximum(10 * noise, 3.0))
    while True:
        step, spread = _mean_steps(values, start)
        score = np.where((abs(step) > 0.75) & ~start, abs(step) / (noise * spread), 0)
        worst = (score > 7) & (score == np.maximum.reduceat(score, np.flatnonzero(start))[np.cumsum(start) - 1])
        if not worst.any():
            return start
        start = start | worst
