"""Nominal constellations: evenly filled circular orbits, for simulation and planning."""

import numpy as np

from engine.geodesy.constants import EARTH_ROTATION
from engine.geodesy.time import HOUR, WEEK
from engine.gnss.broadcast import ELEMENTS, BroadcastOrbits
from engine.gnss.systems import CONSTELLATIONS

#: Planes, satellites in each, inclination in degrees and radius in metres.
SHAPES = {"G": (6, 5, 55.0, 26_560e3), "E": (3, 8, 56.0, 29_600e3)}


def nominal_orbits(start: float, end: float, systems: str = "GE") -> BroadcastOrbits:
    """Ephemerides for every second hour that all describe the same orbits."""
    times = np.arange(start // (2 * HOUR) - 1, end // (2 * HOUR) + 3) * 2 * HOUR
    tables = []
    for letter in systems:
        planes, slots, inclination, radius = SHAPES[letter]
        motion = np.sqrt(CONSTELLATIONS[letter].broadcast_gm / radius**3)
        for number in range(planes * slots):
            plane, slot = divmod(number, slots)
            elements = {
                "sqrt_a": np.sqrt(radius),
                "e": 0.005,
                "i0": np.radians(inclination),
                "toe": times % WEEK,
                "week": times // WEEK,
                "omega0": _wrapped(2 * np.pi * plane / planes + radius - EARTH_ROTATION * (times - times % WEEK)),
                "m0": _wrapped(2 * np.pi * (slot + plane / planes) / slots + motion * times),
            }
            table = np.column_stack([elements.get(name, 0.0) + 0 * times for name in ELEMENTS])
            tables.append(BroadcastOrbits(np.full(len(times), f"{letter}{number + 1:02d}"), times, table))
    return BroadcastOrbits.join(tables)


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi
