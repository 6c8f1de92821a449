"""Position a rover: against a run's network, against one base, or alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError, listed, quoted
from engine.core.text import as_spelled
from engine.geodesy.time import spoken
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.stations import Station
from engine.gnss.systems import SYSTEM_NAMES, SYSTEMS
from engine.inputs.gather import Inputs, Reader
from engine.pipeline.progress import Progress, ignore
from engine.pipeline.result import OutsideRunError, Result
from engine.pipeline.sessions import is_covered
from engine.positioning import doubts
from engine.positioning.atmosphere import WHOLE_DELAY_MEMORY_S, Network
from engine.positioning.bases import (
    base_marker,
    base_spans,
    frame_sigma_m,
    is_rover_itself,
    models_of,
    ranked_bases,
    sigma_in_run,
)
from engine.positioning.options import PositionOptions
from engine.positioning.receiver import Models, rough_track
from engine.positioning.reference import UNCALIBRATED_SIGMA_M
from engine.positioning.rover_file import Rover
from engine.positioning.solution import Base, Positions, Track
from engine.positioning.track import Leg, leg_against, leg_alone, points_of, solve_track
from engine.rover.solver import Settings
from engine.rtk.ionosphere.antennas import CarrierPatterns
from engine.rtk.masters import MasterSpan, unhealthy_stations
from engine.rtk.session import EDGE_S, RtkSession


@dataclass
class _Reference:
    """The frame and the bases that a rover's positions refer to."""

    method: str
    frame: str
    sigma_m: Floats
    simulated: bool
    bases: list[Base] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    #: An error in the base's coordinates shifts every position, so these doubts come first.
    first_doubts: list[str] = field(default_factory=list)
    #: From the frame of the orbits to that of the positions.
    shift_m: Floats | float = 0.0


def against_network(
    rover: Rover, result: Result, read: Reader, options: PositionOptions | None = None, progress: Progress = ignore
) -> Positions:
    """Position a rover against the nearest station of a run, with the atmosphere that the run predicts."""
    options = options or PositionOptions()
    result.require_ionosphere()
    if options.base_position:
        raise InputError(
            "A run has its own coordinates for its stations, so it takes none for the base.",
            "Leave them out. To work in your own frame, add a table of coordinates to the dataset and choose 'given'.",
        )
    observations = _corrected(rover.observations, options)
    first, last = rover.span
    is_near = (result.epochs >= first - EDGE_S) & (result.epochs <= last + EDGE_S)

    legs: list[Leg] = []
    reference = None
    place = None
    rover_stations: set[str] = set()
    for number in np.unique(result.index.session[is_near]).tolist():
        session = result.rtk_session(number)
        start = legs[-1].times[-1] + 0.001 if legs else first - 0.5
        if not session:
            continue

        # A result keeps no clocks with its orbits, so those of the dataset must tell where the rover is.
        if place is None:
            products = read([], rover.span)
            place = rover.place([orbits for orbits in (products.broadcast, products.precise) if orbits])
        if place is None:
            raise InputError(
                "The rover's header has no position, and its codes give none with the dataset's orbits.",
                "Check that it has four satellites of the dataset's systems, or add its own navigation file.",
            )

        progress("Reading the base's observations", 0.1)
        avoided = unhealthy_stations(result.summary) | rover_stations
        spans = base_spans(session, place, (start, last + 0.5), avoided, options.base)
        if not spans:
            continue
        inputs = _read_bases(read, session, spans)

        # A station with the rover's own observations serves only if it is named, or if no other can.
        if copies := {one.name for one in inputs.stations if is_rover_itself(observations, one)} - rover_stations:
            rover_stations |= copies
            spans = base_spans(session, place, (start, last + 0.5), avoided | copies, options.base)
            inputs = _read_bases(read, session, spans)
        models = _models_of_run(rover, result, number, session, inputs)

        progress("Modelling the observations", 0.3)
        for span in spans:
            base = _station_of_run(inputs, session.names[span.station])
            part = observations.between(span.start + 0.5, span.end + 0.5)
            rough = rough_track(part, models.orbits, models.fallback) if len(part.times) else None
            if rough is None:
                continue

            marker = session.markers[span.station]
            network = Network(result.field_of(number), session.ionosphere, span.station)
            if leg := leg_against(part, rough, base, marker, models, np.radians(options.mask_deg), network):
                legs.append(leg)
                reference = reference or _reference_of_run(result, number, session, base.name, models, options)
                _add_base(reference, base, marker + reference.shift_m, leg, models, is_estimated=True)
                last_models = models

    if reference is None:
        raise OutsideRunError(
            f"The {result.noun} has no fixed phases that the rover's file, from {spoken(first)}, can be used with.",
            f"It spans {result.summary['start']} to {result.summary['end']}. Choose a dataset of the rover's time.",
        )

    base_names = {base.name for base in reference.bases}
    reference.first_doubts += [doubts.of_rover_in_run(name, name in base_names) for name in sorted(rover_stations)]
    return _positions(rover, observations, Leg.join(legs), reference, last_models, options, progress)


