"""Difference a rover's rays against a base's, which is interpolated where it samples more slowly."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from engine.core.arrays import Floats, Ints, labels, unit
from engine.geodesy.constants import LIGHT_SPEED
from engine.positioning.receiver import Models, SeenRays
from engine.rover.rays import NO_ARC
from engine.rover.screening import with_slips

#: How a satellite's clock wanders, in m/√s. It is that of an older rubidium clock; the newer ones do better.
CLOCK_WANDER = 0.003
#: Epochs this near count as the same. The rays are modelled at each receiver's own time, so only the air can differ.
_SAME_EPOCH_S = 0.03
#: A base is interpolated over no longer a gap.
_LONGEST_GAP_S = 121.0


def single_differences(
    rover: SeenRays, times: Floats, base: SeenRays, base_times: Floats, base_marker: Floats, models: Models
) -> SeenRays:
    """Form rover less base for the satellites that both have. The base's values are interpolated within its arcs."""
    before = np.searchsorted(base_times, times + _SAME_EPOCH_S) - 1
    after = np.searchsorted(base_times, times - _SAME_EPOCH_S)
    is_inside = (before >= 0) & (after < len(base_times))
    before, after = np.where(is_inside, before, 0), np.where(is_inside, np.maximum(after, before), 0)
    gap_s = base_times[after] - base_times[before]
    is_inside &= gap_s <= _LONGEST_GAP_S
    share = np.divide(times - base_times[before], gap_s, out=np.zeros(len(times)), where=gap_s > 0)

    # Interpolation would smear a slip of the base's over the rover's epochs, where no test would find it.
    is_interpolated = bool((gap_s[is_inside] > 0).any())
    if is_interpolated:
        quiet = replace(base, ionosphere_sigma_m=0.1 * base.ionosphere_sigma_m)
        base = replace(base, arc=with_slips(quiet, base_times, CLOCK_WANDER)[0].arc)

    first_row = base.rows(before[rover.epoch], rover.satellite)
    second_row = base.rows(after[rover.epoch], rover.satellite)
    is_common = is_inside[rover.epoch] & (first_row >= 0) & (second_row >= 0)
    rover, first, second = rover[is_common], base[first_row[is_common]], base[second_row[is_common]]
    share, gap_s = share[rover.epoch], gap_s[rover.epoch]

    def at_rover(earlier: Floats, later: Floats) -> Floats:
        return earlier + share[:, None] * (later - earlier)

    phase_m = np.where(first.arc == second.arc, rover.phase_m - at_rover(first.phase_m, second.phase_m), np.nan)
    arc = labels(rover.arc.ravel(), first.arc.ravel()).reshape(rover.arc.shape)
    differences = replace(
        rover,
        phase_m=phase_m,
        code_m=rover.code_m - at_rover(first.code_m, second.code_m),
        phase_sigma_m=np.hypot(rover.phase_sigma_m, first.phase_sigma_m),
        code_sigma_m=np.hypot(rover.code_sigma_m, first.code_sigma_m),
        arc=np.where(np.isfinite(phase_m), arc, NO_ARC),
        fixable=rover.fixable & first.fixable,
        # Between two epochs a clock wanders as a Brownian bridge.
        clock_sigma_m=CLOCK_WANDER * np.sqrt(share * (1 - share) * gap_s),
    )
    if not (is_interpolated and len(differences)):
        return differences

    # Where one broadcast ephemeris takes over from another, the model jumps, and so do the base's residuals.
    all_times = np.union1d(times, base_times)
    satellites, column = np.unique(rover.satellite, return_inverse=True)
    jumped_m = _ephemeris_jumps_m(all_times, satellites, base_marker, models)
    at_first, at_second, at_epoch = (
        jumped_m[np.searchsorted(all_times, time), column]
        for time in (base_times[first.epoch], base_times[second.epoch], times[rover.epoch])
    )
    return differences.less(at_first + share * (at_second - at_first) - at_epoch)


def _ephemeris_jumps_m(times: Floats, satellites: Ints, receiver: Floats, models: Models) -> Floats:
    """Add up the jumps in each satellite's modelled range until each time; shape (times, satellites)."""
    sky = models.sky(times, satellites)
    position, velocity, acceleration = sky.states.position, sky.states.velocity, sky.states.acceleration
    step_s = np.diff(times)[:, None, None]

    # The trapezoid rule with its end correction gives the travel, and the neighbouring steps give the clock's rate.
    trapezoid_m = step_s * (velocity[1:] + velocity[:-1]) / 2
    travel_m = trapezoid_m - step_s**2 * np.diff(acceleration, axis=0) / 12
    orbit_jump_m = np.vecdot(np.diff(position, axis=0) - travel_m, unit(position[1:] - receiver))
    clock_step_m = np.nan_to_num(LIGHT_SPEED * np.diff(sky.states.clock_s, axis=0))
    clock_rate = median_filter(clock_step_m / step_s[..., 0], size=(3, 1), mode="mirror")

    jump_m = np.nan_to_num(orbit_jump_m) - (clock_step_m - clock_rate * step_s[..., 0])
    jump_m[:, sky.is_precise] = 0.0
    return np.vstack([np.zeros(len(satellites)), np.cumsum(jump_m, axis=0)])
