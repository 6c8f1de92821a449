"""From a rover's rays to its track: screen them, solve them, find the stops, and solve again with those held still."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Texts, labels, nearest
from engine.core.errors import InputError
from engine.geodesy.frames import local_axes
from engine.gnss.observations import NEW_OCCUPATION, STARTS_MOVING, Observations, ReceiverEvents
from engine.gnss.stations import Station
from engine.positioning import atmosphere
from engine.positioning.differences import CLOCK_WANDER, single_differences
from engine.positioning.receiver import Models, SeenRays, choose_bands, observe
from engine.positioning.solution import Occupations, Track
from engine.rover.epochs import solve_each_epoch
from engine.rover.motion import find_stops, is_at_one_place
from engine.rover.rays import NO_ARC, RoverRays
from engine.rover.screening import Steps, with_measured_ionosphere, with_slips, with_weighted_codes
from engine.rover.solver import EpochSolutions, Settings, solve
from engine.station.observation_model import antenna_eccentricity

#: A rover whose stops take less than this share of its epochs has a track, as a car has that waits at a light.
_LEAST_SHARE_OF_STOPS = 0.25
#: A base serves from this long before a rover's first epoch, for its interpolation.
_BASE_MARGIN_S = 150.0
#: A mark belongs to an epoch that is up to this much earlier, by the receiver's clock.
_MARK_SLACK_S = 0.01
#: A lasting slope of the ionosphere hardly shows in its changes, so against one base their factor is raised by this.
_UNSEEN_SLOPE = 1.5


@dataclass
class Leg:
    """A part of the rover's time with one base, or with none, ready to be solved. Every epoch has rays."""

    times: Floats
    #: Where the rover's marker was modelled, shape (epochs, 3).
    markers: Floats
    rays: SeenRays
    #: The rover's motion since the epoch before, east, north and up, and its sigma; shape (epochs, 3).
    step_m: Floats
    step_sigma_m: Floats

    @classmethod
    def join(cls, legs: Sequence["Leg"]) -> "Leg":
        """Join legs that follow each other. No arc goes on from one into the next."""
        carriers = max(leg.rays.carriers for leg in legs)
        tables = []
        first_epoch = 0
        for number, leg in enumerate(legs):
            rays = leg.rays.widened(carriers)
            arc = np.where(rays.arc == NO_ARC, NO_ARC, rays.arc * len(legs) + number)
            stretch = rays.stretch * len(legs) + number
            tables.append(replace(rays, epoch=rays.epoch + first_epoch, arc=arc, stretch=stretch))
            first_epoch += len(leg.times)

        by_epoch = ("times", "markers", "step_m", "step_sigma_m")
        joined = {name: np.concatenate([getattr(leg, name) for leg in legs]) for name in by_epoch}
        return cls(rays=SeenRays.join(tables), **joined)


class Solved(NamedTuple):
    #: As in `Positions`.
    motion: str
    #: Without the error of the base and of the frame.
    track: Track
    occupations: Occupations
    #: How many of a static rover's epochs lay elsewhere when each was free.
    stray_epochs: int


def leg_against(
    rover: Observations,
    rough: Floats,
    base: Station,
    base_marker: Floats,
    models: Models,
    mask: float,
    network: atmosphere.Network | None = None,
) -> Leg | None:
    """Difference the rover, modelled along its `rough` track, against a base. None if they share too little."""
    base_observations = base.observations.between(rover.times[0] - _BASE_MARGIN_S, rover.times[-1] + _BASE_MARGIN_S)
    if not len(base_observations.times):
        return None
    models = models.for_receivers([rover, base_observations])
    bands = choose_bands([rover, base_observations], renumbered=models.renumbered)
    if not bands.any():
        return None

    # The two ends share the base's ocean loading.
    at_rover = observe(rover, rough, bands, models, mask, base.loading)
    at_base = observe(base_observations, base_marker, bands, models, mask / 2, base.loading)
    if not (len(at_rover) and len(at_base)):
        return None
    rays = single_differences(at_rover, rover.times, at_base, base_observations.times, base_marker, models)
    rays, times, markers = _solvable(rays, rover.times, rough)
    if not len(times):
        return None

    rays = atmosphere.against_base(rays, times, markers, base_marker, models)
    rays, shift_m = with_weighted_codes(rays, len(times))
    leg = _screened(rays, times, markers, shift_m)
    leg.rays = with_measured_ionosphere(leg.rays, times, _UNSEEN_SLOPE)
    if network:
        antennas = leg.markers + np.vecmat(antenna_eccentricity(rover.setups, times), local_axes(leg.markers))
        leg.rays = atmosphere.predicted(leg.rays, times, antennas, network, models)
    return leg


