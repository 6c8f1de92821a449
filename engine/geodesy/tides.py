"""The Sun, the Moon and the solid Earth tide that they raise."""

import erfa
import numpy as np

from engine.core.arrays import Floats, dot, unit
from engine.geodesy.constants import EARTH_RADIUS
from engine.geodesy.time import julian_dates

_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # in Earth masses
_K1_RADIAL_M = -0.012  # IERS Conventions 2010, table 7.3a


def sun_and_moon(time: Floats) -> tuple[Floats, Floats]:
    """Compute Earth-fixed positions, each (times, 3). UT1 is taken as UTC, which turns them by under 14″."""
    base, terrestrial, utc = julian_dates(time)
    to_earth = erfa.c2t00b(base, terrestrial, base, utc, 0.0, 0.0)
    sun = -erfa.plan94(base, terrestrial, 3)["p"] * erfa.DAU
    moon = erfa.moon98(base, terrestrial)["p"] * erfa.DAU
    return erfa.rxp(to_earth, sun), erfa.rxp(to_earth, moon)


def solid_tide(position: Floats, time: Floats, sun: Floats, moon: Floats) -> Floats:
    """Return the displacement of a site from its conventional tide-free position, shape (times, 3).

    IERS Conventions 2010, equations 7.5 and 7.6 (degrees 2 and 3, in phase), and the K1 term of
    7.12. What is left out is about 1 mm, and nearly the same across a network.
    """
    up = unit(position)
    sin_lat = up[..., 2]
    legendre = (3 * sin_lat**2 - 1) / 2
    h2 = 0.6078 - 0.0006 * legendre
    l2 = 0.0847 + 0.0002 * legendre
    h3 = 0.292
    l3 = 0.015
    shift = np.zeros(sun.shape)
    for body, mass in ((sun, _SUN_MASS), (moon, _MOON_MASS)):
        parallax = EARTH_RADIUS / np.linalg.norm(body, axis=-1)
        cos = dot(unit(body), up)
        radial = h2 * (1.5 * cos**2 - 0.5) + parallax * h3 * (2.5 * cos**3 - 1.5 * cos)
        sideways = 3 * l2 * cos + parallax * l3 * (7.5 * cos**2 - 1.5)
        toward = unit(body) - cos[:, None] * up
        scale = mass * EARTH_RADIUS * parallax**3
        shift += scale[:, None] * (radial[:, None] * up + sideways[:, None] * toward)
    base, _, utc = julian_dates(time)
    angle = erfa.gmst82(base, utc) + np.arctan2(up[..., 1], up[..., 0])
    k1 = _K1_RADIAL_M * 2 * sin_lat * np.sqrt(1 - sin_lat**2) * np.sin(angle)
    return shift + k1[:, None] * up
