"""Where satellites depart from the nominal yaw steering.

Arrays have the shape (times, satellites[, 3]). Body axes are the IGS's, to which ANTEX refers.
"""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from engine.core.arrays import Bools, Floats, dot, unit
from engine.geodesy.constants import EARTH_ROTATION
from engine.gnss.calibrations import Antenna
from engine.gnss.orbits import States
from engine.gnss.systems import family_of

_GEOSTATIONARY_INCLINATION = np.radians(20)
#: With the Sun this near to their orbit's plane, BeiDou-2 and the first QZSS satellite may stop yawing.
_BEIDOU_2_SUN_ANGLE = np.radians(4)
_QZS_1_SUN_ANGLE = np.radians(20)
#: What antenna files call that satellite. The later blocks are QZSS-2I, QZSS-2G and so on.
_QZS_1_BLOCKS = ("QZSS", "QZSS-1")


def orbit_normal(states: States) -> Floats:
    """The unit vector r × v, with v the velocity in space."""
    inertial_velocity = states.velocity + np.cross([0.0, 0.0, EARTH_ROTATION], states.position)
    return unit(np.cross(states.position, inertial_velocity))


def is_geostationary(normal: Floats) -> Bools:
    return normal[..., 2] > np.cos(_GEOSTATIONARY_INCLINATION)


def orbit_normal_axes(position: Floats, normal: Floats) -> Floats:
    """Compute the body axes, as rows, of a satellite that does not yaw, such as a geostationary one: x along track."""
    z_axis = -unit(position)
    y_axis = -normal
    return np.stack([np.cross(y_axis, z_axis), y_axis, z_axis], axis=-2)


def may_not_yaw(
    satellites: Sequence[str], normal: Floats, sun: Floats, antennas: Sequence[Antenna | None] = ()
) -> Bools:
    """Flag where a satellite may be in the orbit-normal mode. Its operator decides when it changes.

    `antennas` are the satellites' calibrations, which name their blocks.
    """
    limit = np.zeros(len(satellites))
    limit[[family_of(name) == "C" for name in satellites]] = _BEIDOU_2_SUN_ANGLE
    limit[[_is_qzs_1(name, antenna) for name, antenna in zip_longest(satellites, antennas)]] = _QZS_1_SUN_ANGLE

    sin_sun_angle = dot(normal, unit(sun)[:, None])
    return abs(sin_sun_angle) < np.sin(limit)


def _is_qzs_1(link: str, antenna: Antenna | None) -> bool:
    """Tell the first QZSS satellite by its block. Where that is not known, its number has to serve."""
    if antenna:
        return antenna.name in _QZS_1_BLOCKS
    return link[:3] == "J01"
