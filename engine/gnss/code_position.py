"""Where a receiver stands, to a few metres, from its code alone and with no position to start from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, group_median, labels, robust_sigma, unit
from engine.geodesy.constants import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED
from engine.geodesy.frames import is_near_surface, to_geodetic, turned
from engine.gnss.orbits import Orbits, States
from engine.gnss.systems import carriers_of, pair_of, satellites_of

#: The code of a receiver that stands still fits one position far better than this.
_STILL_M = 10.0
#: Orbit errors and multipath, which no number of epochs within a file averages away.
_LEAST_SIGMA_M = 1.5
_MOST_PASSES = 12
#: At an average epoch.
_ENOUGH_SATELLITES = 6


@dataclass
class CodePosition:
    """The antenna's Earth-fixed position."""

    position: Floats
    #: The standard error of its distance from the true one.
    sigma_m: float


def first_known_states(sources: Sequence[Orbits], times: Floats, satellites: Sequence[str]) -> States:
    """Each satellite or link at each time from the first of one or more sources that has it."""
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
    """The entries at these indices, which broadcast against each other."""
    at = (epoch, satellite)
    return States(states.position[at], states.velocity[at], states.acceleration[at], states.clock_s[at])


def ionosphere_free_code(code_m: Floats, satellites: Sequence[str]) -> Floats:
    """From the two codes, shape (times, satellites, 2), to shape (times, satellites)."""
    factors = np.array([carriers_of(name).ionosphere_free for name in satellites]).reshape(-1, 2)
    return (code_m * factors).sum(axis=2)


def best_code(present: Bools, links: Sequence[str]) -> Bools:
    """The links to find a position from, given where each has code, shape (times, links).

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
    """From the receiver to where each satellite sent its signal, shape (rays, 3).

    The states are those at the receiver's time tags, which lead the true time by `receiver_clock_s`.
    """
    line = satellites.position - receiver
    for _ in range(2):  # each pass divides the error by 100,000
        flight_s = np.linalg.norm(line, axis=1) / LIGHT_SPEED
        before_s = (receiver_clock_s + flight_s)[:, None]
        sent_from = satellites.position - before_s * satellites.velocity + before_s**2 * satellites.acceleration / 2
        line = turned(sent_from, EARTH_ROTATION * flight_s) - receiver
    return line


def code_position(code_m: Floats, satellites: Sequence[str], states: States) -> CodePosition | None:
    """One position for all epochs, with a receiver clock for each epoch and pair of carriers.

    `code_m` has the shape (times, satellites, 2), and `states` are at its times. The answer is None if
    too few rays have an orbit, or if they fit no one position, as those of a moving receiver do.
    """
    range_m = ionosphere_free_code(code_m, satellites) + LIGHT_SPEED * states.clock_s
    epoch, satellite = np.nonzero(np.isfinite(range_m) & best_code(np.isfinite(range_m), satellites))
    if not len(epoch):
        return None

    system = np.array([str(pair_of(name)) for name in satellites])[satellite]
    clock = labels(epoch, system)
    clocks = clock.max() + 1
    if len(epoch) < clocks + 5:
        return None

    # The satellites in view lie above the station, on average.
    rays = states_at(states, epoch, satellite)
    position = EARTH_RADIUS * unit(rays.position.mean(axis=0))
    clock_m: Floats = np.zeros(len(epoch))

    for _ in range(_MOST_PASSES):
        # Observed less computed, with a troposphere of 2.4 m at sea level and a scale height of 7.5 km.
        line = line_of_sight(rays, position, clock_m / LIGHT_SPEED)
        sin_elevation = np.clip(unit(line) @ unit(position), 0.05, 1)
        height_m = np.clip(to_geodetic(position).height, -500, 9000)
        troposphere_m = 2.4 * np.exp(-height_m / 7500) / sin_elevation
        misclosure_m = range_m[epoch, satellite] - np.linalg.norm(line, axis=1) - troposphere_m
        clock_m = group_median(clock, misclosure_m, clocks)[clock]
        misclosure_m -= clock_m

        # Low rays count for less, and outliers for next to nothing.
        scatter_m = robust_sigma(misclosure_m * sin_elevation)
        outlying = misclosure_m * sin_elevation / (4 * scatter_m + 1)
        weight = (sin_elevation / (1 + outlying**2)) ** 2

        # Taking each clock's weighted mean off its rays eliminates that clock.
        table = np.column_stack([-unit(line), misclosure_m])
        sums = np.column_stack([np.bincount(clock, weight * column) for column in table.T])
        table -= (sums / np.bincount(clock, weight)[:, None])[clock]
        table *= np.sqrt(weight)[:, None]
        step_m, _, rank, singular = np.linalg.lstsq(table[:, :3], table[:, 3])
        position = position + step_m
        if rank < 3 or not np.linalg.norm(position) < 3 * EARTH_RADIUS:
            return None

        if np.linalg.norm(step_m) < 0.05:
            if scatter_m > _STILL_M or not is_near_surface(position):
                return None
            formal_m = scatter_m * np.linalg.norm(1 / singular)
            return CodePosition(position, float(np.hypot(formal_m, _LEAST_SIGMA_M)))
    return None
