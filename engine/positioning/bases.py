"""Choose what a rover is positioned against: the base, its coordinates with their error, and the orbits."""

from typing import NamedTuple

import numpy as np

from engine.analysis.station_days import StationDays
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed, quoted
from engine.core.text import as_spelled
from engine.geodesy.frames import distances_km, local_axes
from engine.gnss.observations import Observations, code_disagreement_m
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.stations import Station
from engine.inputs.completeness import Interval
from engine.inputs.gather import Inputs
from engine.pipeline.result import Result
from engine.positioning import doubts
from engine.positioning.atmosphere import WHOLE_DELAY_MEMORY_S
from engine.positioning.receiver import Models, rough_track, thinned
from engine.positioning.reference import FRAME_SIGMA_M, SET_UP_SIGMA_M
from engine.positioning.track import leg_alone, static_point
from engine.rover.solver import Settings
from engine.rtk.ionosphere.antennas import CarrierPatterns, commonest_calibrated
from engine.rtk.masters import FURTHEST_KM, MasterSpan, plan_master_spans
from engine.rtk.session import RtkSession

#: A track from code scatters by some metres; a receiver whose track spreads further is moving.
MOVING_M = 15.0
#: At an obstructed site the code alone may scatter by tens of metres, so a base is refused only beyond this.
SURELY_MOVING_M = 50.0
#: A change of base restarts the ambiguities. So a base that is back within this time is waited for.
_SHORTEST_SPAN_S = 600.0
#: One receiver's codes in two files agree within this.
_SAME_RECEIVER_M = 0.01
#: A station's rough place is from this many epochs around the rover's time, and its PPP position from this many.
_EPOCHS_FOR_PLACE = 50
_AROUND_S = 900.0
_EPOCHS_FOR_POSITION = 300
_MASK = np.radians(10.0)


class BaseMarker(NamedTuple):
    position: Floats
    #: Its error in its frame: east, north and up.
    sigma_m: Floats
    #: Whether the user gave it, so that the positions are in the user's frame.
    is_given: bool
    doubts: list[str]


def models_of(inputs: Inputs, orbits: Orbits, rover: Observations) -> Models:
    """Build the models from these orbits and the inputs' calibrations, weather and broadcast orbits."""
    setups = [station.observations.setups[0] for station in inputs.stations] + rover.setups[:1]
    patterns = CarrierPatterns(inputs.antennas, commonest_calibrated(inputs.antennas, setups))
    return Models(orbits, inputs.broadcast, inputs.antennas, patterns, inputs.model())


def frame_sigma_m(models: Models) -> Floats:
    return FRAME_SIGMA_M["precise" if isinstance(models.orbits, PreciseOrbits) else "broadcast"]


def sigma_in_run(result: Result, session: int, name: str, models: Models | None) -> Floats:
    """Give the error of a station's coordinates against the other stations, and with `models` also their frame's.

    The frame is that of the session's point positioning, which a few hours leave less sure than a day does.
    """
    days = StationDays.of(result.report_of(session), result.run, frame="")
    station_days = days[days.station == name]
    relative_m = np.fmax.reduce(station_days.relative_sigma_m, initial=0.0)
    if models is None:
        return np.hypot(relative_m, SET_UP_SIGMA_M)

    datum_m = np.fmax.reduce(station_days.datum_sigma_m, initial=0.0)
    return np.hypot(relative_m, np.maximum(frame_sigma_m(models), datum_m))


def spread_m(track: Floats) -> float:
    """Find the distance from its median within which four fifths of a track lie.

    The height does not count, since the ionosphere moves that of one carrier's code by tens of metres.
    """
    middle = np.median(track, axis=0)
    east_north_m = (track - middle) @ local_axes(middle)[:2].T
    return float(np.quantile(np.linalg.norm(east_north_m, axis=1), 0.8))


