"""Position a receiver to a few metres from its ionosphere-free code alone, with no position to start from.

Gauss-Newton iteration solves

    code − range − troposphere = −e · Δposition + clock

where e is the direction to the satellite. The receiver has a clock for each epoch and carrier pair.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, dot, group_median, group_sums, labels, unit
from engine.geodesy.constants import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED
from engine.geodesy.frames import is_near_surface, to_geodetic, turned
from engine.gnss.orbits import Orbits, States
from engine.gnss.systems import carriers_of, pair_of, satellites_of

#: The code of a static receiver fits one position with a scatter far below this.
_STILL_M = 10.0
#: Orbit errors and multipath, which no number of epochs within a file averages away.
_LEAST_SIGMA_M = 1.5
#: A static position needs this many rays more than it has clocks.
_FEWEST_SPARE_RAYS = 5
#: The best links suffice if they give this many satellites at an average epoch.
_ENOUGH_SATELLITES = 6

_MOST_PASSES = 12
_CONVERGED_M = 0.05
#: A residual loses its weight beyond this many sigmas, plus this much.
_OUTLIER_SIGMAS = 4
_OUTLIER_FLOOR_M = 1.0
#: Keeps the normal equations regular where the satellites do not determine a position, in 1/m².
_FREE_WEIGHT = 1e-9
#: A rough troposphere, with limits that keep it finite while the position is still far off.
_SEA_LEVEL_DELAY_M = 2.4
_SCALE_HEIGHT_M = 7500.0
_HEIGHT_LIMITS_M = (-500.0, 9000.0)
_LEAST_SINE = 0.05


@dataclass
class CodePosition:
    """The antenna's Earth-fixed position."""

    position: Floats
    #: The standard error of its distance from the true one.
    sigma_m: float


class CodeRays(NamedTuple):
    """One receiver's code observations. Each array has a row for each ray."""

    #: The ionosphere-free code.
    code_m: Floats
    #: The satellites at the nominal epochs, and how much later than those the receiver's time tags are.
    satellites: States
    tag_late_s: Floats
    #: The receiver's clock, numbered from zero.
    clock: Ints


class _Fit(NamedTuple):
    position: Floats  # (points, 3)
    #: For each point: the robust sigma of the residuals at the zenith, and the trace of the inverse normal matrix.
    scatter_m: Floats
    cofactor: Floats
    has_converged: bool


def first_known_states(sources: Sequence[Orbits], times: Floats, satellites: Sequence[str]) -> States:
    """Take each satellite's state at each time from the first source that has it."""
    satellites = satellites_of(satellites)
    states = sources[0].states(times, satellites)
    for source in sources[1:]:
        missing = np.isnan(states.clock_s)
        if missing.all(axis=1).any():
            other = source.states(times, satellites)
            states.position[missing] = other.position[missing]
            states.velocity[missing] = other.velocity[missing]
            states.acceleration[missing] = other.acceleration[missing]
            states.clock_s[missing] = other.clock_s[missing]
    return states


def states_at(states: States, epoch: Ints, satellite: Ints) -> States:
    """Select the states at these indices, which broadcast against each other."""
    at = (epoch, satellite)
    return States(states.position[at], states.velocity[at], states.acceleration[at], states.clock_s[at])


def ionosphere_free_code(code_m: Floats, satellites: Sequence[str]) -> Floats:
    """Combine the two codes, shape (times, satellites, 2), into one, shape (times, satellites)."""
    factors = np.array([carriers_of(name).ionosphere_free for name in satellites]).reshape(-1, 2)
    return code_m[..., 0] * factors[:, 0] + code_m[..., 1] * factors[:, 1]


def best_code(present: Bools, links: Sequence[str]) -> Bools:
    """Choose the links to position from. `present` tells where each has code, shape (times, links).

    The clocks refer to each system's first pair. On other pairs the satellites' biases are metres, as are a
    receiver's between GLONASS channels. So those serve only where the rest are too few.
    """
    is_as_read = np.array([link[0] in "GE" and ":" not in link for link in links], bool)
    is_first_pair = np.array([":" not in link for link in links], bool)
    epochs = present.any(axis=1).sum()
    for chosen in (is_as_read, is_first_pair):
        if present[:, chosen].sum() >= _ENOUGH_SATELLITES * epochs:
            return chosen
    return np.ones(len(links), bool)


def line_of_sight(satellites: States, receiver: Floats, receiver_clock_s: Floats) -> Floats:
    """Compute the vector from the receiver to where each satellite sent its signal, shape (rays, 3).

    The states are those at the receiver's time tags, which lead the true time by `receiver_clock_s`.
    """
    line = satellites.position - receiver
    for _ in range(2):  # each pass divides the error by 100,000
        flight_s = np.sqrt(dot(line, line)) / LIGHT_SPEED
        before_s = (receiver_clock_s + flight_s)[:, None]
        sent_from = satellites.position - before_s * satellites.velocity + before_s**2 * satellites.acceleration / 2
        line = turned(sent_from, EARTH_ROTATION * flight_s) - receiver
    return line


