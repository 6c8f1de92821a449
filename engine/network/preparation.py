"""From observations to rays: each station's position, mended arcs and point solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Floats, nearest
from engine.core.threads import in_threads
from engine.geodesy.frames import local_axes, look_angles
from engine.geodesy.time import HOUR
from engine.gnss.antennas import Antennas
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.stations import Station
from engine.network.arcs import find_arcs
from engine.network.cycle_slips import ArcBreaks, repair_slips, satellite_clock_steps
from engine.network.ppp import PppSolution, code_position, solve_ppp
from engine.network.rays import ADJUSTMENT_STEP_S, Rays, observe
from engine.network.sky import Sky

_POINT_STEP_S = 300.0
_SHORT_SESSION_S = 3 * HOUR


@dataclass
class PreparedStation:
    """A station that is ready for the network adjustment."""

    station: Station
    #: The marker as the rays were modelled, a metre or so from the truth.
    position: Floats
    rays: Rays
    ppp: PppSolution | None
    in_view: int
    slips: int


def epochs(stations: Sequence[Station]) -> tuple[Floats, Bools]:
    """The times at which most stations observe, and those of them that the adjustment uses."""
    step = max(30.0, float(np.rint(np.quantile([s.observations.interval_s for s in stations], 0.5, method="lower"))))
    tags = np.concatenate([np.rint(s.observations.times) for s in stations])
    offset = np.bincount((tags % step).astype(int)).argmax()
    ticks = np.arange(np.ceil((tags.min() - offset) / step), (tags.max() - offset) // step + 1)
    wanted_s = ADJUSTMENT_STEP_S if len(ticks) * step > _SHORT_SESSION_S else ADJUSTMENT_STEP_S / 3
    return ticks * step + offset, ticks % np.ceil(wanted_s / step) == 0


def prepare(
    stations: Sequence[Station],
    orbits: Orbits,
    antennas: Antennas,
    model: Model,
    mask: float,
    warn: Callable[[str], None],
    progress: Callable[[float], None],
) -> tuple[Sky, list[PreparedStation]]:
    """Stations whose code gives no position are left out, with a warning."""
    times, adjusted = epochs(stations)
    sky = Sky(times, sorted({name for s in stations for name in s.observations.satellites}), orbits, antennas)
    clocked = _precisely_clocked(sky, orbits)

    def observed(station: Station) -> tuple[Station, Floats, Rays, ArcBreaks] | None:
        tracks = find_arcs(station.observations)
        if (position := code_position(tracks, sky)) is None:
            return None
        position = position - np.array(station.observations.setups[0].eccentricity) @ local_axes(position)
        rays = observe(station, tracks, position, sky, antennas, model)
        rays = rays[rays.elevation >= mask]
        kept = rays[adjusted[rays.epoch] | clocked[rays.epoch, rays.satellite]]
        return station, position, kept, ArcBreaks.of(rays, tracks, sky)

    def positioned(entry: tuple[Station, Floats, Rays, ArcBreaks]) -> PreparedStation:
        station, position, rays, continuity = entry
        rays, slips = repair_slips(rays, continuity, clock_steps)
        point = solve_ppp(rays[clocked[rays.epoch, rays.satellite]], sky, position)
        rays = rays[adjusted[rays.epoch]]
        systems = np.isin(sky.system, sky.system[rays.satellite])
        visible = look_angles(position, sky.states.position[adjusted][:, systems])[1] >= mask
        return PreparedStation(station, position, rays, point, int(visible.sum()), slips)

    entries = in_threads(observed, stations, lambda share: progress(0.7 * share))
    for station in (station for station, entry in zip(stations, entries, strict=True) if not entry):
        warn(
            f"{station.name} was left out, as its code fits no one position: it moves, or too few of its "
            "observations have orbits and fall on the epochs of the other stations."
        )
    if not any(entries):
        return sky, []
    clock_steps = satellite_clock_steps([entry[3] for entry in entries if entry])
    prepared = list[PreparedStation]()
    for own in in_threads(positioned, filter(None, entries), lambda share: progress(0.7 + 0.3 * share)):
        if len(own.rays):
            prepared.append(replace(own, rays=replace(own.rays, station=np.full(len(own.rays), len(prepared)))))
        else:
            warn(f"{own.station.name} has too few observations above the elevation mask, and was left out.")
    return sky, prepared


def _precisely_clocked(sky: Sky, orbits: Orbits) -> Bools:
    """The rays fit for point positioning, shape (times, satellites)."""
    if not isinstance(orbits, PreciseOrbits):
        return np.zeros(sky.states.clock_s.shape, bool)
    clock_s = orbits.clocks.at(sky.times, sky.satellites, exact=True)
    rounded = np.rint(sky.times / _POINT_STEP_S) * _POINT_STEP_S
    spaced = nearest(sky.times, rounded) == np.arange(len(sky.times))
    return np.isfinite(clock_s) & spaced[:, None] & ~sky.unsure_attitude()
