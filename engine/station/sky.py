"""Everything about the satellites that all stations share, computed once for each epoch."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, dot, unit
from engine.geodesy.constants import EARTH_RADIUS
from engine.geodesy.tides import sun_and_moon
from engine.gnss import attitude
from engine.gnss.antennas import Antennas
from engine.gnss.calibrations import Antenna
from engine.gnss.generations import is_of_earlier_satellite
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.systems import satellites_of

#: Within this angle of the Sun's line, a satellite cannot yaw as fast as the nominal attitude asks.
_NOON_TURN = np.radians(6)
#: The Earth's shadow as a cylinder, a little wider than the Earth to take in the penumbra.
_SHADOW_RADIUS_M = 1.05 * EARTH_RADIUS


class Sky:
    """The satellites' states and attitudes, shape (times, links[, ...]). A satellite has a column for each link."""

    def __init__(
        self,
        times: Floats,
        links: Sequence[str],
        orbits: Orbits,
        antennas: Antennas,
        fallback: Orbits | None = None,
        own_span: tuple[float, float] | None = None,
    ) -> None:
        """`fallback` are broadcast orbits, for the systems of which `orbits` have no satellite at all.

        Times outside `own_span` are a session's margins, whose rays are adjusted and are not counted.
        """
        self.times = times
        #: For each time: 0 in the margin before the session, 1 in the session itself, and 2 in the margin after it.
        self.part = np.searchsorted(own_span or (-np.inf, np.inf), times + 0.5, "right")
        self.is_own = self.part == 1
        self.links = list(links)
        #: Each link's system letter.
        self.system = np.array([name[0] for name in links])
        names = satellites_of(links)
        self.states = orbits.states(times, names)
        #: Which satellites are on precise orbits.
        self.is_precise = np.full(len(names), isinstance(orbits, PreciseOrbits))
        if fallback:
            self._fill_in(fallback)

        self.sun, self.moon = sun_and_moon(times)  # each (times, 3)
        self.body_axes = nominal_attitude(self.states.position, self.sun[:, None])

        # Geostationary satellites do not yaw.
        self._orbit_normal = attitude.orbit_normal(self.states)
        self.is_geostationary = np.any(attitude.is_geostationary(self._orbit_normal), axis=0)  # (satellites,)
        still = np.s_[:, self.is_geostationary]
        self.body_axes[still] = attitude.orbit_normal_axes(self.states.position[still], self._orbit_normal[still])

        # Precise orbits are of the centre of mass. Broadcast ones are of the antenna, and need no calibration.
        self.antennas: list[Antenna | None] = [None] * len(links)
        for column in np.flatnonzero(self.is_precise):
            antenna = antennas.satellite(names[column], times[len(times) // 2])
            if antenna and not is_of_earlier_satellite(antenna, self.links[column]):
                self.antennas[column] = antenna

    def _fill_in(self, fallback: Orbits) -> None:
        has_orbit = np.isfinite(self.states.clock_s).any(axis=0)
        columns = np.flatnonzero(~np.isin(self.system, self.system[has_orbit]))
        filled = fallback.states(self.times, satellites_of(self.links[column] for column in columns))
        for name, values in vars(filled).items():
            getattr(self.states, name)[:, columns] = values
        self.is_precise[columns] = False

    def unsure_attitude(self) -> Bools:
        """Flag where the yaw is unknown: in the Earth's shadow, in the noon turn, and where yawing may stop."""
        position = self.states.position
        to_sun = unit(self.sun)[:, None]
        cos_sun_angle = dot(unit(position), to_sun)
        in_noon_turn = cos_sun_angle > np.cos(_NOON_TURN)

        behind_earth = cos_sun_angle < 0
        off_axis_m = np.linalg.norm(np.cross(position, to_sun), axis=-1)
        in_shadow = behind_earth & (off_axis_m < _SHADOW_RADIUS_M)

        may_not_yaw = attitude.may_not_yaw(self.links, self._orbit_normal, self.sun, self.antennas)
        return in_noon_turn | in_shadow | may_not_yaw


def nominal_attitude(position: Floats, sun: Floats) -> Floats:
    """Compute a satellite's body axes x, y and z as rows, in nominal yaw steering; shape (..., 3, 3).

    z points to the Earth's centre, y lies along the solar panels at right angles to the Sun, and x is on the sunlit
    side.
    """
    z_axis = -unit(position)
    y_axis = unit(np.cross(z_axis, sun - position))
    x_axis = np.cross(y_axis, z_axis)
    return np.stack([x_axis, y_axis, z_axis], axis=-2)


def of_rays(table: np.ndarray, epoch: Ints, link: Ints) -> np.ndarray:
    """Take `table[epoch, link]` through one flat index, which is three times as fast.

    The result is in Fortran's order. Each component is then contiguous, and arithmetic on vectors is faster.
    """
    time_count, satellite_count, *entry_shape = table.shape
    entries = table.reshape(time_count * satellite_count, *entry_shape)
    return np.asarray(entries.take(epoch * np.intp(satellite_count) + link, axis=0), order="F")
