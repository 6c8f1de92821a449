"""What a live solution says of its stations beyond their flags: which it leaves out and why, and which have moved."""

import numpy as np

from engine.core.errors import listed
from engine.geodesy.frames import local_axes
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.gnss.time_tags import fits_one_position, wrong_time_tags
from engine.inputs.completeness import LEAST_COMMON_S
from engine.inputs.gather import Inputs
from engine.network.earlier_coordinates import EarlierCoordinates, coordinates_after
from engine.network.known_coordinates import frame_shift, within_tolerance
from engine.network.solution import StationSolution

#: A station's present state is judged by its observations of this long.
_RECENT_S = 900.0
#: It takes this many stations to tell which one has moved against the others.
_FEWEST_STATIONS = 3


def absent_stations(
    inputs: Inputs, solved: list[StationSolution], step_s: float
) -> tuple[dict[str, str], dict[str, str]]:
    """Say by name why stations that observe have no part in the newest epoch.

    Returns those that are left out for a fault, and those that have only begun too lately.
    """
    if not solved:
        return {}, {}

    end = solved[0].times[-1]
    solved_names = {station.name for station in solved}
    current_names = {station.name for station in solved if np.isfinite(station.zenith_m[-1])}
    orbits: list[Orbits] = [source for source in (inputs.precise, inputs.broadcast) if source]

    left_out = {}
    joining = {}
    for station in inputs.stations:
        observations = station.observations
        is_solved = station.name in solved_names
        has_stopped = observations.times[-1] <= end - step_s
        if station.name in current_names or (is_solved and has_stopped):
            continue

        # The last epoch or two of a station that has just come back may not be among those that are adjusted.
        fault = _fault_of(observations, orbits)
        newest = observations.between(end - 2 * step_s, np.inf).times
        has_just_returned = is_solved and newest[0] > end - step_s
        is_new = not is_solved and observations.times[0] > end - LEAST_COMMON_S - step_s
        if fault:
            left_out[station.name] = fault
        elif is_new:
            joining[station.name] = "it joins the solution once it has an hour of observations"
        elif not has_just_returned:
            left_out[station.name] = _lesser_fault_of(observations, orbits, is_solved)
    return left_out, joining


def _fault_of(observations: Observations, orbits: list[Orbits]) -> str:
    """Say what makes a station's latest observations useless, if anything does."""
    recent = observations.between(observations.times[-1] - _RECENT_S, np.inf)
    if not recent.has_two_carriers:
        return "it has no phase and code on two frequencies"
    if wrong := wrong_time_tags(recent, orbits):
        return wrong

    # A first epoch or two may hold too few rays for a position.
    is_enough = recent.times[-1] - recent.times[0] >= _RECENT_S / 2
    if is_enough and not fits_one_position(recent, orbits):
        return "its code fits no one position: it moves, or the orbits lack its satellites"
    return ""


def _lesser_fault_of(observations: Observations, orbits: list[Orbits], is_solved: bool) -> str:
    """Say why a station is left out whose latest code is sound."""
    if is_solved:
        return "none of its newest observations could be used"
    if not fits_one_position(observations, orbits):
        return "its newest code is sound, but that of the hours before fits no one position"
    return "it has too few usable observations in common with the other stations"


def moved_stations(solved: list[StationSolution], earlier: EarlierCoordinates) -> dict[str, str]:
    """Say by name how far each station lies from its earlier coordinates, where that is more than their errors."""
    now = coordinates_after(solved, {})
    names = [name for name in now if name in earlier]
    if len(names) < _FEWEST_STATIONS:
        return {}

    # Each session has a frame of its own, so only the offset against the other stations counts.
    positions = np.array([now[name].position for name in names])  # (stations, 3)
    offsets_m = positions - np.array([earlier[name].position for name in names])
    steps_m = np.einsum("nij,nj->ni", local_axes(positions), offsets_m - frame_shift(offsets_m))
    earlier_sigma_m = [earlier[name].sigma_at(now[name].time) for name in names]
    sigma_m = np.hypot([now[name].sigma_m for name in names], earlier_sigma_m)

    moved = {}
    for station in np.flatnonzero(~within_tolerance(steps_m, sigma_m)):
        axes = zip(steps_m[station], ("east", "north", "up"), strict=True)
        parts = [f"{1000 * step_m:z.0f} mm {axis}" for step_m, axis in axes]
        moved[names[station]] = f"it has moved by {listed(parts)} since the last full day"
    return moved
