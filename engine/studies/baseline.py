"""Choose the kinematic study's rover and its reference."""

import numpy as np

from engine.core.errors import InputError, listed, quoted
from engine.core.text import as_spelled
from engine.gnss.orbits import Orbits
from engine.gnss.stations import Station
from engine.inputs.gather import Inputs
from engine.positioning.bases import MOVING_M, SURELY_MOVING_M, spread_m
from engine.positioning.receiver import rough_track, thinned

_EPOCHS_FOR_CHOOSING = 100


def choose(inputs: Inputs, orbits: Orbits, rover: str, reference: str) -> tuple[Station, Station]:
    """Choose the rover and its reference, unless they are named.

    The rover is the receiver that moves most, and the reference is the static one nearest to where the rover starts.
    """
    stations = {station.name: station for station in inputs.stations}
    rover, reference = as_spelled(rover, stations), as_spelled(reference, stations)
    for name in (rover, reference):
        if name and name not in stations:
            raise InputError(f"There is no station {quoted(name)}.", f"Choose from {listed(stations)}.")

    # A rough track of each receiver shows whether it moves.
    tracks = {}
    for name, station in stations.items():
        track = rough_track(thinned(station.observations, _EPOCHS_FOR_CHOOSING), orbits)
        if track is not None:
            tracks[name] = track
    spreads_m = {name: spread_m(track) for name, track in tracks.items()}

    moving = [name for name in spreads_m if name != reference and spreads_m[name] > MOVING_M]
    rover = rover or max(moving, key=spreads_m.__getitem__, default="")
    if rover not in spreads_m:
        raise InputError(
            "No receiver with orbits moves.",
            "Add a rover's file, or name a station with the option rover to process it as if it moved.",
        )

    others = [name for name in spreads_m if name != rover and reference in ("", name)]
    static = [name for name in others if spreads_m[name] <= MOVING_M]
    static = static or [name for name in others if spreads_m[name] <= SURELY_MOVING_M]
    if not static:
        raise InputError(
            "No other receiver stands still to serve as the reference.",
            "Add a reference station's file for the same time.",
        )

    reference = min(static, key=lambda name: np.linalg.norm(tracks[name][0] - tracks[rover][0]))
    return stations[rover], stations[reference]
