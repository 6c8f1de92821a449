"""Everything about the satellites that all stations share, computed once for each epoch."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Bools, Floats, dot, unit
from engine.geodesy.constants import EARTH_RADIUS
from engine.geodesy.tides import sun_and_moon
from engine.gnss.antennas import Antennas
from engine.gnss.calibrations import Antenna
from engine.gnss.orbits import Orbits, PreciseOrbits

#: Within this angle of the Sun's line, a satellite cannot yaw as fast as the nominal attitude asks.
_NOON_TURN = np.radians(6)


class Sky:
    """Arrays have the shape (times, satellites[, ...])."""

    def __init__(self, times: Floats, satellites: Sequence[str], orbits: Orbits, antennas: Antennas) -> None:
        self.times, self.satellites = times, list(satellites)
        self.system = np.array([name[0] for name in satellites])
        self.states = orbits.states(times, satellites)
        self.sun, self.moon = sun_and_moon(times)
        self.antennas: list[Antenna | None] = [None] * len(satellites)
        if isinstance(orbits, PreciseOrbits):
            self.antennas = [antennas.satellite(name, times[len(times) // 2]) for name in satellites]
        down = -unit(self.states.position)
        panel = unit(np.cross(down, self.sun[:, None] - self.states.position))
        #: The body's x, y and z axes as rows, in nominal yaw steering.
        self.body_axes = np.stack([np.cross(panel, down), panel, down], axis=-2)

    def unsure_attitude(self) -> Bools:
        """In the Earth's shadow and in the noon turn, where the true yaw may be any other."""
        position, to_sun = self.states.position, unit(self.sun)[:, None]
        along = dot(unit(position), to_sun)
        off_axis = np.linalg.norm(np.cross(position, to_sun), axis=-1)
        return (along > np.cos(_NOON_TURN)) | ((along < 0) & (off_axis < 1.05 * EARTH_RADIUS))
