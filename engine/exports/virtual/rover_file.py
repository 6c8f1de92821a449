"""Find where a rover worked, from its own file."""

from collections.abc import Sequence

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.geodesy.frames import is_near_surface
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.inputs.identity import Sighting, locate
from engine.positioning.receiver import rough_place

#: Over this distance the air differs by about a millimetre, so a header that is this near to the track will do.
_NEAR_ENOUGH_M = 1000.0


def rover_position(observations: Observations, file_name: str, orbits: Sequence[Orbits]) -> Floats:
    """Choose one Earth-fixed position for a rover's base.

    It is the header's, unless the code shows that to be wrong. It is then the code position of a rover that stands
    still, and the median of the track of one that moves.
    """
    sighting = Sighting.of(observations, file_name)
    locate([sighting], orbits)
    position = sighting.position

    middle = rough_place(observations, orbits) if sighting.fix is None else None
    if middle is not None and np.linalg.norm(middle - position) > _NEAR_ENOUGH_M:
        position = middle

    if not is_near_surface(position):
        cause = "its code gives none" if orbits else "there are no orbits for its time to compute one from"
        raise InputError(
            f"The rover's header has no position, and {cause}.",
            "Give the position and the times yourself. A place within a kilometre of the rover is near enough.",
        )
    return position
