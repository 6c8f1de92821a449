"""Cut a dataset into sessions, which are solved on their own, and choose the stations and orbits of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.errors import InputError, listed
from engine.core.notes import Note, note_if
from engine.geodesy.time import HOUR, spoken
from engine.gnss.antennas import Antennas
from engine.gnss.biases import Biases
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.orbits import Orbits, PreciseOrbits
from engine.gnss.stations import Station
from engine.inputs import completeness
from engine.inputs.completeness import LEAST_COMMON_S, Interval, Span
from engine.inputs.gather import Inputs
from engine.pipeline.progress import Warn

#: Common time is counted in slots of this length.
_SLOT_S = 300
#: The orbits' coverage is tested at this step. A position needs this many satellites with a clock.
_COVER_STEP_S = 60.0
_FEWEST_SATELLITES = 4


@dataclass
class GnssData:
    """The parts of a dataset that the network adjustment needs."""

    stations: list[Station]
    precise: PreciseOrbits | None
    broadcast: BroadcastOrbits | None
    antennas: Antennas
    biases: Biases | None = None

    @classmethod
    def of(cls, inputs: Inputs) -> "GnssData":
        return cls(inputs.stations, inputs.precise, inputs.broadcast, inputs.antennas, inputs.biases)

    def spans(self) -> list[Span]:
        """List the time spans that `completeness` checks, taken from the data instead of their files."""
        found = []
        for station in self.stations:
            found += _stretches("observations", station.name, station.observations.times, longest_gap_s=HOUR)
        if self.precise:
            found += _stretches("orbits", "", self.precise.times, longest_gap_s=HOUR)
        if self.broadcast:
            found += _stretches("navigation", "", np.unique(self.broadcast.clock_time), longest_gap_s=4 * HOUR)
        if self.antennas:
            found.append(Span("antennas", "", 0, 0))
        return found


def spans(inputs: Inputs) -> list[Span]:
    """List the time spans of the GNSS data and the zenith delays."""
    found = GnssData.of(inputs).spans()
    if inputs.delays:
        found.append(Span("zenith", "", 0, 0))
    return found


def _stretches(kind: str, station: str, times: Floats, longest_gap_s: float) -> list[Span]:
    after_gaps = np.flatnonzero(np.diff(times) > longest_gap_s) + 1
    return [Span(kind, station, float(part[0]), float(part[-1])) for part in np.split(times, after_gaps)]


def plan(files: Sequence[Span], warnings: Sequence[str] = ()) -> list[Interval | None]:
    """List the sessions to solve. A zenith-delay product needs no solving, and gives the single session None.

    Raises InputError if nothing can be run. Its remedy repeats the first `warnings`, which often hold the reason.
    """
    for finding in completeness.check(files):
        if finding.blocking:
            raise InputError(finding.cause, " ".join([finding.remedy, *warnings[:3]]))

    observed = [(span.first, span.last) for span in files if span.kind == "observations"]
    if not observed:
        return [None]
    return list(completeness.sessions(observed))


def left_out(session: Interval | None, error: InputError | str) -> str:
    """Write the warning for a session that could not be solved."""
    if session is None:
        return str(error)
    return f"The data from {spoken(session[0])} were left out. {error}"


def select_stations(gnss: GnssData, session: Interval, warn: Warn) -> list[Station]:
    """Select the stations that observe for long enough together with another, cut to the session."""
    stations = [replace(station, observations=station.observations.between(*session)) for station in gnss.stations]
    stations = [station for station in stations if station.observations.has_two_carriers]

    # Short overlaps are judged below, by the usable data and not by the files' spans.
    for finding in completeness.check(replace(gnss, stations=stations).spans()):
        if finding.blocking:
            raise finding.error()
        if finding.topic != completeness.SHORT_OVERLAP:
            warn(str(finding))

    is_brief = _longest_common_s(stations, session) < LEAST_COMMON_S
    brief_names = [station.name for station, brief in zip(stations, is_brief, strict=True) if brief]
    cause = f"{listed(brief_names)}: under an hour of two-frequency data in common with any other station"
    if is_brief.all():
        raise InputError(f"{cause}.", "Add files that overlap for longer.")
    if is_brief.any():
        warn(f"{cause}, so left out.")
    return [station for station, brief in zip(stations, is_brief, strict=True) if not brief]


def _longest_common_s(stations: Sequence[Station], session: Interval) -> Floats:
    """Find the longest time that each station shares with one other. For a lone station, return all its time."""
    start, end = session
    has_data = np.zeros((len(stations), int((end - start) // _SLOT_S) + 2))  # (stations, slots)
    for row, station in enumerate(stations):
        times = station.observations.paired_times()
        slot = ((times - start).clip(0) // _SLOT_S).astype(int)
        has_data[row, slot] = 1

    common_s = _SLOT_S * (has_data @ has_data.T)
    if len(stations) > 1:
        np.fill_diagonal(common_s, 0)
    return common_s.max(axis=1)


def select_orbits(
    gnss: GnssData,
    stations: list[Station],
    wanted: str,
    warn: Warn,
    link_counts: Sequence[dict[str, int]] | None = None,
) -> Orbits:
    """Select the wanted orbits.

    `auto` takes the precise ones, unless they cover under half of what the broadcast ones do.

    `link_counts` are the stations' own, for a caller that has counted them already.
    """
    link_counts = link_counts or [station.observations.link_counts() for station in stations]
    first = min(station.observations.times[0] for station in stations)
    last = max(station.observations.times[-1] for station in stations)
    times = np.arange(round(first), last + 1, _COVER_STEP_S)
    satellites = sorted({link[:3] for counts in link_counts for link in counts})
    sources: dict[str, Orbits | None] = {"precise": gnss.precise, "broadcast": gnss.broadcast}

    @cache
    def covered_by(source: str) -> Bools:
        orbits = sources[source]
        return is_covered(orbits, times, satellites) if orbits else np.zeros(len(times), bool)

    if wanted == "auto":
        precise_share = covered_by("precise").mean()
        precise_will_do = precise_share >= 0.5 or precise_share >= covered_by("broadcast").mean() / 2
        wanted = "precise" if precise_will_do else "broadcast"

    chosen = sources[wanted]
    covered = covered_by(wanted)
    if not chosen or not covered.any():
        raise InputError(
            f"No {wanted} orbits with clocks cover the observations from {spoken(first)}.",
            "Add an SP3 file with clocks or a RINEX navigation file for that day, and leave the option orbits at auto.",
        )

    # Orbits that cover the first or the last of the tried times cover the observations to that end.
    start = min(times[0], first) if covered[0] else times[covered][0]
    end = max(times[-1], last) if covered[-1] else times[covered][-1]
    _warn_of_uncovered(stations, (start, end), warn)
    return chosen


def is_covered(orbits: Orbits, times: Floats, satellites: Sequence[str]) -> Bools:
    """Mark the times at which enough of these satellites have a position and a clock."""
    has_clock = np.isfinite(orbits.states(times, satellites).clock_s)
    return has_clock.sum(axis=1) >= _FEWEST_SATELLITES


def _warn_of_uncovered(stations: Sequence[Station], cover: Interval, warn: Warn) -> None:
    """Warn of observations that the orbits do not cover, once for all the stations that lose the same minutes."""
    names_by_loss: dict[str, list[str]] = {}
    for station in stations:
        times = station.observations.times
        for loss in completeness.uncovered("", times[0], times[-1], cover):
            names_by_loss.setdefault(loss, []).append(station.name)

    for loss, names in names_by_loss.items():
        warn(note_if(isinstance(loss, Note), listed(names) + loss))
