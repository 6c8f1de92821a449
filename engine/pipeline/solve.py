"""Choose what goes into the adjustment of one window of time, and solve it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError, listed, percent
from engine.geodesy.time import HOUR, spoken
from engine.gnss.orbits import Clocks, Orbits, PreciseOrbits
from engine.gnss.stations import Station
from engine.inputs.checks import LEAST_COMMON_S, Interval, Span, check, uncovered
from engine.inputs.gather import Inputs
from engine.network.preparation import prepare
from engine.network.rays import Rays
from engine.network.sky import Sky
from engine.network.solution import NetworkSolution
from engine.network.solve import solve_network
from engine.pipeline.options import Options

_TABLE_STEP_S = 600.0
_POOR_FIXING = 0.8


@dataclass
class Solved:
    network: NetworkSolution
    #: The orbits that were used, as a table for finding satellites later.
    orbits: PreciseOrbits
    broadcast: bool
    #: The epochs that the stations' rays count through, and those rays before fixing.
    times: Floats
    rays: list[Rays]


def spans(inputs: Inputs) -> list[Span]:
    """What `checks` needs, from the inputs in place of their files."""
    found = [
        Span("observations", s.name, *stretch)
        for s in inputs.stations
        for stretch in _stretches(s.observations.times, HOUR)
    ]
    found += (
        [Span("orbits", "", *stretch) for stretch in _stretches(inputs.precise.times, HOUR)] if inputs.precise else []
    )
    found += (
        [Span("navigation", "", *s) for s in _stretches(np.unique(inputs.broadcast.clock_time), 4 * HOUR)]
        if inputs.broadcast
        else []
    )
    present = {"antennas": bool(inputs.antennas), "zenith": bool(inputs.delays)}
    return found + [Span(kind, "", 0, 0) for kind, there in present.items() if there]


def _stretches(times: Floats, gap_s: float) -> list[Interval]:
    return [(float(part[0]), float(part[-1])) for part in np.split(times, np.flatnonzero(np.diff(times) > gap_s) + 1)]


def select(inputs: Inputs, window: Interval, warn: Callable[[str], None]) -> list[Station]:
    """The stations that observe for long enough together with another, cut to the window."""
    stations = [replace(s, observations=s.observations.between(*window)) for s in inputs.stations]
    stations = [s for s in stations if s.observations.complete.any()]
    for finding in check(spans(replace(inputs, stations=stations, delays=None))):
        if finding.blocking:
            raise finding.error()
        if "under an hour" not in finding.cause:
            warn(str(finding))
    seen = np.zeros((len(stations), int((window[1] - window[0]) // 300) + 2))
    for row, observations in zip(seen, (s.observations for s in stations), strict=True):
        row[((observations.times[observations.complete.any(axis=1)] - window[0]).clip(0) // 300).astype(int)] = 1
    common_s = 300 * (seen @ seen.T) * (1 - np.eye(len(stations)) * (len(stations) > 1))
    brief = common_s.max(axis=1) < LEAST_COMMON_S
    cause = (
        f"{listed(s.name for s, b in zip(stations, brief, strict=True) if b)}: "
        "under an hour of two-frequency data in common with any other station"
    )
    if brief.all():
        raise InputError(f"{cause}.", "Add files that overlap for longer.")
    if brief.any():
        warn(f"{cause}, so left out.")
    return [station for station, short in zip(stations, brief, strict=True) if not short]


def choose_orbits(inputs: Inputs, stations: list[Station], wanted: str, warn: Callable[[str], None]) -> Orbits:
    """Precise orbits, unless they cover under half of what the broadcast ones do."""
    first = min(s.observations.times[0] for s in stations)
    last = max(s.observations.times[-1] for s in stations)
    times = np.arange(round(first), last + 1, 60.0)
    satellites = sorted({name for station in stations for name in station.observations.satellites})
    sources: dict[str, Orbits | None] = {"precise": inputs.precise, "broadcast": inputs.broadcast}

    @cache
    def cover(name: str) -> Bools:
        orbits = sources[name]
        return np.isfinite(orbits.states(times, satellites).clock_s).sum(axis=1) >= 4 if orbits else times < 0

    if wanted == "auto":
        share = cover("precise").mean()
        wanted = "precise" if share >= 0.5 or share >= cover("broadcast").mean() / 2 else "broadcast"
    if not ((orbits := sources[wanted]) and cover(wanted).any()):
        raise InputError(
            f"No {wanted} orbits with clocks cover the observations from {spoken(first)}.",
            "Add an SP3 file with clocks or a RINEX navigation file for that day, and leave the option orbits at auto.",
        )
    known = times[cover(wanted)]
    span = (
        min(known[0], first) if cover(wanted)[0] else known[0],
        max(known[-1], last) if cover(wanted)[-1] else known[-1],
    )
    losses: dict[str, list[str]] = {}
    for station in stations:
        for message in uncovered("", station.observations.times[0], station.observations.times[-1], span):
            losses.setdefault(message, []).append(station.name)
    for message, names in losses.items():
        warn(listed(names) + message)
    return orbits


def solve_window(
    inputs: Inputs,
    window: Interval,
    model: Model,
    options: Options,
    warn: Callable[[str], None],
    progress: Callable[[float], None],
) -> Solved:
    stations = select(inputs, window, warn)
    orbits = choose_orbits(inputs, stations, options.orbits, warn)
    mask = np.radians(options.mask_deg)
    sky, prepared = prepare(stations, orbits, inputs.antennas, model, mask, warn, lambda share: progress(0.4 * share))
    if not prepared or (len(prepared) == 1 and not prepared[0].point):
        raise InputError(
            "Too few stations are left to solve.",
            "See that the orbits cover the observations, and that the stations sample at the same times.",
        )
    network = solve_network(sky, prepared, inputs.antennas, model, warn, lambda share: progress(0.4 + 0.6 * share))
    _report(network, sky, orbits, bool(inputs.antennas), warn)
    times = np.arange(sky.times[0] // _TABLE_STEP_S - 5, sky.times[-1] // _TABLE_STEP_S + 7) * _TABLE_STEP_S
    if isinstance(orbits, PreciseOrbits):
        times = orbits.times[(orbits.times >= times[0]) & (orbits.times <= times[-1])]
    no_clocks = Clocks(np.zeros(0), [], np.zeros((0, 0)))
    table = PreciseOrbits(times, sky.satellites, orbits.states(times, sky.satellites).position, no_clocks)
    return Solved(network, table, not isinstance(orbits, PreciseOrbits), sky.times, [p.rays for p in prepared])


def _report(network: NetworkSolution, sky: Sky, orbits: Orbits, has_antex: bool, warn: Callable[[str], None]) -> None:
    fallbacks: dict[str, list[str]] = {}
    for station in network.stations:
        if station.antenna_fallback and has_antex:
            fallbacks.setdefault(station.antenna_fallback, []).append(station.name)
        if len(network.stations) > 1 and station.fixed < _POOR_FIXING * station.observed:
            warn(
                f"{station.name}: only {percent(station.fixed / station.observed)} of its observations rest on fixed "
                "integers. "
                "The rest are in short or noisy arcs, or of satellites that no other station tracked, "
                "and were not used to predict."
            )
    for fallback, names in fallbacks.items():
        warn(f"{listed(names)}: {fallback}. Its height may be off, and its sigma allows for that.")
    known = np.isfinite(sky.states.clock_s).sum(axis=0) > 0
    if unknown := [name for name, there in zip(sky.satellites, known, strict=True) if not there]:
        warn(f"The orbits have no position and clock for {listed(unknown)}, whose observations were left out.")
    bare = [
        name for name, antenna, there in zip(sky.satellites, sky.antennas, known, strict=True) if there and not antenna
    ]
    if bare and has_antex and isinstance(orbits, PreciseOrbits):
        warn(
            f"The ANTEX file has no satellite antenna for {listed(bare, 4)}. "
            "Point positioning estimated their offsets; double differences hardly feel them."
        )
