"""Solve a large network as overlapping clusters, so that the work grows with its size and no faster."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.geodesy.frames import distances_km
from engine.network.rays import Rays

_WHOLE, _NEW, _HELD = 12, 6, 2


class Cluster(NamedTuple):
    #: Stations that earlier clusters solved, nearest first, and stations that this one solves.
    held: Ints
    new: Ints


def plan(positions: Floats, has_system: Bools, completeness: Floats) -> Iterator[Cluster]:
    """Grow outward from the middle. `has_system` has the shape (stations, constellations)."""
    distance = distances_km(positions, positions)
    first = np.argsort(distance[(distance.sum(axis=1) / completeness).argmin()], kind="stable")
    if len(positions) <= _WHOLE:
        yield Cluster(first[:0], np.arange(len(positions)))
        return
    yield Cluster(first[:0], first[: _NEW + _HELD])
    done, rest = first[: _NEW + _HELD], first[_NEW + _HELD :]
    while len(rest):
        seed = rest[distance[np.ix_(rest, done)].min(axis=1).argmin()]
        new = rest[np.argsort(distance[seed, rest], kind="stable")[:_NEW]]
        # A station with gaps counts as further away: it could not pass on the integers' datum.
        ranked = done[np.argsort((distance[np.ix_(done, new)].mean(axis=1) + 1) / completeness[done] ** 4)]
        held = list(ranked[:_HELD])
        for column in has_system.T:
            if column[new].any() and not column[held].any():
                held += list(ranked[column[ranked]][:1])
        yield Cluster(np.array(held), new)
        done, rest = np.append(done, new), rest[~np.isin(rest, new)]


def align(rays: Rays, ambiguity_m: Floats, cluster: Cluster, known_m: Floats) -> Floats:
    """A cluster's ambiguities in the datum of those already fixed; NaN where nothing links them.

    `rays.station` counts through the cluster, held stations first. `known_m` has the shape
    (stations, times, satellites). At each epoch two datums differ by one term for each receiver
    and one for each satellite, and the held stations show the satellites' terms.
    """
    own = np.full((len(cluster.held) + len(cluster.new), *known_m.shape[1:]), np.nan)
    own[rays.station, rays.epoch, rays.satellite] = ambiguity_m
    unlinked = np.isnan(known_m).all(axis=0)
    term = np.full(known_m.shape[1:], np.nan)
    for system in np.unique(rays.system):
        columns = np.unique(rays.satellite[rays.system == system])
        part = term[:, columns]
        for difference in (own[: len(cluster.held)] - known_m[cluster.held])[:, :, columns]:
            receiver = np.fmax.reduce(difference - part, axis=1)
            receiver[np.isnan(part).all(axis=1)] = 0.0
            part = np.where(np.isnan(part), difference - receiver[:, None], part)
        term[:, columns] = part
    term[unlinked] = 0.0  # a satellite that no solved station had at that epoch brings its own datum
    return ambiguity_m - term[rays.epoch, rays.satellite]
