"""Solve a large network as overlapping clusters, so that the work grows with its size and no faster."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups
from engine.geodesy.frames import distances_km
from engine.station.rays import Rays

#: A network of up to this many stations is solved whole.
_LARGEST_WHOLE = 12
#: Each cluster of a larger one solves this many new stations, and holds this many that are solved already.
_NEW_STATIONS = 6
_HELD_STATIONS = 2
#: A station with gaps could not pass on the integers' datum. So in choosing those to hold, its distance, with a
#: little added for twin receivers, is divided by this power of its completeness.
_COMPLETENESS_POWER = 4
_ADDED_DISTANCE_KM = 1


class Cluster(NamedTuple):
    #: Stations that earlier clusters solved, nearest first, and stations that this one solves.
    held: Ints
    new: Ints

    @property
    def members(self) -> Ints:
        """All its stations, in the order in which its rays number them."""
        return np.append(self.held, self.new)


def plan(positions: Floats, has_pair: Bools, completeness: Floats) -> Iterator[Cluster]:
    """Cut the network into clusters, from its middle outward.

    `has_pair` has the shape (stations, pairs of carriers). `completeness` is each station's share of the epochs.
    """
    no_stations = np.zeros(0, int)
    if len(positions) <= _LARGEST_WHOLE:
        yield Cluster(held=no_stations, new=np.arange(len(positions)))
        return

    # The first cluster lies around a station that is both central and complete.
    distance_km = distances_km(positions, positions)
    centre = (distance_km.sum(axis=1) / completeness).argmin()
    outward = np.argsort(distance_km[centre], kind="stable")
    solved = outward[: _NEW_STATIONS + _HELD_STATIONS]
    unsolved = outward[_NEW_STATIONS + _HELD_STATIONS :]
    yield Cluster(held=no_stations, new=solved)

    while len(unsolved):
        # Each further one lies around the station that is nearest to those solved.
        gap_km = distance_km[np.ix_(unsolved, solved)].min(axis=1)
        seed = unsolved[gap_km.argmin()]
        nearest_first = np.argsort(distance_km[seed, unsolved], kind="stable")
        new = unsolved[nearest_first[:_NEW_STATIONS]]

        # It holds solved stations that are near and complete.
        mean_distance_km = distance_km[np.ix_(solved, new)].mean(axis=1)
        cost = (mean_distance_km + _ADDED_DISTANCE_KM) / completeness[solved] ** _COMPLETENESS_POWER
        candidates = solved[np.argsort(cost)]
        yield Cluster(held=_stations_to_hold(candidates, new, has_pair), new=new)

        solved = np.append(solved, new)
        unsolved = unsolved[~np.isin(unsolved, new)]


def in_waves(clusters: Iterable[Cluster]) -> list[list[Cluster]]:
    """Group the clusters into waves that can be solved in parallel. Each comes after those of its held stations."""
    waves: list[list[Cluster]] = []
    wave_of_station: dict[int, int] = {}
    for cluster in clusters:
        wave = 1 + max((wave_of_station[station] for station in cluster.held.tolist()), default=-1)
        wave_of_station |= dict.fromkeys(cluster.new.tolist(), wave)
        if wave == len(waves):
            waves.append([])
        waves[wave].append(cluster)
    return waves


def _stations_to_hold(candidates: Ints, new: Ints, has_pair: Bools) -> Ints:
    """Take the first candidates, and one more for each carrier pair of the new stations that those lack."""
    held = candidates[:_HELD_STATIONS]
    for tracks_pair in has_pair.T:
        if tracks_pair[new].any() and not tracks_pair[held].any():
            with_pair = candidates[tracks_pair[candidates]]
            held = np.append(held, with_pair[:1])
    return held


def align(rays: Rays, ambiguity_m: Floats, cluster: Cluster, known_m: Floats) -> Floats:
    """Bring a cluster's ambiguities into the datum of those already fixed; NaN where nothing links them.

    At each epoch two datums differ by one term for each receiver r and one for each satellite s:

        cluster's(r, s) − known(r, s) = a(r) + b(s)

    The held stations are in both, and so show b. The receivers' clocks absorb a.

    `rays.station` counts through the cluster, held stations first. `known_m` has the shape (stations, times,
    satellites).
    """
    in_cluster_m = np.full((len(cluster.members), *known_m.shape[1:]), np.nan)
    in_cluster_m[rays.station, rays.epoch, rays.link] = ambiguity_m
    datum_difference_m = in_cluster_m[: len(cluster.held)] - known_m[cluster.held]

    # Each carrier pair has its own receiver clock, and so its own datum.
    satellite_term_m = np.full(known_m.shape[1:], np.nan)  # (times, satellites)
    for rows in groups(rays.clock):
        columns = np.unique(rays.link[rows])
        satellite_term_m[:, columns] = satellite_terms(datum_difference_m[:, :, columns])

    # A satellite that no solved station had at that epoch keeps the cluster's datum. Only those that the cluster has
    # and its held stations lack are looked up, since the whole table of a large network is slow to search.
    is_new = np.zeros(satellite_term_m.shape, bool)
    is_new[rays.epoch, rays.link] = True
    is_new &= np.isnan(known_m[cluster.held]).all(axis=0)
    is_new[is_new] = np.isnan(known_m[:, is_new]).all(axis=0)
    satellite_term_m[is_new] = 0.0

    return ambiguity_m - satellite_term_m[rays.epoch, rays.link]


def satellite_terms(datum_difference_m: Floats) -> Floats:
    """Recover b(s), shape (times, satellites), from a(r) + b(s) of shape (held stations, times, satellites)."""
    satellite_term_m = np.full(datum_difference_m.shape[1:], np.nan)
    for difference_m in datum_difference_m:
        # Any satellite whose term is known gives this receiver's; `fmax` picks one that is not NaN.
        receiver_term_m = np.fmax.reduce(difference_m - satellite_term_m, axis=1)

        # The first receiver at an epoch is the reference.
        is_first = np.isnan(satellite_term_m).all(axis=1)
        receiver_term_m[is_first] = 0.0

        unknown = np.isnan(satellite_term_m)
        satellite_term_m = np.where(unknown, difference_m - receiver_term_m[:, None], satellite_term_m)
    return satellite_term_m
