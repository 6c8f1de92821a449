"""From observations to rays: each station's position, repaired arcs and PPP solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Floats, labels, nearest
from engine.core.shelf import Shelf, read_only, shelf_of, shelvable
from engine.core.subtasks import in_subtasks, named_step
from engine.geodesy.frames import extent_km, local_axes, look_angles
from engine.geodesy.time import HOUR
from engine.gnss.antennas import Antennas
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.pairing import bridging_links
from engine.gnss.stations import Station
from engine.gnss.systems import satellites_of
from engine.network import notices
from engine.network.screening import drifting_satellites, has_outlying_code
from engine.station.approximate_position import code_position
from engine.station.arcs import find_arcs
from engine.station.combinations import CLOCK_OF_PAIR, pair_numbers
from engine.station.cycle_slips import ArcBreaks, repair_slips, satellite_clock_steps
from engine.station.multipath import multipath_rms_m
from engine.station.ppp import CheckedPpp, PppSolution, solve_checked_ppp
from engine.station.rays import ADJUSTMENT_STEP_S, Rays, observe
from engine.station.sky import Sky

#: Rays are modelled, and slips repaired, at epochs no closer than this.
_SHORTEST_STEP_S = 30.0
_PPP_STEP_S = 300.0
#: A session up to this long is adjusted at closer epochs.
_SHORT_SESSION_S = 3 * HOUR
_SHORT_SESSION_STEP_S = ADJUSTMENT_STEP_S / 3
#: A geostationary orbit may be 10 m off, for hours in the same way. That is 5 mm over this distance, and beyond it
#: those satellites stay float.
_GEOSTATIONARY_REACH_KM = 20.0
#: The shares of the work, for the progress bar.
_MODELLING_SHARE = 0.7
_POSITIONING_SHARE = 0.3
_STATIONS_PER_SUBTASK = 8


@shelvable("rays")
@dataclass
class PreparedStation:
    """A station that is ready for the network adjustment."""

    station: Station
    #: The marker as the rays were modelled, a metre or so from the truth.
    position: Floats
    #: At the adjustment's epochs.
    rays: Rays
    ppp: PppSolution | None
    #: How many rays it could have had at those epochs, on its own pairs of carriers, by system.
    in_view: dict[str, int]
    slips: int
    #: For each link of the sky, whether the station has it only as a bridge for other stations.
    is_bridging: Bools = field(default_factory=lambda: np.zeros(0, bool))
    #: The RMS of the code multipath on the two carriers.
    multipath_m: Floats | None = None


class PreparedSession(NamedTuple):
    sky: Sky
    #: `rays.station` of each is its place in this list.
    stations: list[PreparedStation]


class SessionEpochs(NamedTuple):
    #: The times at which most stations observe.
    times: Floats
    #: Those of them that the network adjustment uses.
    adjusted: Bools


@dataclass
class _Selection:
    """Which rays are used for what."""

    #: The lowest elevation.
    mask: float
    for_network: Bools  # (times,)
    for_ppp: Bools  # (times, satellites)


class _Screening(NamedTuple):
    """The satellites' faults and clocks, which only all stations together reveal."""

    #: The steps of the satellites' clocks, shape (times, satellites).
    clock_steps: Floats
    #: For each satellite: whether its orbit is far off, and whether it must stay float.
    is_drifting: Bools
    stays_float: Bools


@shelvable("rays", "breaks")
@dataclass
class _ModelledStation:
    """A station whose slips are not yet repaired."""

    position: Floats
    is_bridging: Bools
    rays: Rays
    breaks: ArcBreaks
    #: The rays that were left out for their code.
    outliers: Rays
    multipath_m: Floats | None


@shelvable("rays")
@dataclass
class _PositionedStation:
    position: Floats
    is_bridging: Bools
    rays: Rays
    ppp: CheckedPpp
    in_view: dict[str, int]
    slips: int
    multipath_m: Floats | None


