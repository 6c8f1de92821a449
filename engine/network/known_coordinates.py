"""Check the coordinates that a user gives against those that the data give."""

from collections.abc import Callable, Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.geodesy.frames import local_axes

#: How tightly accepted coordinates are held.
KNOWN_SIGMA_M = 0.0003
#: A day's network solution repeats to a few millimetres; antennas and old surveys add the rest.
_TOLERANCE_M = np.array([0.015, 0.015, 0.030])


def check_known_coordinates(
    names: Sequence[str], estimated: Floats, known: Sequence[Floats | None], warn: Callable[[str], None]
) -> tuple[Floats, Floats]:
    """The given positions that hold, moved into the estimates' frame, and every difference.

    Both have NaN rows for the other stations; differences are east, north and up. National frames
    move with their plate and lie up to metres from the orbits' frame, so a shift that the stations
    share is no error, and is taken off first.
    """
    table = np.array([np.full(3, np.nan) if position is None else position for position in known])
    has = np.isfinite(table[:, 0])
    if not has.any():
        return table, table
    offsets = (estimated - table)[has]
    common = np.median(offsets, axis=0)
    if has.sum() < 3:  # with no majority, the smaller offset is likelier the frame's
        common = offsets[np.linalg.norm(offsets, axis=1).argmin()]
    if np.linalg.norm(common) > 0.1:
        warn(
            f"The given coordinates lie {np.linalg.norm(common):.2f} m from the frame of the orbits, as those "
            "of a national frame or an earlier year do. They were moved into it together."
        )
    differences = np.einsum("nij,nj->ni", local_axes(estimated), estimated - table - common)
    agrees = (abs(differences) <= _TOLERANCE_M).all(axis=1)
    for index in np.flatnonzero(has & ~agrees).tolist():
        east, north, up = 1000 * differences[index]
        warn(
            f"{names[index]}: the data put it {east:.0f} mm east, {north:.0f} mm north and {up:.0f} mm above "
            "its given coordinates, so the estimate was used. Check the coordinates and the antenna's height."
        )
    return np.where(agrees[:, None], table + common, np.nan), differences