def leg_alone(
    rover: Observations, rough: Floats, models: Models, mask: float, loading: Floats | None = None
) -> Leg | None:
    """Prepare point positioning, on the two carriers that the satellites' clocks refer to where the rover has them."""
    models = models.for_receivers([rover])
    bands = choose_bands([rover], most=2, renumbered=models.renumbered)
    rays = observe(rover, rough, bands, models, mask, loading)
    rays, times, markers = _solvable(rays, rover.times, rough)
    if not len(times):
        return None

    # The codes' scatter does not show the satellites' biases, so it may only widen their sigmas.
    stated = atmosphere.alone(rays, times, models)
    rays, _ = with_weighted_codes(stated, len(times))
    rays = replace(rays, code_sigma_m=np.maximum(rays.code_sigma_m, stated.code_sigma_m))

    # The whole ionosphere would put a position tens of metres off, unless each ray's codes measure it together.
    only_codes = replace(rays, phase_m=np.full(rays.phase_m.shape, np.nan))
    shift_m = solve_each_epoch(only_codes, len(times)).mean[:, :3]
    return _screened(rays, times, markers, shift_m, CLOCK_WANDER)


def _solvable(rays: SeenRays, times: Floats, markers: Floats) -> tuple[SeenRays, Floats, Floats]:
    """Keep the epochs that have three satellites beyond one for each system's clock."""
    rays = rays[np.isfinite(rays.code_m).sum(axis=1) > 0]
    _, first_of_clock = np.unique(labels(rays.epoch, rays.clock_group), return_index=True)
    satellites = np.bincount(rays.epoch, minlength=len(times))
    clocks = np.bincount(rays.epoch[first_of_clock], minlength=len(times))
    epochs = np.flatnonzero(satellites - clocks >= 3)
    return rays.at_epochs(epochs), times[epochs], markers[epochs]


def _screened(rays: SeenRays, times: Floats, markers: Floats, shift_m: Floats, clock_wander: float = 0.0) -> Leg:
    """Model the rays from where the codes put the rover, and find the slips."""
    markers = markers + np.vecmat(shift_m, local_axes(markers))
    rays, steps = with_slips(rays.shifted(shift_m), times, clock_wander)
    return Leg(times, markers, rays, *_motion(steps, markers))


def _motion(steps: Steps, markers: Floats) -> tuple[Floats, Floats]:
    modelled_step_m = np.matvec(local_axes(markers), np.diff(markers, axis=0, prepend=markers[:1]))
    return modelled_step_m + steps.shift_m, np.sqrt(np.einsum("eii->ei", steps.covariance))


def solve_track(leg: Leg, mode: str, settings: Settings, events: ReceiverEvents | None = None) -> Solved:
    """Solve a leg in one of the modes of `PositionOptions`."""
    if mode == "each-epoch":
        settings = replace(settings, direction="")
    free = solve(leg.rays, leg.times, settings)
    track = _track(leg, leg.markers, free.epochs)
    if mode in ("kinematic", "each-epoch"):
        return Solved(mode, track, Occupations.none(), 0)

    axes = local_axes(track.position[0])
    track_m = (track.position - track.position[0]) @ axes.T
    stops = [slice(0, len(track))]
    if mode == "auto":
        stops = find_stops(leg.times, track_m, track.sigma_m, leg.step_m, leg.step_sigma_m)
        stops = _with_marked_stops(stops, leg.times, events)

    motion = _motion_of(stops, len(track), events)
    if motion == "kinematic":
        return Solved(motion, track, Occupations.none(), 0)

    is_stray = np.zeros(len(track), bool)
    for stop in stops:
        is_stray[stop] = ~is_at_one_place(track_m[stop], track.sigma_m[stop])
    if mode == "static" and is_stray.mean() > 0.5:
        raise InputError(
            f"The rover moved: its track spans {np.ptp(track_m, axis=0).max():,.1f} m, so it has no one position.",
            "Leave the mode at auto, or cut the file to the time in which it stood still.",
        )

    # The integers that are fixed stay so, and the stray epochs are left out.
    rays = free.rays.weakened(is_stray[free.rays.epoch])
    held = _with_stops_held(leg, rays, track.position, stops, settings)
    occupations = Occupations(
        name=_names(stops, leg.times, events),
        start=leg.times[[stop.start for stop in stops]],
        end=leg.times[[stop.stop - 1 for stop in stops]],
    )
    return Solved(motion, held, occupations, int(is_stray.sum()))