def prepare(
    stations: Sequence[Station],
    orbits: Orbits,
    antennas: Antennas,
    model: Model,
    mask: float,
    warn: Callable[[str], None],
    progress: Callable[[float], None],
    health: BroadcastOrbits | None = None,
    own_span: tuple[float, float] | None = None,
) -> PreparedSession:
    """Do all that each station needs before the network adjustment. `mask` is the lowest elevation, in radians.

    Stations that give no position or no rays are left out, with a warning. `health` tells which satellites are
    unhealthy, as precise orbits do not. It also gives the orbits of any system that those lack. Observations
    outside `own_span` are the session's margins.
    """
    session = epochs(stations)
    satellites = sorted({name for station in stations for name in station.observations.satellites})
    sky = Sky(session.times, satellites, orbits, antennas, fallback=health, own_span=own_span)
    for_ppp = _fit_for_ppp(sky, orbits, health, warn)
    selection = _Selection(mask=mask, for_network=session.adjusted, for_ppp=for_ppp)
    shelf = shelf_of(*(station.observations for station in stations))

    # Model each station's rays.
    outcomes = in_subtasks(
        partial(_model_station, sky=sky, antennas=antennas, model=model, selection=selection),
        stations,
        progress=lambda share: progress(_MODELLING_SHARE * share),
        size=_STATIONS_PER_SUBTASK,
        keep=lambda outcome: outcome and read_only(outcome, shelf),
    )
    usable = []
    modelled = []
    for station, outcome in zip(stations, outcomes, strict=True):
        if outcome is None:
            notices.of_station_without_position(station, [orbits, health] if health else [orbits], warn)
        else:
            usable.append(station)
            modelled.append(outcome)
            notices.of_code_outliers(station.name, outcome.outliers, sky, warn)
    if not modelled:
        return PreparedSession(sky, stations=[])

    # All stations together show the satellites' clocks, and any orbit that is far off.
    clock_steps = satellite_clock_steps([station.breaks for station in modelled])
    is_drifting = drifting_satellites(clock_steps, sky.times)
    notices.of_drifting_satellites(is_drifting, sky, warn)

    is_wide = extent_km(np.array([station.position for station in modelled])) > _GEOSTATIONARY_REACH_KM
    screening = _Screening(clock_steps, is_drifting, stays_float=sky.is_geostationary & is_wide)

    # With those clocks, each station repairs its slips and is positioned.
    positioned = in_subtasks(
        partial(_repair_and_position, sky=sky, screening=screening, selection=selection),
        modelled,
        progress=lambda share: progress(_MODELLING_SHARE + _POSITIONING_SHARE * share),
        size=_STATIONS_PER_SUBTASK,
        keep=lambda outcome: read_only(outcome, shelf),
    )
    notices.of_ppp({station.name: outcome.ppp for station, outcome in zip(usable, positioned, strict=True)}, sky, warn)
    return PreparedSession(sky, stations=_numbered(usable, positioned, shelf, warn))


def epochs(stations: Sequence[Station]) -> SessionEpochs:
    """Choose the regular grid of times that suits most stations."""
    # Its step is the median station's.
    intervals_s = [station.observations.interval_s for station in stations]
    median_interval_s = np.quantile(intervals_s, 0.5, method="lower")
    step_s = max(_SHORTEST_STEP_S, float(np.rint(median_interval_s)))

    # It lies on the second of the step that has the most observations.
    tags = np.concatenate([np.rint(station.observations.times) for station in stations])
    offset_s = np.bincount((tags % step_s).astype(int)).argmax()
    first_tick = np.ceil((tags.min() - offset_s) / step_s)
    last_tick = (tags.max() - offset_s) // step_s
    ticks = np.arange(first_tick, last_tick + 1)

    # The adjustment takes every so many of them.
    is_short = len(ticks) * step_s <= _SHORT_SESSION_S
    adjustment_step_s = _SHORT_SESSION_STEP_S if is_short else ADJUSTMENT_STEP_S
    stride = np.ceil(adjustment_step_s / step_s)

    return SessionEpochs(times=ticks * step_s + offset_s, adjusted=ticks % stride == 0)


def _fit_for_ppp(sky: Sky, orbits: Orbits, health: BroadcastOrbits | None, warn: Callable[[str], None]) -> Bools:
    """Select for PPP, every five minutes, the healthy satellites with a measured clock and a known attitude."""
    if not isinstance(orbits, PreciseOrbits):
        return np.zeros(sky.states.clock_s.shape, bool)

    # A geostationary orbit is known to a metre at best, since nothing on the ground sees it move.
    satellites = satellites_of(sky.links)
    has_clock = np.isfinite(orbits.clocks.at(sky.times, satellites, exact=True))
    has_clock &= sky.is_precise & ~sky.is_geostationary

    # GLONASS, with a bias for each channel, sets the absolute level only where nothing else can.
    is_glonass = sky.system == "R"
    if has_clock[:, ~is_glonass].any():
        has_clock[:, is_glonass] = False

    round_times = np.rint(sky.times / _PPP_STEP_S) * _PPP_STEP_S
    is_nearest_to_round = nearest(sky.times, round_times) == np.arange(len(sky.times))
    usable = has_clock & is_nearest_to_round[:, None] & ~sky.unsure_attitude()

    # Double differences need no clock, so these satellites still serve the network.
    predicted = usable & orbits.clocks.is_predicted(sky.times, satellites)
    notices.of_predicted_clocks(predicted & sky.is_own[:, None], sky, warn)

    unhealthy = np.zeros(usable.shape, bool)
    if health:
        unhealthy = usable & health.unhealthy(sky.times, satellites)
    notices.of_unhealthy_satellites(unhealthy & sky.is_own[:, None], sky, warn)

    return usable & ~predicted & ~unhealthy


