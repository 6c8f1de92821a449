"""Cut one receiver's phases into arcs: stretches over which the ambiguities stay the same."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from engine.arrays import Bools, Floats, Ints
from engine.formats.observations import Observations
from engine.geodesy.constants import CONSTELLATIONS, LIGHT_SPEED

_MILLISECOND_M = LIGHT_SPEED * 1e-3
_LONGEST_GAP_S = 150.0
#: One cycle on both carriers moves the geometry-free phase by 5.4 cm.
_GEOMETRY_FREE_M = 0.035
_WINDOW = 10  # samples on each side of a step in the wide lane


@dataclass
class Tracks:
    """A receiver's combinations, shape (times, satellites); NaN, or arc -1, where it has none."""

    times: Floats
    satellites: list[str]
    #: Ionosphere-free phase, brought near the code by whole cycles in each arc.
    phase_m: Floats
    code_m: Floats
    #: The Melbourne-Wübbena combination, less the same whole cycles.
    wide_lane_cycles: Floats
    arc: Ints
    #: For each arc, the whole cycles that were taken off the two carriers, shape (arcs, 2).
    removed_cycles: Floats
    #: How often an arc ends and the next begins with no gap between.
    slips: int


def find_arcs(observations: Observations) -> Tracks:
    """Break at losses of lock, gaps, and steps in the geometry-free and wide-lane combinations.

    A slip that all of these miss is small in each, and is found in the adjustment's residuals.
    """
    systems = [CONSTELLATIONS[name[0]] for name in observations.satellites]
    wavelength = np.array([system.wavelengths_m for system in systems]).reshape(-1, 2)
    factors = np.array([system.ionosphere_free for system in systems]).reshape(-1, 2)
    code = np.where(observations.complete[..., None], observations.code_m, np.nan)
    cycles = observations.phase_cycles + 0 * code
    cycles += _clock_jumps_m(code[..., 0] - cycles[..., 0] * wavelength[:, 0])[:, None, None] / wavelength
    narrow_code = (code / wavelength).sum(axis=2) / (1 / wavelength).sum(axis=1)
    wide_lane = cycles[..., 0] - cycles[..., 1] - narrow_code / [system.wide_lane_m for system in systems]
    geometry_free = (cycles * wavelength) @ [1.0, -1.0]
    arc, removed, slips = np.full(wide_lane.shape, -1), [np.zeros((0, 2))], 0
    longest_gap = max(_LONGEST_GAP_S, 1.5 * observations.interval_s)
    for column in range(len(systems)):
        rows = np.flatnonzero(np.isfinite(wide_lane[:, column]))
        if not len(rows):
            continue
        times = observations.times[rows]
        gap = np.diff(times, prepend=-np.inf) > longest_gap
        start = gap | (np.diff(np.cumsum(observations.lost_lock[:, column])[rows], prepend=0) > 0)
        start |= _geometry_free_steps(times, geometry_free[rows, column])
        start |= _wide_lane_steps(wide_lane[rows, column], start)
        own = np.cumsum(start) - 1
        first = cycles[rows, column, 0] - code[rows, column, 0] / wavelength[column, 0]
        whole, wide = (
            np.rint(np.bincount(own, v) / np.bincount(own)) for v in (first, wide_lane[rows, column])
        )
        arc[rows, column] = own + sum(map(len, removed))
        removed.append(np.column_stack([whole, whole - wide]))
        cycles[rows, column] -= removed[-1][own]
        wide_lane[rows, column] -= wide[own]
        slips += int((start & ~gap).sum())
    phase_m, code_m = (cycles * wavelength * factors).sum(axis=2), (code * factors).sum(axis=2)
    return Tracks(
        observations.times,
        observations.satellites,
        phase_m,
        code_m,
        wide_lane,
        arc,
        np.vstack(removed),
        slips,
    )


def _clock_jumps_m(code_less_phase: Floats) -> Floats:
    """Whole milliseconds by which the code has jumped and the phase has not, summed over time."""
    steps = np.diff(code_less_phase, axis=0, prepend=np.nan)
    jumps = np.zeros(len(steps))
    for row in np.flatnonzero((abs(steps) > _MILLISECOND_M / 2).any(axis=1)):
        jumps[row] = np.rint(np.nanmedian(steps[row]) / _MILLISECOND_M)
    return np.cumsum(jumps) * _MILLISECOND_M


def _geometry_free_steps(times: Floats, values: Floats) -> Bools:
    """Changes that the ionosphere's drift, and its roughness at that time, do not explain."""
    if len(times) < 2:
        return np.zeros(len(times), bool)
    step_s, change = np.diff(times), np.diff(values)
    surprise = abs(change - median_filter(change / step_s, 5, mode="mirror") * step_s)
    roughness = median_filter(surprise, 21, mode="mirror")
    return np.append(False, surprise > np.clip(12 * roughness, _GEOMETRY_FREE_M, 1.0))


def _wide_lane_steps(values: Floats, start: Bools) -> Bools:
    """Where the mean after a sample differs from the mean before it by more than noise and multipath."""
    index, found = np.arange(len(values)), np.zeros(len(values), bool)
    noise = np.maximum(median_filter(abs(np.diff(values, prepend=values[0])), 21, mode="mirror"), 0.05)
    found[1:] = abs(np.diff(values)) > np.maximum(10 * noise[1:], 3.0)
    while True:
        edges = np.flatnonzero(start | found)
        arc = np.cumsum(start | found) - 1
        low = np.maximum(index - _WINDOW, edges[arc])
        high = np.minimum(index + _WINDOW, np.append(edges[1:], len(values))[arc])
        total = np.append(0, np.cumsum(values - values[edges[arc]]))
        before, after = np.maximum(index - low, 1), high - index
        step = abs((total[high] - total[index]) / after - (total[index] - total[low]) / before)
        score = np.where(step > 0.75, step / (noise * np.sqrt(1 / before + 1 / after)), 0)
        worst = (score > 7) & (score == np.maximum.reduceat(score, edges)[arc]) & ~(start | found)
        if not worst.any():
            return found
        found |= worst