def against_files(
    rover: Rover, inputs: Inputs, options: PositionOptions | None = None, progress: Progress = ignore
) -> Positions:
    """Position a rover against the nearest station of the inputs that stands still, or alone if there is none."""
    options = options or PositionOptions()
    observations = _corrected(rover.observations, options)
    mask = np.radians(options.mask_deg)
    models = _models_of_files(rover, inputs)

    progress("Modelling the observations", 0.1)
    rough = rough_track(observations, models.orbits, models.fallback)
    if rough is None:
        raise InputError(
            "No epoch of the rover has the codes of four satellites that have orbits.",
            "Check that the orbits are of the rover's day and systems, and that its file has codes.",
        )

    warnings = list(inputs.warnings)
    frame = _frame_of(models.orbits)
    named = as_spelled(options.base, [station.name for station in inputs.stations])
    stations = [station for station in inputs.stations if named in ("", station.name)]
    if options.base and not stations:
        names = listed([station.name for station in inputs.stations]) or "none"
        raise InputError(f"There is no base {quoted(options.base)}.", f"The files have these stations: {names}.")

    for base in ranked_bases(observations, np.median(rough, axis=0), stations, models, warnings):
        given = options.base_marker()
        marker = base_marker(base, base.given_position if given is None else given, models)
        if leg := leg_against(observations, rough, base, marker.position, models, mask):
            frame = options.given_frame() if marker.is_given else frame
            reference = _Reference(
                "base", frame, marker.sigma_m, inputs.simulated, doubts=warnings, first_doubts=marker.doubts
            )
            _add_base(reference, base, marker.position, leg, models, is_estimated=not marker.is_given)
            return _positions(rover, observations, leg, reference, models, options, progress)
        warnings.append(f"{base.name} was not used: it shares too few satellites and signals with the rover.")

    if options.base_position:
        raise InputError(
            "There are coordinates for a base, but no base that the rover can use.",
            " ".join([*warnings[-2:], "Add the base's file of the same time."]),
        )
    leg = leg_alone(observations, rough, models, mask)
    if leg is None:
        raise InputError("No epoch has enough satellites above the mask.", "Lower the mask, or add more orbits.")
    reference = _Reference("alone", frame, frame_sigma_m(models), inputs.simulated, doubts=warnings)
    return _positions(rover, observations, leg, reference, models, options, progress)