def code_position(code_m: Floats, satellites: Sequence[str], states: States) -> CodePosition | None:
    """Position a static receiver from a table of both codes, shape (times, links, 2). `states` are at its times."""
    combined_m = ionosphere_free_code(code_m, satellites)
    present = np.isfinite(combined_m + states.clock_s)
    epoch, link = np.nonzero(present & best_code(present, satellites))
    if not len(epoch):
        return None

    pair = np.array([str(pair_of(name)) for name in satellites])[link]
    rays = CodeRays(
        code_m=combined_m[epoch, link],
        satellites=states_at(states, epoch, link),
        tag_late_s=np.zeros(len(epoch)),
        clock=labels(epoch, pair),
    )
    return static_position(rays)


def static_position(rays: CodeRays) -> CodePosition | None:
    """Estimate one position from all rays. Returns None if they are too few, or if the receiver moves."""
    if len(rays.clock) < len(np.unique(rays.clock)) + _FEWEST_SPARE_RAYS:
        return None

    fit = _fit(rays, point=np.zeros(len(rays.clock), int))
    (position,) = fit.position
    (scatter_m,) = fit.scatter_m
    (cofactor,) = fit.cofactor

    # A direction that only the regularising weight holds has a cofactor of its inverse.
    is_determined = cofactor < 0.5 / _FREE_WEIGHT
    if not (fit.has_converged and is_determined and scatter_m <= _STILL_M and is_near_surface(position)):
        return None
    return CodePosition(position, float(np.hypot(scatter_m * np.sqrt(cofactor), _LEAST_SIGMA_M)))


def moving_positions(rays: CodeRays, epoch: Ints) -> Floats:
    """Estimate a position for each epoch, shape (epochs, 3). `epoch` numbers each ray's epoch from zero."""
    return _fit(rays, point=epoch).position


def _fit(rays: CodeRays, point: Ints) -> _Fit:
    """Iterate robust least squares. `point` numbers the unknown position that each ray was observed from."""
    point_count = point.max() + 1
    range_m = rays.code_m + LIGHT_SPEED * rays.satellites.clock_s

    # A first guess: the satellites in view lie above the receiver, on average.
    below_satellites = EARTH_RADIUS * unit(rays.satellites.position.mean(axis=0))
    position = np.tile(below_satellites, (point_count, 1))
    clock_m: Floats = np.zeros(len(point))

    for _ in range(_MOST_PASSES):
        # Observed less computed. Each clock starts as the median of its rays.
        line = line_of_sight(rays.satellites, position[point], clock_m / LIGHT_SPEED - rays.tag_late_s)
        direction = unit(line)
        sin_elevation = np.clip(np.vecdot(direction, unit(position)[point]), _LEAST_SINE, 1)
        troposphere_m = _rough_zenith_delay_m(position)[point] / sin_elevation
        misclosure_m = range_m - np.sqrt(dot(line, line)) - troposphere_m
        clock_m = group_median(rays.clock, misclosure_m, rays.clock.max() + 1)[rays.clock]
        misclosure_m -= clock_m

        # Low rays get little weight, and outliers next to none. The median magnitude of Gaussian noise is 0.6745 σ.
        at_zenith_m = misclosure_m * sin_elevation
        scatter_m = group_median(point, abs(at_zenith_m), point_count) / 0.6745
        outlier_m = _OUTLIER_SIGMAS * scatter_m[point] + _OUTLIER_FLOOR_M
        weight = sin_elevation**2 / (1 + (at_zenith_m / outlier_m) ** 2) ** 2

        # Taking each clock's weighted mean off its rays eliminates that clock.
        equations = np.column_stack([-direction, misclosure_m])  # (rays, 4): the design, then the observation
        means = group_sums(rays.clock, weight[:, None] * equations) / group_sums(rays.clock, weight[:, None])
        equations -= means[rays.clock]

        # Each point's normal equations, shape (points, 3, 4), with the right side as their last column.
        weighted = weight[:, None] * equations[:, :3]
        if point_count == 1:
            normals = (weighted.T @ equations)[None]
        else:
            normals = group_sums(point, weighted[:, :, None] * equations[:, None])
        inverse = np.linalg.inv(normals[..., :3] + _FREE_WEIGHT * np.eye(3))
        step_m = np.matvec(inverse, normals[..., 3])
        position = position + step_m

        has_converged = bool(np.linalg.norm(step_m, axis=1).max() < _CONVERGED_M)
        has_diverged = not (np.linalg.norm(position, axis=1) < 3 * EARTH_RADIUS).any()
        if has_converged or has_diverged:
            break

    return _Fit(position, scatter_m, cofactor=np.trace(inverse, axis1=1, axis2=2), has_converged=has_converged)


def _rough_zenith_delay_m(position: Floats) -> Floats:
    """Estimate the zenith delay from the height alone."""
    height_m = np.clip(to_geodetic(position).height, *_HEIGHT_LIMITS_M)
    return _SEA_LEVEL_DELAY_M * np.exp(-height_m / _SCALE_HEIGHT_M)
