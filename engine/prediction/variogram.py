"""The variance of relative zenith delay against distance, and Zhang's fit to it (his 4.3.2 and 4.3.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from engine.core.arrays import Columns, Floats, Ints
from engine.prediction.covariance import Covariance
from engine.prediction.evidence import ZENITH, Evidence

_MOST_PAIRS, _MOST_EPOCHS = 4000, 120
#: A pair's rays must spread this much in mapping value, or its relative delay is mostly noise.
_LEAST_SPREAD = 2.0


@dataclass
class StationPairs(Columns):
    first: Ints
    second: Ints
    distance_km: Floats
    variance_m2: Floats


@dataclass
class PowerLaw:
    """a₀ + a₁ rⁿ in m², with r in km."""

    a0: float
    a1: float
    exponent: float


@dataclass
class Variogram:
    sites: int
    pairs: StationPairs

    @classmethod
    def of(cls, evidence: Evidence) -> "Variogram":
        """From rays, a pair's relative delay is the slope of its single differences against mapping (4.62)."""
        count = len(evidence.sites)
        ranks = np.unique(np.geomspace(2, count + 1, max(2 * _MOST_PAIRS // count, 3)).astype(int))
        neighbour = KDTree(evidence.ground_km).query(evidence.ground_km, ranks.tolist())[1]
        ends = np.column_stack([np.repeat(np.arange(count), len(ranks)), neighbour.ravel()])
        first, second = np.unique(np.sort(ends[(ends[:, 1] < count) & (ends[:, 0] != ends[:, 1])], axis=1), axis=0).T
        sums, counts = np.zeros((2, len(first)))
        for time in evidence.epochs[:: -(-len(evidence.epochs) // _MOST_EPOCHS)]:
            now = evidence.readings[slice(*np.searchsorted(evidence.readings.time, [time, time + 1e-3]))]
            now = now[(now.satellite != ZENITH) == evidence.has_rays]
            satellites, column = np.unique(now.satellite, return_inverse=True)
            value, mapping = np.full((2, count, len(satellites)), np.nan)
            value[now.site, column] = now.value_m
            mapping[now.site, column] = 1 / np.sin(now.elevation)
            relative = value[first] - value[second]
            if evidence.has_rays:
                relative = _slopes((mapping[first] + mapping[second]) / 2, relative, satellites // 100)
            sums += np.nansum(relative**2, axis=1)
            counts += np.isfinite(relative).sum(axis=1)
        distance = np.linalg.norm(evidence.ground_km[first] - evidence.ground_km[second], axis=1)
        return cls(count, StationPairs(first, second, distance, sums / np.maximum(counts, 1))[counts > 0])

    def fit(self, without: Ints | None = None) -> PowerLaw | None:
        """Relative errors count alike. The exponent stays 1, as Zhang found it, for under ten pairs."""
        gone = np.zeros(0, int) if without is None else without
        pairs = self.pairs[~np.isin(self.pairs.first, gone) & ~np.isin(self.pairs.second, gone)]
        if len(pairs) < 3:
            return None
        fits = []
        for exponent in np.arange(0.4, 1.85, 0.1) if len(pairs) >= 10 else [1.0]:
            design = np.column_stack([np.ones(len(pairs)), pairs.distance_km**exponent])
            expected = np.ones(len(pairs))
            for _ in range(4):
                solution = nnls(design / expected[:, None], pairs.variance_m2 / expected)[0]
                expected = design @ solution + 1e-8
            fits.append((np.sum(np.log(expected) + pairs.variance_m2 / expected), *solution, round(exponent, 1)))
        return PowerLaw(*map(float, min(fits)[1:]))

    def covariance(self, without: Ints | None = None) -> Covariance:
        """Zhang's constants where too few pairs are left to fit."""
        law = self.fit(without)
        return (
            Covariance.power_law(self.sites, law.a1, law.a0 / 2, law.exponent) if law else Covariance.zhang(self.sites)
        )


def _slopes(x: Floats, y: Floats, system: Ints) -> Floats:
    """For each row, the slope of y against x with an offset for each constellation; shape (rows, 1)."""
    seen = np.isfinite(y)
    alike = (system[:, None] == system).astype(float)
    x = np.nan_to_num(x) * seen
    x = (x - x @ alike / np.maximum(seen @ alike, 1)) * seen
    spread = (x**2).sum(axis=1, keepdims=True)
    return np.where(spread > _LEAST_SPREAD, np.nansum(x * y, axis=1, keepdims=True) / np.maximum(spread, 1e-9), np.nan)
