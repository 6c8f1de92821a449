"""Least-squares collocation: the delay beyond the model, and its error, at any point, time and direction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Bools, Floats, Ints, groups
from engine.geodesy.time import HOUR
from engine.gnss.points import Points
from engine.prediction.covariance import Covariance, System
from engine.prediction.evidence import Evidence, Sights
from engine.prediction.learning import Schedule
from engine.prediction.patches import Patches
from engine.prediction.terms import Pairs
from engine.validation.trials import idw_weights

#: An epoch speaks for this long on each side, and two epochs for all between them up to this gap.
HOLD_S, LONGEST_GAP_S = 900.0, 6 * HOUR
#: A point this near to a station is that station, and shares its own errors.
_SAME_PLACE_M = 10.0
_POINTS_AT_ONCE = 1500
_CACHE_BYTES = 64e6


@dataclass
class _Solved:
    """One patch at one epoch: C_pl Bᵀ (B C Bᵀ)⁻¹ B l needs only C_pl from here on (Zhang's 4.53)."""

    covariance: Covariance
    sights: Sights
    inverse: Floats
    alpha: Floats


def brackets(epochs: Floats, time: Floats) -> tuple[Ints, Floats, Floats]:
    """For each time: the epochs around it and their weights, shape (times, 2), and its age.

    The age is the time over which a random walk would gather the variance of the interpolation.
    It is infinite where the epochs say nothing.
    """
    after = np.searchsorted(epochs, time)
    around = np.clip(np.column_stack([after - 1, after]), 0, len(epochs) - 1)
    away = abs(epochs[around] - time[:, None])
    gap, nearest = np.diff(epochs[around])[:, 0], away.min(axis=1)
    between = (gap > 0) & (gap <= LONGEST_GAP_S)
    share = np.where(between, away[:, 0] / np.maximum(gap, 1e-9), away[:, 1] < away[:, 0])
    age_s = np.where(between, gap * share * (1 - share), np.where(nearest <= HOLD_S, nearest, np.inf))
    return around, np.column_stack([1 - share, share]), age_s


@dataclass
class Collocation:
    evidence: Evidence
    patches: Patches
    #: The covariance of each patch.
    schedules: list[Schedule]
    #: Take the inverse-distance mean of the stations' own values, and only its error from the covariance.
    idw: bool = False

    def covers(self, time: Floats) -> Bools:
        return np.isfinite(brackets(self.evidence.epochs, time)[2])

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """The delay along each ray and its sigma. Every point needs its direction, and a covered time."""
        mean, sigma = np.zeros((2, len(points)))
        for rows, weight, solved, sights in self._pieces(points):
            cross, used = self._links(solved, sights)
            variance = solved.covariance.between(Pairs(sights, sights, aligned=True)) + self._noise(solved, sights)
            variance -= np.vecdot(used @ solved.inverse, 2 * cross - used if self.idw else cross)
            mean[rows] += weight * (used @ solved.alpha)
            sigma[rows] += weight * np.sqrt(np.maximum(variance, 0))
        return mean, sigma

    def covariance(self, points: Points) -> Floats:
        """The error covariance of a few points at one time (Zhang's 4.43)."""
        total = np.zeros((len(points), len(points)))
        for rows, weight, solved, sights in self._pieces(points):
            cross, used = self._links(solved, sights)
            prior = solved.covariance.between(Pairs(sights, sights)) + np.diag(self._noise(solved, sights))
            explained = used @ solved.inverse @ (2 * cross - used).T
            total[np.ix_(rows, rows)] += np.sqrt(np.outer(weight, weight)) * (prior - (explained + explained.T) / 2)
        return total

    def _pieces(self, points: Points) -> Iterator[tuple[Ints, Floats, _Solved, Sights]]:
        """The points that each epoch and patch has a say in, with the weight of that say."""
        distance_m, site = self._tree.query(points.position)
        site = np.where(distance_m < _SAME_PLACE_M, site, -1)
        sights = self.evidence.sights(points.position, site, points.satellite, points.azimuth, points.elevation)
        epoch, in_time, _ = brackets(self.evidence.epochs, points.time)
        patch, in_space = self.patches.weights(sights.ground_km + self.evidence.centre[0])
        weight = in_time[:, :, None] * in_space[:, None, :]
        row, when, where = np.nonzero(weight > 0)
        keys = np.column_stack([epoch[row, when], patch[row, where]])
        for entries in groups(keys[:, 0] * len(self.schedules) + keys[:, 1]):
            solved = self._solve(*keys[entries[0]].tolist())
            for start in range(0, len(entries), _POINTS_AT_ONCE):
                part = entries[start : start + _POINTS_AT_ONCE]
                yield row[part], weight[row[part], when[part], where[part]], solved, sights[row[part]]

    def _links(self, solved: _Solved, sights: Sights) -> tuple[Floats, Floats]:
        """The covariance of the points with the readings, and the one that the prediction uses in its place."""
        cross = self._cross(solved, sights)
        if not (self.idw and len(solved.alpha)):
            return cross, cross
        stations = solved.sights[np.unique(solved.sights.site, return_index=True)[1]]
        weight = idw_weights(Pairs(sights, stations).apart_km.astype(float))
        weight /= weight.sum(axis=1, keepdims=True)
        if not (self.evidence.has_rays or abs(sights.lean).max() > 1e-6):
            return cross, weight @ self._cross(solved, stations)
        used = np.zeros(cross.shape)
        for k in range(len(stations)):
            at = stations[np.full(len(sights), k)]
            used += weight[:, [k]] * self._cross(
                solved, replace(sights, ground_km=at.ground_km, height_km=at.height_km, site=at.site)
            )
        return cross, used

    def _cross(self, solved: _Solved, sights: Sights) -> Floats:
        pairs = Pairs(sights, solved.sights)
        cross = solved.covariance.between(pairs)
        if (noise := self._noise(solved, sights)).any():
            cross += noise[:, None] * (pairs.same_site & pairs.same_satellite)
        return cross

    def _noise(self, solved: _Solved, sights: Sights) -> Floats:
        """At a station, a satellite's correction is its measured misclosure, noise included (Zhang's 4.54)."""
        return sum(solved.covariance.noise_variances(sights).values(), np.zeros(len(sights))) * (sights.site >= 0)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.evidence.sites.position)

    @cached_property
    def _solve(self) -> Callable[[int, int], _Solved]:
        evidence = self.evidence
        patches = self.patches
        schedules = self.schedules
        width = len(evidence.readings) / len(evidence.epochs) * len(patches.members[0]) / len(evidence.sites)

        @lru_cache(maxsize=int(np.clip(_CACHE_BYTES / (8 * width**2 + 1e4), 4, 4096)))
        def solve(epoch: int, patch: int) -> _Solved:
            batch = evidence.batch(np.array([epoch]), patches.members[patch])
            covariance = schedules[patch].at(evidence.epochs[epoch])
            inverse, alpha = System(batch).solve(covariance, batch.valid)
            return _Solved(
                covariance,
                Sights(**{n: column[0] for n, column in batch.sights.columns().items()}),
                inverse[0],
                alpha[0],
            )

        return solve
