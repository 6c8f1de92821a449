"""Stage 1: solve a session's observations and orbits for coordinates, zenith delays and fixed misclosures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed, percent
from engine.core.notes import Note, note_if, on_lost_satellites
from engine.core.shelf import read_only, shelf_of
from engine.core.threads import in_threads
from engine.gnss.generations import renumbered_beidou
from engine.gnss.orbits import Clocks, Orbits, PreciseOrbits
from engine.gnss.systems import SYSTEM_NAMES, satellites_of
from engine.inputs.completeness import Interval
from engine.network.earlier_coordinates import EarlierCoordinates
from engine.network.preparation import PreparedStation, prepare
from engine.network.solution import NetworkSolution, StationSolution
from engine.network.solve import solve_network
from engine.pipeline.links import on_chosen_links
from engine.pipeline.margins import network_within, with_margins
from engine.pipeline.options import Options
from engine.pipeline.progress import StageProgress, Warn, ignore, part_of
from engine.pipeline.sessions import GnssData, select_orbits, select_stations
from engine.station.rays import Rays
from engine.station.sky import Sky

#: The step at which broadcast orbits are tabulated, and the entries that interpolation needs beyond each end.
_TABLE_STEP_S = 600.0
_TABLE_MARGIN = 5
#: A station with a smaller share of its observations fixed gets a warning.
_POOR_FIXING = 0.8
#: So does one whose height sigma exceeds this, which is as much as the troposphere adds to a double difference.
_WEAK_HEIGHT_M = 0.01
#: A calibration that is borrowed from a like antenna puts at most this into the zenith delay, as GNSS itself does.
_MINOR_ANTENNA_SIGMA_M = 0.003
#: The words by which a result says that it rests on an earlier one.
USED_EARLIER_COORDINATES = "coordinates from earlier sessions agree with a short one's, and helped to settle them"


class _RaysByStation(Sequence[Rays]):
    """A sequence that loads each station's rays on demand, since a large network keeps them on disk."""

    def __init__(self, stations: Sequence[PreparedStation]) -> None:
        self._stations = stations

    def __len__(self) -> int:
        return len(self._stations)

    def __getitem__(self, number: Any) -> Any:
        return self._stations[number].rays


@dataclass
class SessionSolution:
    network: NetworkSolution
    #: The orbits that were used, as a table for finding satellites later.
    orbits: PreciseOrbits
    #: Whether those were broadcast orbits.
    broadcast: bool
    #: The epochs that the rays' epoch indices refer to, and each station's rays before fixing.
    times: Floats
    rays: Sequence[Rays]
    #: The links that the rays' link indices refer to.
    links: list[str] = field(default_factory=list)


def solve_session(
    gnss: GnssData,
    session: Interval,
    model: Model,
    options: Options,
    warn: Warn = ignore,
    progress: StageProgress = ignore,
    earlier: EarlierCoordinates | None = None,
    margin_s: float = 0.0,
) -> SessionSolution:
    """Fix a session's ambiguities and adjust its network. Raises InputError if the session cannot be solved.

    `earlier` are the stations' coordinates from earlier sessions. Where they would improve this session's own
    and agree with them, they serve as priors.

    Observations up to `margin_s` outside the session take part too. The solution is cut back to the session.
    """
    # A small network's observations are made read-only too, as those on a large network's shelf are.
    gnss = replace(gnss, stations=[replace(one, observations=read_only(one.observations)) for one in gnss.stations])

    stations = select_stations(gnss, session, warn)
    if gnss.precise:
        gnss = replace(gnss, antennas=gnss.antennas.for_model(gnss.precise.antenna_model_at(sum(session) / 2)))
    renumbered = renumbered_beidou((station.observations.all_signals for station in stations), gnss.antennas)
    link_counts = in_threads(lambda station: station.observations.link_counts(renumbered), stations)
    orbits = select_orbits(gnss, stations, options.orbits, warn, link_counts)
    sources = [orbits, gnss.broadcast] if gnss.broadcast else [orbits]

    # The session's own data have chosen the stations and the orbits, so a neighbour that is missing causes no warning.
    # Its own biases serve the margins too, since the neighbours' would put a step in each arc.
    biases = gnss.biases
    if margin_s:
        satellites = sorted({link[:3] for counts in link_counts for link in counts})
        stations = with_margins(stations, gnss.stations, session, orbits, satellites, margin_s)
        biases = biases and (biases.during(*session) or biases)
    stations = on_chosen_links(stations, link_counts, sources, options.system_letters(), biases, warn)

    # Each station on its own: arcs, cycle slips, rays and PPP.
    mask = np.radians(options.mask_deg)
    own_span = session if margin_s else None
    preparing = part_of(progress, 0.0, 0.4)
    sky, prepared = prepare(stations, orbits, gnss.antennas, model, mask, warn, preparing, gnss.broadcast, own_span)
    lone_without_ppp = len(prepared) == 1 and prepared[0].ppp is None
    if not prepared or lone_without_ppp:
        raise InputError(
            "Too few stations are left to solve.",
            "See that the orbits cover the observations, and that the stations sample at the same times. "
            "One station alone needs measured clocks: rapid or final orbits, not predicted ones.",
        )

    # All together: the adjustment and the integers.
    network = solve_network(sky, prepared, gnss.antennas, model, warn, part_of(progress, 0.4, 1.0), earlier)
    if not sky.is_own.all():
        network = network_within(network, sky.times[sky.is_own])
    orbit_table = _orbit_table(orbits, gnss.broadcast, sky)
    for solution in network.stations:
        solution.frame = orbit_table.frame

    # With no ANTEX file at all, the dataset's check has said so once for all antennas.
    is_precise = isinstance(orbits, PreciseOrbits)
    _warn_of_poor_fixing(network, warn)
    _warn_of_weak_coordinates(network, warn)
    _tell_of_earlier_coordinates(network, warn)
    if gnss.antennas:
        _warn_of_receiver_antennas(network, warn)
    _warn_of_satellites(sky, warn, expect_antennas=bool(gnss.antennas) and is_precise)

    return SessionSolution(
        network=network,
        orbits=orbit_table,
        broadcast=not is_precise,
        times=sky.times,
        rays=_RaysByStation(prepared) if shelf_of(*prepared) else [station.rays for station in prepared],
        links=sky.links,
    )


