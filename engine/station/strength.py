"""Weights by signal strength, for a receiver that is obstructed.

A signal that comes through leaves or around an edge is weak, and its phase strays. Strengths differ between receivers,
antennas and signals, so each ray is measured against what its own receiver gets on that signal under open sky:

    fading = S_open(E) − S,    in dB, on the carrier that has lost more

S_open is an upper quantile of the strengths at the elevation E. It cannot tell of an elevation that is obstructed all
around, except that it never falls as the elevation rises.
"""

import numpy as np

from engine.core.arrays import Floats, Ints, groups

_OPEN_SKY_QUANTILE = 0.9
#: That quantile is taken in bands of elevation of this width, each with at least this many rays.
_BAND = np.radians(5.0)
_FEWEST_BAND_RAYS = 20

#: The satellites' powers differ by about this much, so less is no sign of an obstacle.
_USUAL_FADING_DB = 3.0
#: A sigma grows tenfold over this much fading. Thermal noise alone would take 20 dB, but part of a ray's error does not
#: depend on its strength. At an obstructed site the residuals doubled over 12 dB.
_TENFOLD_FADING_DB = 40.0


def fading_db(strength_dbhz: Floats, elevation: Floats, pair: Ints) -> Floats:
    """Compute how much weaker than under open sky each of one receiver's rays is; 0 where that is not known.

    `strength_dbhz` has the shape (rays, 2). Rays with the same `pair` are compared with each other.
    """
    fading = np.zeros(len(strength_dbhz), np.float32)
    for of_pair in groups(pair):
        for carrier in (0, 1):
            rows = of_pair[np.isfinite(strength_dbhz[of_pair, carrier])]
            fading[rows] = np.maximum(fading[rows], _below_open_sky_db(strength_dbhz[rows, carrier], elevation[rows]))
    return fading


def _below_open_sky_db(strength_dbhz: Floats, elevation: Floats) -> Floats:
    bands = [rows for rows in groups(np.floor(elevation / _BAND).astype(np.int8)) if len(rows) >= _FEWEST_BAND_RAYS]
    if not bands:
        return np.zeros(len(elevation))

    band_elevation = [elevation[rows].mean() for rows in bands]
    open_sky_dbhz = np.maximum.accumulate([_open_sky_dbhz(strength_dbhz[rows]) for rows in bands])
    return np.interp(elevation, band_elevation, open_sky_dbhz) - strength_dbhz


def _open_sky_dbhz(strength_dbhz: Floats) -> float:
    """Interpolate the upper quantile as `np.quantile` does, which is slow to call for so few values."""
    below, share = divmod(_OPEN_SKY_QUANTILE * (len(strength_dbhz) - 1), 1)
    lower, upper = np.sort(strength_dbhz)[int(below) : int(below) + 2].tolist()
    return lower + share * (upper - lower)


def fading_factor(fading: Floats) -> Floats:
    """Compute the factor on the sigma of a ray that has faded by so many dB: 10^((fading − 3) / 40), and at least 1."""
    return 10 ** (np.maximum(fading - _USUAL_FADING_DB, 0.0, dtype=float) / _TENFOLD_FADING_DB)
