"""Choose what a session observes: the systems that are wanted and have orbits, each on its pairs of carriers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core.errors import InputError, listed
from engine.core.notes import Note
from engine.core.shelf import read_only, shelf_of
from engine.core.threads import in_threads
from engine.gnss.biases import Biases, without_biases
from engine.gnss.orbits import Orbits
from engine.gnss.pairing import StationLinks, choose_links
from engine.gnss.stations import Station
from engine.gnss.systems import FAMILY_BANDS, SYSTEM_NAMES, SYSTEMS, pair_of
from engine.pipeline.progress import Warn

#: The orbits are sampled at this many times in the session to see whether they have a system at all.
_TRIED_TIMES = 13


def on_chosen_links(
    stations: Sequence[Station],
    counts: Sequence[dict[str, int]],
    orbits: Sequence[Orbits],
    systems: str,
    biases: Biases | None,
    warn: Warn,
) -> list[Station]:
    """Give each station a column for each link that the network chose, and remove the satellites' biases.

    `counts` has the `link_counts` of each station.
    """
    first = min(station.observations.times[0] for station in stations)
    last = max(station.observations.times[-1] for station in stations)

    tracked = sorted({link[:3] for link_counts in counts for link in link_counts if link[0] in systems})
    used = _with_orbits(tracked, orbits, (first, last), warn)
    counts = [{link: count for link, count in link_counts.items() if link[0] in used} for link_counts in counts]
    if not any(counts):
        raise InputError(
            f"No station has two frequencies and orbits of {_named(systems)}.",
            "Add orbits of the systems that the receivers track, and name those in the option systems.",
        )

    chosen = choose_links(counts, np.array([station.observations.position for station in stations]))
    _warn_of_pairs(stations, chosen, warn)
    if biases and not (biases := biases.during(first, last)):
        warn("The Bias-SINEX files are of other days, and were not used.")

    linked = []
    for station, links in zip(stations, chosen, strict=True):
        if links.main:
            linked.append((station, links))
        else:
            warn(f"{station.name} was left out: it has no two frequencies of {_named(used)}.")
    return in_threads(lambda pair: _on_links(*pair, biases), linked)


def _on_links(station: Station, links: StationLinks, biases: Biases | None) -> Station:
    observations = station.observations.on_links(sorted(links.main) + sorted(links.bridging))
    observations = without_biases(observations, biases) if biases else observations
    observations = read_only(observations.without_all_signals(), shelf_of(station.observations))
    return replace(station, observations=observations)


def _named(systems: str) -> str:
    return listed(name for letter, name in SYSTEM_NAMES.items() if letter in systems)


def _with_orbits(satellites: list[str], orbits: Sequence[Orbits], span: tuple[float, float], warn: Warn) -> str:
    """Return the letters of the systems in which any of these satellites has an orbit, and warn of the others."""
    if not satellites:
        return ""
    times = np.linspace(*span, _TRIED_TIMES)
    clocks_s = np.vstack([source.states(times, satellites).clock_s for source in orbits])
    has_orbit = np.any(np.isfinite(clocks_s), axis=0)
    covered = {name[0] for name, known in zip(satellites, has_orbit, strict=True) if known}

    if lacking := "".join({name[0] for name in satellites} - covered):
        warn(
            f"Not used, for lack of orbits: {_named(lacking)}. A multi-GNSS SP3 file or a mixed navigation file "
            "would add those rays."
        )
    return "".join(letter for letter in SYSTEMS if letter in covered)


def _warn_of_pairs(stations: Sequence[Station], chosen: Sequence[StationLinks], warn: Warn) -> None:
    """Name the stations whose pair no other station has, since they lose that system's double differences."""
    names_by_pair: dict[str, set[str]] = {}
    names_by_family: dict[str, set[str]] = {family: set() for family in FAMILY_BANDS}
    for station, links in zip(stations, chosen, strict=True):
        for pair in map(pair_of, links.main + links.bridging):
            names_by_pair.setdefault(str(pair), set()).add(station.name)
            names_by_family[pair.family].add(station.name)

    for station, links in zip(stations, chosen, strict=True):
        pairs = {pair for pair in map(pair_of, links.main) if len(names_by_family[pair.family]) > 1}
        if alone := sorted({str(pair) for pair in pairs if len(names_by_pair[str(pair)]) == 1}):
            message = (
                f"{station.name}: no other station tracks {listed(alone)}, so those rays are in no double difference."
            )
            warn(Note(message))