def base_spans(session: RtkSession, place: Floats, span: Interval, unhealthy: set[str], named: str) -> list[MasterSpan]:
    """Plan which station of a run is the base when."""
    distance_km = distances_km(place[None], session.markers)[0]
    if distance_km.min() > FURTHEST_KM:
        raise InputError(
            f"The nearest station is {distance_km.min():,.0f} km from the rover.",
            f"Choose a dataset with one within {FURTHEST_KM:.0f} km, or position the file alone, with only orbits.",
        )
    if named:
        named = as_spelled(named, session.names)
        if named not in session.names:
            raise InputError(f"The run has no station {quoted(named)}.", f"Choose from {listed(session.names)}.")
        unhealthy = set(session.names) - {named}

    spans: list[MasterSpan] = []
    for planned in plan_master_spans(session, place, *span, unhealthy):
        is_brief = planned.end - planned.start < _SHORTEST_SPAN_S and planned.end < span[1]
        if spans and (is_brief or planned.station == spans[-1].station):
            spans[-1] = spans[-1]._replace(end=planned.end)
        else:
            spans.append(planned)
    return spans


def is_rover_itself(rover: Observations, station: Station) -> bool:
    """Tell whether a station has the rover's own observations, whatever their files are called."""
    return code_disagreement_m(rover, station.observations) < _SAME_RECEIVER_M


def ranked_bases(
    rover: Observations, place: Floats, stations: list[Station], models: Models, warnings: list[str]
) -> list[Station]:
    """List the stations that can be the base: first those that cover most of the rover's time, then the nearest."""
    ranked: list[tuple[float, float, int]] = []
    for number, station in enumerate(stations):
        if is_rover_itself(rover, station):
            warnings.append(doubts.not_its_own_base(station.name))
            continue
        times = station.observations.times
        is_covered = (rover.times >= times[0] - 0.5) & (rover.times <= times[-1] + 0.5)
        covered = float(is_covered.mean())
        during = station.observations.between(rover.times[0] - _AROUND_S, rover.times[-1] + _AROUND_S)
        track = _few_positions(during, models) if covered and len(during.times) else None
        if track is None:
            warnings.append(f"{station.name} was not used: it has no observations at the rover's time.")
            continue

        distance_km = float(np.linalg.norm(np.median(track, axis=0) - place)) / 1000
        if spread_m(track) > SURELY_MOVING_M:
            warnings.append(f"{station.name} was not used as a base, since it moves.")
        elif distance_km > FURTHEST_KM:
            warnings.append(f"{station.name} was not used as a base, since it is {distance_km:,.0f} km away.")
        else:
            ranked.append((-round(covered, 1), distance_km, number))
    return [stations[number] for *_, number in sorted(ranked)]


def base_marker(base: Station, given: Floats | None, models: Models) -> BaseMarker:
    """Position a base by PPP, and check any given coordinates against the result.

    The header's position is never used, since it is usually a receiver's first code fix.
    """
    observations = thinned(base.observations, _EPOCHS_FOR_POSITION)
    track = _few_positions(observations, models)
    rough = None if track is None else np.tile(np.median(track, axis=0), (len(observations.times), 1))
    leg = None if rough is None else leg_alone(observations, rough, models, _MASK, base.loading)
    if leg is None and given is not None:
        return BaseMarker(given, SET_UP_SIGMA_M, True, [])
    if leg is None:
        raise InputError(f"{base.name} has too few satellites to be positioned.", "Give its coordinates.")

    position, sigma_m = static_point(leg, Settings(delay_memory_s=WHOLE_DELAY_MEMORY_S))
    sigma_m = np.hypot(sigma_m, frame_sigma_m(models))
    if given is None:
        return BaseMarker(position, sigma_m, False, [doubts.base_without_coordinates(base.name, sigma_m)])

    offset_m = local_axes(position) @ (given - position)
    return BaseMarker(given, SET_UP_SIGMA_M, True, doubts.of_given_base(base.name, offset_m, sigma_m))


def _few_positions(observations: Observations, models: Models) -> Floats | None:
    return rough_track(thinned(observations, _EPOCHS_FOR_PLACE), models.orbits, models.fallback)
