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
#: The Earth's shadow as a cylinder, a little wider than the Earth to take in the penumbra.
_SHADOW_RADIUS_M = 1.05 * EARTH_RADIUS


class Sky:
    """Arrays have the shape (times, satellites[, ...])."""

    def __init__(self, times: Floats, satellites: Sequence[str], orbits: Orbits, antennas: Antennas) -> None:
        self.times = times
        self.satellites = list(satellites)
        #: Each satellite's system letter.
        self.system = np.array([name[0] for name in satellites])
        self.states = orbits.states(times, satellites)
        self.sun, self.moon = sun_and_moon(times)  # each (times, 3)
        self.body_axes = nominal_attitude(self.states.position, self.sun[:, None])

        # Precise orbits are of the centre of mass. Broadcast ones are of the antenna, and need no calibration.
        self.antennas: list[Antenna | None] = [None] * len(satellites)
        if isinstance(orbits, PreciseOrbits):
            middle = times[len(times) // 2]
            self.antennas = [antennas.satellite(name, middle) for name in satellites]

    def unsure_attitude(self) -> Bools:
        """In the Earth's shadow and in the noon turn, where the true yaw may be any other."""
        position = self.states.position
        to_sun = unit(self.sun)[:, None]
        cos_sun_angle = dot(unit(position), to_sun)
        in_noon_turn = cos_sun_angle > np.cos(_NOON_TURN)

        behind_earth = cos_sun_angle < 0
        off_axis_m = np.linalg.norm(np.cross(position, to_sun), axis=-1)
        in_shadow = behind_earth & (off_axis_m < _SHADOW_RADIUS_M)

        return in_noon_turn | in_shadow


def nominal_attitude(position: Floats, sun: Floats) -> Floats:
    """A satellite's body axes x, y and z as rows, in nominal yaw steering; shape (..., 3, 3).

    z points to the Earth's centre, y lies along the solar panels at right angles to the Sun, and x is on the sunlit
    side.
    """
    z_axis = -unit(position)
    y_axis = unit(np.cross(z_axis, sun - position))
    x_axis = np.cross(y_axis, z_axis)
    return np.stack([x_axis, y_axis, z_axis], axis=-2)
