"""The variance of relative zenith delay against distance, and Zhang's fit to it (his 4.3.2 and 4.3.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from engine.core.arrays import Columns, Floats, Ints
from engine.covariance.data import CollocationData, Delays
from engine.covariance.model import Covariance

_SITES_AT_ONCE = 200
_MOST_PAIRS = 4000
_MOST_EPOCHS = 120
#: The fewest pairs that give a line, and the fewest that also give an exponent.
_PAIRS_FOR_LINE = 3
_PAIRS_FOR_EXPONENT = 10
_EXPONENTS = np.arange(0.4, 1.85, 0.1)
_REWEIGHTINGS = 4
#: A pair's mapping values must have this sum of squares about their mean, or its relative delay is mostly noise.
_LEAST_SPREAD = 2.0


@dataclass
class StationPairs(Columns):
    first: Ints
    second: Ints
    distance_km: Floats
    #: The mean square of the difference of their zenith delays.
    variance_m2: Floats


@dataclass
class PowerLaw:
    """a₀ + a₁ rⁿ in m², with r in km."""

    a0: float
    a1: float
    exponent: float


@dataclass
class Variogram:
    #: The number of sites in the network.
    sites: int
    pairs: StationPairs

    @classmethod
    def of(cls, data: CollocationData) -> "Variogram":
        first, second = _sampled_pairs(data.ground_km)

        sum_of_squares = np.zeros(len(first))
        count = np.zeros(len(first))
        for time in data.epochs[data.spread_epochs(_MOST_EPOCHS)]:
            start, end = np.searchsorted(data.delays.time, [time, time + 1e-3])
            relative_m = _relative_zenith_m(data, data.delays[start:end], first, second)
            sum_of_squares += np.nansum(relative_m**2, axis=1)
            count += np.isfinite(relative_m).sum(axis=1)

        pairs = StationPairs(
            first=first,
            second=second,
            distance_km=np.linalg.norm(data.ground_km[first] - data.ground_km[second], axis=1),
            variance_m2=sum_of_squares / np.maximum(count, 1),
        )
        return cls(len(data.sites), pairs[count > 0])

    def fit(self, without: Ints | None = None) -> PowerLaw | None:
        """Fit the power law by maximum likelihood, leaving out the pairs of the sites `without`.

        With few pairs the exponent stays 1, as Zhang found.
        """
        pairs = self.pairs
        if without is not None:
            pairs = pairs[~np.isin(pairs.first, without) & ~np.isin(pairs.second, without)]
        if len(pairs) < _PAIRS_FOR_LINE:
            return None

        exponents = _EXPONENTS if len(pairs) >= _PAIRS_FOR_EXPONENT else [1.0]
        fits = [_fit_with_exponent(pairs, exponent) for exponent in exponents]
        _, law = min(fits, key=lambda fit: (fit[0], fit[1].a0, fit[1].a1))
        return law

    def covariance(self, without: Ints | None = None) -> Covariance:
        """Build Zhang's covariance from the fitted law, or from his constants if too few pairs are left to fit."""
        law = self.fit(without)
        if law is None:
            return Covariance.zhang(self.sites)
        # A difference holds the station term of both its ends.
        return Covariance.power_law(self.sites, per_km=law.a1, station=law.a0 / 2, exponent=law.exponent)


def _sampled_pairs(ground_km: Floats) -> tuple[Ints, Ints]:
    """Pair each site with its neighbours at geometrically spaced ranks, so that all distances are sampled."""
    count = len(ground_km)
    rank_count = max(2 * _MOST_PAIRS // count, 3)
    ranks = np.unique(np.geomspace(2, count + 1, rank_count).astype(int))
    ranks = ranks[ranks <= count]

    # A search tree would find all the ranks before the last, one by one.
    by_rank = np.zeros((count, len(ranks)), int)
    for start in range(0, count, _SITES_AT_ONCE):
        distance_km = cdist(ground_km[start : start + _SITES_AT_ONCE], ground_km).astype(np.float32)
        by_rank[start : start + _SITES_AT_ONCE] = np.argsort(distance_km, axis=1)[:, ranks - 1]

    site = np.repeat(np.arange(count), len(ranks))
    neighbour = by_rank.ravel()
    exists = neighbour != site

    ends = np.sort(np.column_stack([site, neighbour])[exists], axis=1)
    first, second = np.unique(ends, axis=0).T
    return first, second


def _relative_zenith_m(data: CollocationData, delays: Delays, first: Ints, second: Ints) -> Floats:
    """Compute each pair's difference of zenith delay at one epoch, shape (pairs, 1); NaN where it has none."""
    delays = delays[data.is_observation(delays)]
    satellites, column = np.unique(delays.satellite, return_inverse=True)

    value_m, mapping = np.full((2, len(data.sites), len(satellites)), np.nan)
    value_m[delays.site, column] = delays.value_m
    mapping[delays.site, column] = 1 / np.sin(delays.elevation)

    single_difference_m = value_m[first] - value_m[second]
    if not data.has_rays:
        return single_difference_m

    # Two satellites are of one constellation if a receiver has them on the same clock.
    clocks, row = np.unique(delays.clock, return_inverse=True)
    is_on_clock = np.zeros((len(clocks), len(satellites)))
    is_on_clock[row, column] = 1
    same_system = (is_on_clock.T @ is_on_clock).clip(max=1)  # (satellites, satellites)

    # The relative zenith delay is the slope of the single differences against the mapping value (Zhang's 4.62).
    mean_mapping = (mapping[first] + mapping[second]) / 2
    return _slopes(mean_mapping, single_difference_m, same_system)


def _slopes(x: Floats, y: Floats, same_system: Floats) -> Floats:
    """Fit each row's slope of y against x, with an offset for each constellation; shape (rows, 1)."""
    seen = np.isfinite(y)
    x = np.where(seen, x, 0.0)
    system_mean = x @ same_system / np.maximum(seen @ same_system, 1)
    centred = np.where(seen, x - system_mean, 0.0)

    spread = (centred**2).sum(axis=1, keepdims=True)
    slope = np.nansum(centred * y, axis=1, keepdims=True) / np.maximum(spread, 1e-9)
    return np.where(spread > _LEAST_SPREAD, slope, np.nan)


def _fit_with_exponent(pairs: StationPairs, exponent: float) -> tuple[float, PowerLaw]:
    """Fit a₀ and a₁ for one exponent, and return the misfit and the law.

    A variance's error is proportional to the variance, so each is weighted by the inverse of its fitted value.
    """
    design = np.column_stack([np.ones(len(pairs)), pairs.distance_km**exponent])

    fitted_m2 = np.ones(len(pairs))
    for _ in range(_REWEIGHTINGS):
        coefficients, _ = nnls(design / fitted_m2[:, None], pairs.variance_m2 / fitted_m2)
        fitted_m2 = design @ coefficients + 1e-8

    # Twice the negative log-likelihood of normal differences.
    misfit = np.sum(np.log(fitted_m2) + pairs.variance_m2 / fitted_m2)
    a0, a1 = coefficients.tolist()
    return float(misfit), PowerLaw(a0, a1, float(round(exponent, 1)))