def _positions(
    rover: Rover,
    observations: Observations,
    leg: Leg,
    reference: _Reference,
    models: Models,
    options: PositionOptions,
    progress: Progress,
) -> Positions:
    progress("Fixing the ambiguities", 0.5)
    settings = Settings(failure_rate=options.failure_rate)
    if reference.method == "alone":
        settings = replace(settings, delay_memory_s=WHOLE_DELAY_MEMORY_S)
    solved = solve_track(leg, options.mode, settings, observations.events)

    setup = observations.setups[0]
    sigma_m = reference.sigma_m
    if not models.patterns.is_calibrated(setup):
        sigma_m = np.hypot(sigma_m, UNCALIBRATED_SIGMA_M)
    track: Track = replace(
        solved.track,
        position=solved.track.position + reference.shift_m,
        covariance=solved.track.covariance + np.diag(sigma_m**2),
    )

    occupations = solved.occupations
    if solved.motion == "static":
        occupations.name = np.array([rover.name])
    elif len(occupations) and occupations.name[0] == "1" and not np.char.isdigit(occupations.name).all():
        # A file that names its later markers has named the first in its header.
        occupations.name = np.array([rover.name, *occupations.name[1:]])
    positions = Positions(
        rover=rover.name,
        method=reference.method,
        motion=solved.motion,
        track=track,
        points=points_of(track, occupations),
        occupations=occupations,
        epochs=len(observations.times),
        frame=reference.frame,
        reference_sigma_m=sigma_m,
        bases=reference.bases,
        antenna=setup.antenna,
        antenna_height_m=setup.eccentricity[2],
        systems=[SYSTEM_NAMES[SYSTEMS[system]] for system in np.unique(leg.rays.satellite // 100)],
        failure_rate=options.failure_rate,
        simulated=rover.simulated or reference.simulated,
    )
    rover_doubts = doubts.of_rover(positions, observations, leg, models, solved.stray_epochs)
    all_doubts = reference.first_doubts + rover_doubts + reference.doubts + rover.warnings
    return replace(positions, doubts=list(dict.fromkeys(all_doubts)))


def _corrected(observations: Observations, options: PositionOptions) -> Observations:
    """Put the user's antenna and height in place of the header's."""
    setups = observations.setups
    if options.antenna:
        setups = [replace(setup, antenna=options.antenna, serial="") for setup in setups]
    if (height_m := options.antenna_height_m()) is not None:
        setups = [replace(setup, eccentricity=(*setup.eccentricity[:2], height_m)) for setup in setups]
    return replace(observations, setups=setups)


def _add_base(
    reference: _Reference, base: Station, marker: Floats, leg: Leg, models: Models, is_estimated: bool
) -> None:
    """Add a base to the reference.

    An uncalibrated antenna widens the sigma, unless the base's coordinates were estimated and so absorb its error.
    """
    if base.name in [other.name for other in reference.bases]:
        return
    distance_km = float(np.median(np.linalg.norm(leg.markers - marker, axis=1))) / 1000
    reference.bases.append(Base(base.name, marker, distance_km))

    setup = base.observations.setups[0]
    if not (is_estimated or models.patterns.is_calibrated(setup)):
        reference.sigma_m = np.hypot(reference.sigma_m, UNCALIBRATED_SIGMA_M)
        reference.doubts.append(doubts.uncalibrated(base.name, setup, models))


def _frame_of(orbits: Orbits) -> str:
    return (orbits.frame or "ITRF") if isinstance(orbits, PreciseOrbits) else "WGS84"


# Against a run


def _read_bases(read: Reader, session: RtkSession, spans: list[MasterSpan]) -> Inputs:
    names = sorted({session.names[span.station] for span in spans})
    return read(names, (spans[0].start, spans[-1].end))


def _station_of_run(inputs: Inputs, name: str) -> Station:
    for station in inputs.stations:
        if station.name == name:
            return station
    raise InputError(
        f"The dataset no longer has the run's observations of {name}.", "Add those files again, and start a new run."
    )


def _models_of_run(rover: Rover, result: Result, number: int, session: RtkSession, inputs: Inputs) -> Models:
    """Take the orbits that the session was solved on, since its troposphere holds their errors."""
    orbits = inputs.broadcast if session.broadcast else inputs.precise
    if not orbits:
        raise InputError("The dataset no longer has the run's orbits.", "Add those files again, and start a new run.")

    antennas = inputs.antennas.with_more(rover.antennas)
    patterns = CarrierPatterns(antennas, session.stand_in_antenna)
    return Models(orbits, _broadcast(rover, inputs), antennas, patterns, result.field_of(number).model)


def _reference_of_run(
    result: Result, number: int, session: RtkSession, base: str, models: Models, options: PositionOptions
) -> _Reference:
    simulated = bool(result.summary["simulated"])
    if options.frame == "orbits":
        sigma_m = sigma_in_run(result, number, base, models)
        return _Reference("network", _frame_of(models.orbits), sigma_m, simulated)

    if session.frame_shift_m is None:
        raise InputError(
            "The run was given no coordinates of its stations, so it does not know your frame.",
            "Add a table of coordinates to the dataset and run it again, or take the frame of the orbits.",
        )
    sigma_m = sigma_in_run(result, number, base, models=None)
    return _Reference("network", options.given_frame(), sigma_m, simulated, shift_m=-session.frame_shift_m)


# Against files


def _broadcast(rover: Rover, inputs: Inputs) -> BroadcastOrbits | None:
    tables = [table for table in (inputs.broadcast, rover.broadcast) if table]
    return BroadcastOrbits.join(tables) if tables else None


def _models_of_files(rover: Rover, inputs: Inputs) -> Models:
    """Take the orbits that cover most of the rover's time; the precise ones, unless they cover clearly less."""
    first, last = rover.span
    times = np.linspace(first, last, 20)
    satellites = [f"{system}{number:02d}" for system in SYSTEMS for number in range(1, 47)]
    broadcast = _broadcast(rover, inputs)
    sources = [source for source in (inputs.precise, rover.precise, broadcast) if source]
    shares = np.array([is_covered(source, times, satellites).mean() for source in sources])
    if not shares.any():
        raise InputError(
            f"No orbits cover the rover's file, from {spoken(first)}.",
            "Add a RINEX navigation file or an SP3 file of that day.",
        )

    orbits = sources[np.argmax(shares >= 0.9 * shares.max())]
    with_rover_files = replace(inputs, broadcast=broadcast, antennas=inputs.antennas.with_more(rover.antennas))
    return models_of(with_rover_files, orbits, rover.observations)
