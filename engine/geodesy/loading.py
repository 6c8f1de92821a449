"""Ocean tide loading from the eleven constituents of a BLQ file."""

import erfa
import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.time import julian_dates

# For M2, S2, N2, K2, K1, O1, P1, Q1, Mf, Mm and Ssa: the multiples of the solar day's angle and of the
# mean longitudes of Sun, Moon and lunar perigee, and a phase in quarter turns (Schwiderski's convention).
_ARGUMENTS = np.array([
    [2, 2, -2, 0, 0], [2, 0, 0, 0, 0], [2, 2, -3, 1, 0], [2, 2, 0, 0, 0],
    [1, 1, 0, 0, 1], [1, 1, -2, 0, -1], [1, -1, 0, 0, -1], [1, 1, -3, 1, -1],
    [0, 0, 2, 0, 0], [0, 0, 1, -1, 0], [0, 2, 0, 0, 0],
])  # fmt: skip


def ocean_loading(coefficients: Floats, time: Floats) -> Floats:
    """Return the east, north and up displacement, shape (times, 3), from a BLQ block of shape (6, 11).

    Minor tides and the 18.6-year modulation are left out: about a tenth of the amplitude.
    """
    base, terrestrial, utc = julian_dates(time)
    centuries = (base - erfa.DJ00 + terrestrial) / erfa.DJC
    moon = erfa.faf03(centuries) + erfa.faom03(centuries)
    sun = moon - erfa.fad03(centuries)
    perigee = moon - erfa.fal03(centuries)
    angles = np.column_stack([2 * np.pi * (utc % 1), sun, moon, perigee, np.full(len(time), np.pi / 2)])
    phases = (angles @ _ARGUMENTS.T)[:, None, :] - np.radians(coefficients[3:])
    up, west, south = (coefficients[:3] * np.cos(phases)).sum(axis=2).T
    return np.column_stack([-west, -south, up])