@named_step("model stations")
def _model_station(
    station: Station,
    *,
    sky: Sky,
    antennas: Antennas,
    model: Model,
    selection: _Selection,
) -> _ModelledStation | None:
    """Find one station's arcs and position, and model its rays. Returns None if the code gives no position."""
    tracks = find_arcs(station.observations)
    antenna_position = code_position(tracks, sky)
    if antenna_position is None:
        return None

    eccentricity_enu = np.array(station.observations.setups[0].eccentricity)
    marker = antenna_position - eccentricity_enu @ local_axes(antenna_position)
    rays = observe(station, tracks, marker, sky, antennas, model)

    is_above_mask = rays.elevation >= selection.mask
    is_outlier = has_outlying_code(rays)
    outliers = rays[is_above_mask & is_outlier]
    rays = rays[is_above_mask & ~is_outlier]

    # The breaks are measured on every epoch. After that, only the rays that will be adjusted are worth their memory.
    breaks = ArcBreaks.of(rays, tracks, sky)
    needed = selection.for_network[rays.epoch] | selection.for_ppp[rays.epoch, rays.link]
    is_bridging = np.isin(sky.links, bridging_links(station.observations.satellites))
    return _ModelledStation(
        position=marker,
        is_bridging=is_bridging,
        rays=rays[needed],
        breaks=breaks,
        outliers=outliers,
        multipath_m=multipath_rms_m(tracks, rays[~is_bridging[rays.link] & sky.is_own[rays.epoch]], sky),
    )


@named_step("position stations")
def _repair_and_position(
    modelled: _ModelledStation,
    *,
    sky: Sky,
    screening: _Screening,
    selection: _Selection,
) -> _PositionedStation:
    rays = modelled.rays
    rays = rays[~screening.is_drifting[rays.link]]
    rays.fixable[screening.stays_float[rays.link]] = False

    repaired = repair_slips(rays, modelled.breaks, screening.clock_steps, counted=sky.is_own)
    rays = repaired.rays
    is_bridging = modelled.is_bridging
    ppp_rays = rays[selection.for_ppp[rays.epoch, rays.link] & ~is_bridging[rays.link]]
    network_rays = rays[selection.for_network[rays.epoch]]

    # Daily orbits and clocks jump by centimetres at midnight. Double differences cancel that, but PPP needs new
    # ambiguities where a margin begins.
    if not sky.is_own.all():
        ppp_rays = replace(ppp_rays, arc=labels(ppp_rays.arc, sky.part[ppp_rays.epoch]))

    return _PositionedStation(
        position=modelled.position,
        is_bridging=is_bridging,
        rays=network_rays,
        ppp=solve_checked_ppp(ppp_rays, sky, modelled.position),
        in_view=_in_view(modelled.position, network_rays[~is_bridging[network_rays.link]], sky, selection),
        slips=repaired.slips,
        multipath_m=modelled.multipath_m,
    )


def _in_view(position: Floats, rays: Rays, sky: Sky, selection: _Selection) -> dict[str, int]:
    """Count by system the rays that a station could have had on the carrier pairs that it tracks."""
    on_tracked_pair = np.isin(CLOCK_OF_PAIR[pair_numbers(sky.links)], rays.clock)
    _, elevation = look_angles(position, sky.states.position[selection.for_network & sky.is_own][:, on_tracked_pair])
    counts = (elevation >= selection.mask).sum(axis=0)
    system = sky.system[on_tracked_pair]
    return {letter: int(counts[system == letter].sum()) for letter in np.unique(system).tolist()}


def _numbered(
    stations: Sequence[Station],
    positioned: Sequence[_PositionedStation],
    shelf: Shelf | None,
    warn: Callable[[str], None],
) -> list[PreparedStation]:
    """Keep the stations that have rays, and write each one's number into its rays."""
    numbered: list[PreparedStation] = []
    for station, outcome in zip(stations, positioned, strict=True):
        rays = outcome.rays
        if not len(rays):
            warn(f"{station.name} has too few observations above the elevation mask, and was left out.")
            continue

        prepared = PreparedStation(
            station=station,
            position=outcome.position,
            rays=replace(rays, station=np.full(len(rays), len(numbered))),
            ppp=outcome.ppp.solution,
            in_view=outcome.in_view,
            slips=outcome.slips,
            is_bridging=outcome.is_bridging,
            multipath_m=outcome.multipath_m,
        )
        numbered.append(read_only(prepared, shelf))
    return numbered