def _motion_of(stops: list[slice], epochs: int, events: ReceiverEvents | None) -> str:
    """Tell a static point, a stop-and-go survey and a track apart by their stops."""
    still_epochs = sum(stop.stop - stop.start for stop in stops)
    if still_epochs == epochs and len(stops) == 1:
        return "static"

    is_marked = events is not None and bool((events.flag == NEW_OCCUPATION).any())
    if stops and (is_marked or still_epochs >= _LEAST_SHARE_OF_STOPS * epochs):
        return "stop-and-go"
    return "kinematic"


def _with_stops_held(
    leg: Leg, rays: RoverRays, free_positions: Floats, stops: list[slice], settings: Settings
) -> Track:
    """Solve the leg's `rays` again, with each stop modelled from one place and given one position."""
    markers = free_positions.copy()
    point = np.arange(len(markers))
    for stop in stops:
        markers[stop] = np.median(free_positions[stop], axis=0)
        point[stop] = stop.start

    shift_m = np.matvec(local_axes(leg.markers), markers - leg.markers)
    track = _track(leg, markers, solve(rays.shifted(shift_m), leg.times, settings, point).epochs)
    for stop in stops:
        _unify(track, stop)
    return track


def static_point(leg: Leg, settings: Settings) -> tuple[Floats, Floats]:
    """Solve a receiver that is known to stand still. Returns its marker, and the sigma east, north and up."""
    marker = np.median(leg.markers, axis=0)
    rays = leg.rays.shifted(np.matvec(local_axes(leg.markers), marker - leg.markers))
    solved = solve(rays, leg.times, settings, point=np.zeros(len(leg.times), int)).epochs
    return marker + solved.shift_m[0] @ local_axes(marker), np.sqrt(solved.covariance[0].diagonal())


def points_of(track: Track, occupations: Occupations) -> Track:
    """Take each occupation's position, with its middle time."""
    middle = (occupations.start + occupations.end) / 2
    return track[nearest(track.time, middle)]


def _track(leg: Leg, markers: Floats, epochs: EpochSolutions) -> Track:
    position = markers + np.vecmat(epochs.shift_m, local_axes(markers))
    return Track(leg.times, position, epochs.covariance, epochs.fixed, satellites=np.bincount(leg.rays.epoch))


def _unify(track: Track, stop: slice) -> None:
    """Give all epochs of a stop its best position. It is fixed if half of them are."""
    best = stop.start + int(track.sigma_m[stop, 2].argmin())
    track.position[stop] = track.position[best]
    track.covariance[stop] = track.covariance[best]
    track.fixed[stop] = track.fixed[stop].mean() >= 0.5


def _with_marked_stops(stops: list[slice], times: Floats, events: ReceiverEvents | None) -> list[slice]:
    """Apply the file's event marks: split a stop where the antenna moved on, and add the stops that they name.

    A mark is believed only if the file also names a new occupation, since some converters flag every file as moving.
    """
    if events is None or not (events.flag == NEW_OCCUPATION).any():
        return stops
    marks = events[np.isin(events.flag, (STARTS_MOVING, NEW_OCCUPATION))]
    edges = [0, *np.searchsorted(times, marks.time - _MARK_SLACK_S).tolist(), len(times)]
    flags = [None, *marks.flag.tolist(), None]

    marked = []
    for (start, end), (flag, next_flag) in zip(pairwise(edges), pairwise(flags), strict=True):
        if flag == STARTS_MOVING:
            continue
        parts = [slice(max(stop.start, start), min(stop.stop, end)) for stop in stops]
        parts = [part for part in parts if part.start < part.stop]

        # An occupation may be too short to be found from the data.
        is_closed = flag == NEW_OCCUPATION and next_flag == STARTS_MOVING and start < end
        marked += parts or [slice(start, end)] * is_closed
    return marked


def _names(stops: list[slice], times: Floats, events: ReceiverEvents | None) -> Texts:
    """Name each stop by the last marker that the file names since the stop before; else number it."""
    names = []
    since = -np.inf
    for number, stop in enumerate(stops, 1):
        until = times[stop.stop - 1]
        markers = (
            [] if events is None else [name for name in events.between(since, until + _MARK_SLACK_S).marker if name]
        )
        names.append(markers[-1] if markers else str(number))
        since = until + _MARK_SLACK_S
    return np.array(names)
