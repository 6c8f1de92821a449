"""Check the known coordinates, which the user gives, against those that the data give."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.notes import Note
from engine.geodesy.frames import local_axes

#: How tightly accepted coordinates are held.
KNOWN_SIGMA_M = 0.0003
#: East, north, up. A day's network solution repeats to a few millimetres; antennas and old surveys add the rest.
_TOLERANCE_M = np.array([0.015, 0.015, 0.030])
#: A difference must also be this many times its standard error to count.
_SIGMAS = 3
#: The user is told of a frame that lies further than this from the orbits'.
_NOTABLE_FRAME_SHIFT_M = 0.1
#: The stations that it takes to outvote a wrong one.
_FEWEST_FOR_MAJORITY = 3


class CheckedCoordinates(NamedTuple):
    """Both have the shape (stations, 3), and NaN for a station without known coordinates."""

    #: The known positions, moved into the estimates' frame; NaN also where the data disagree.
    accepted: Floats
    #: Estimated less known, after that move: east, north, up.
    differences_m: Floats


def check_known_coordinates(
    names: Sequence[str],
    estimated: Floats,
    known: Sequence[Floats | None],
    warn: Callable[[str], None],
    sigma_m: Floats | float = 0.0,
    frame_sigma_m: float = 0.0,
) -> CheckedCoordinates:
    """Accept the known positions that agree with the estimates, and warn of the others.

    National frames move with their plate and lie up to metres from the orbits' frame, so a shift that the stations
    share is no error, and is taken off first. The user's coordinates are not blamed for what may be the estimates'
    own error: `sigma_m` against each other, shape (stations, 3), and `frame_sigma_m` together.
    """
    positions = np.array([np.full(3, np.nan) if position is None else position for position in known])
    is_known = np.isfinite(positions[:, 0])
    if not is_known.any():
        return CheckedCoordinates(accepted=positions, differences_m=positions)

    offsets_m = estimated - positions
    frame_shift_m = frame_shift(offsets_m[is_known])
    frame_distance_m = np.linalg.norm(frame_shift_m)
    if frame_distance_m > max(_NOTABLE_FRAME_SHIFT_M, _SIGMAS * frame_sigma_m):
        message = (
            f"The given coordinates lie {frame_distance_m:.2f} m from the frame of the orbits, as those "
            "of a national frame or an earlier year do. They were moved into it together."
        )
        warn(Note(message))

    differences_m = np.einsum("nij,nj->ni", local_axes(estimated), offsets_m - frame_shift_m)
    agrees = within_tolerance(differences_m, sigma_m)
    for station in np.flatnonzero(is_known & ~agrees).tolist():
        east, north, up = 1000 * differences_m[station]
        warn(
            f"{names[station]}: the data put it {east:.0f} mm east, {north:.0f} mm north and {up:.0f} mm above "
            "its given coordinates, so the estimate was used. Check the coordinates and the antenna's height."
        )

    accepted = np.where(agrees[:, None], positions + frame_shift_m, np.nan)
    return CheckedCoordinates(accepted=accepted, differences_m=differences_m)


def within_tolerance(differences_m: Floats, sigma_m: Floats | float) -> Bools:
    """Tell whether two positions of each station agree. Both arguments are east, north and up.

    The frame's shift came from another station, which has about the same error; hence the √2.
    """
    tolerance_m = np.maximum(_TOLERANCE_M, _SIGMAS * np.sqrt(2) * sigma_m)
    return (abs(differences_m) <= tolerance_m).all(axis=1)


def frame_shift(offsets_m: Floats) -> Floats:
    """Estimate the translation that the offsets share; they have the shape (stations, 3)."""
    if len(offsets_m) >= _FEWEST_FOR_MAJORITY:
        return np.median(offsets_m, axis=0)

    # With no majority, the smaller offset is likelier the frame's.
    smallest = np.linalg.norm(offsets_m, axis=1).argmin()
    return offsets_m[smallest]