def _orbit_table(orbits: Orbits, fallback: Orbits | None, sky: Sky) -> PreciseOrbits:
    """Tabulate the positions of the session's satellites, with no clocks."""
    first_step = sky.times[0] // _TABLE_STEP_S - _TABLE_MARGIN
    last_step = sky.times[-1] // _TABLE_STEP_S + 1 + _TABLE_MARGIN
    times = np.arange(first_step, last_step + 1) * _TABLE_STEP_S
    frame = "WGS84"
    if isinstance(orbits, PreciseOrbits):
        times = orbits.times[(orbits.times >= times[0]) & (orbits.times <= times[-1])]
        frame = orbits.frame_at(float(sky.times[sky.is_own].mean()))

    is_precise = dict(zip(satellites_of(sky.links), sky.is_precise.tolist(), strict=True))
    satellites = list(is_precise)
    positions = orbits.states(times, satellites).position
    if fallback and fallback is not orbits:
        columns = [column for column, name in enumerate(satellites) if not is_precise[name]]
        positions[:, columns] = fallback.states(times, [satellites[column] for column in columns]).position

    return PreciseOrbits(
        times=times,
        satellites=satellites,
        positions=positions,
        clocks=Clocks(np.zeros(0), [], np.zeros((0, 0))),
        frame=frame,
    )


def _warn_of_poor_fixing(network: NetworkSolution, warn: Warn) -> None:
    if len(network.stations) == 1:
        return
    for station in network.stations:
        if station.fixed < _POOR_FIXING * station.observed:
            warn(
                f"{station.name}: only {percent(station.fixed / station.observed)} of its observations rest on fixed "
                "integers. The rest are in short or noisy arcs, or of satellites that no other station tracked, "
                "and were not used to predict."
            )


def _warn_of_weak_coordinates(network: NetworkSolution, warn: Warn) -> None:
    height_sigmas_m = {
        station.name: station.position_sigma_m[2]
        for station in network.stations
        if station.position_sigma_m is not None and station.position_sigma_m[2] > _WEAK_HEIGHT_M
    }
    if height_sigmas_m:
        warn(
            f"{listed(height_sigmas_m)}: the session is too short to tell height from delay, so the height is "
            f"uncertain by up to {1000 * max(height_sigmas_m.values()):.0f} mm. The sigma allows for that. Known "
            "coordinates, or a longer session on an earlier day, would settle it."
        )


def _tell_of_earlier_coordinates(network: NetworkSolution, warn: Warn) -> None:
    """Name the stations that used earlier coordinates, since the result then depends on more than its own files."""
    names = [station.name for station in network.stations if station.used_earlier]
    if names:
        warn(Note(f"{listed(names)}: {USED_EARLIER_COORDINATES}."))


def _warn_of_receiver_antennas(network: NetworkSolution, warn: Warn) -> None:
    stations_by_fallback: dict[str, list[StationSolution]] = {}
    for station in network.stations:
        if station.antenna_fallback:
            stations_by_fallback.setdefault(station.antenna_fallback, []).append(station)

    for fallback, stations in stations_by_fallback.items():
        names = listed(station.name for station in stations)
        is_minor = all(station.antenna_sigma_m <= _MINOR_ANTENNA_SIGMA_M for station in stations)
        warn(note_if(is_minor, f"{names}: {fallback}. Its height may be off, and its sigma allows for that."))


def _warn_of_satellites(sky: Sky, warn: Warn, expect_antennas: bool) -> None:
    satellites = np.array(satellites_of(sky.links))
    has_orbit = np.isfinite(sky.states.clock_s).any(axis=0)
    has_antenna = np.array([antenna is not None for antenna in sky.antennas])

    if not has_orbit.all():
        missing = np.unique(satellites[~has_orbit])
        message = f"The orbits have no position and clock for {listed(missing)}, whose observations were left out."
        warn(on_lost_satellites(message, len(missing), len(np.unique(satellites))))

    if sky.is_precise.any() and not sky.is_precise.all():
        systems = listed(name for letter, name in SYSTEM_NAMES.items() if letter in sky.system[~sky.is_precise])
        message = f"The precise orbits lack {systems}. Those rays rest on broadcast orbits, and do not anchor the run."
        warn(Note(message))

    uncalibrated = np.unique(satellites[has_orbit & sky.is_precise & ~has_antenna])
    if expect_antennas and len(uncalibrated):
        message = (
            f"The ANTEX file has no satellite antenna for {listed(uncalibrated, 4)}. "
            "Point positioning estimated their offsets; double differences hardly feel them."
        )
        warn(Note(message))
