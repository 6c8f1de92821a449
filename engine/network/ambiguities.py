"""Integer double-difference ambiguities: wide lane, then narrow lane, by conditional rounding.

Arcs are the edges of a graph whose nodes are stretches of receiver and satellite clock. The arcs
of a spanning tree may take any integers, since the clocks absorb them; every other arc closes a
cycle, and its ambiguity is then a double difference.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from engine.core.arrays import Bools, Floats, Ints, labels
from engine.gnss.systems import CONSTELLATIONS
from engine.network import parameters
from engine.network.adjustment import Adjustment, adjust
from engine.network.normals import ClockElimination
from engine.network.rays import ADJUSTMENT_STEP_S, Rays

_NARROW_LANE_M = np.array([system.narrow_lane_m for system in CONSTELLATIONS.values()])
#: What one wide-lane cycle adds to the ionosphere-free ambiguity.
_PER_WIDE_LANE_M = np.array([-s.ionosphere_free[1] * s.wavelengths_m[1] for s in CONSTELLATIONS.values()])
#: Multipath and turbulence last for several samples, so formal errors are too small by this factor.
_CORRELATION = 1.25
#: Errors that no length of arc averages away: code biases, in cycles; orbits and antennas.
_WIDE_FLOOR, _NARROW_FLOOR_M = 0.08, 0.005
#: The best pair of integers must be this much likelier than the next, and fit within this χ².
_ODDS, _FIT = 1000.0, 16.0
#: Arcs that go on are a weak link if those that start beside them have this many times their weight.
_WEAK_LINK = 20.0


@dataclass
class FixedAmbiguities:
    """One entry for each arc; NaN where it is not fixed."""

    wide_lane: Floats
    first_carrier: Floats
    #: The ionosphere-free ambiguity that the two give.
    metres: Floats


def clock_labels(rays: Rays) -> tuple[Ints, Ints]:
    """For each ray, a number for its receiver's clock and one for its satellite's, at its epoch."""
    return labels(rays.epoch, rays.station, rays.system), labels(rays.epoch, rays.satellite)


def differenced(rays: Rays, usable: Bools | None = None) -> Bools:
    """The usable rays that enter a double difference of usable rays. The others tell nothing."""
    keep = np.ones(len(rays), bool) if usable is None else usable.copy()
    clocks = clock_labels(rays)
    while True:
        alone = keep & np.any([np.bincount(clock, keep)[clock] < 2 for clock in clocks], axis=0)
        if not alone.any():
            return keep
        keep &= ~alone


def cut_weak_links(rays: Rays) -> Rays:
    """Where nearly all arcs of a receiver or of a satellite break at once, break the rest too.

    Otherwise one low and noisy arc could be all that ties the later arcs to the datum of the
    earlier, and none of them could be fixed.
    """
    epoch = np.unique(rays.epoch, return_inverse=True)[1]
    arc = labels(rays.station, rays.arc)
    fresh = np.isin(np.arange(len(rays)), np.unique(arc, return_index=True)[1])
    stretches = []
    for node in (labels(rays.station, rays.system), rays.satellite):
        starting, going_on = np.zeros((2, epoch.max() + 1, node.max() + 1))
        np.add.at(starting, (epoch, node), fresh * np.sin(rays.elevation) ** 2)
        np.add.at(going_on, (epoch, node), ~fresh * np.sin(rays.elevation) ** 2)
        stretches.append(np.cumsum(starting > _WEAK_LINK * going_on, axis=0)[epoch, node])
    return replace(rays, arc=labels(arc, *stretches))


def fix(rays: Rays, floating: Adjustment, step_s: float) -> FixedAmbiguities:
    """Fix the surest arc, condition the rest on it, and go on while any is sure enough.

    `floating` is the adjustment whose last group is the arcs' `ambiguities`. Each arc's wide lane
    comes first; where two wide lanes are possible, the narrow lane that each leads to decides.
    """
    count = rays.arc.max() + 1
    first = np.unique(rays.arc, return_index=True)[1]
    lane = _NARROW_LANE_M[rays.system[first]]
    per_wide = _PER_WIDE_LANE_M[rays.system[first]]
    arcs = {"arcs": parameters.ambiguities(rays.arc, count, 30.0)}
    wide_fit = adjust(ClockElimination(rays, rays.wide_lane_sigma), rays.wide_lane_cycles, arcs)
    datum = _spanning_tree(rays, rays.fixable[first])
    wide = np.where(datum, np.rint(wide_fit.values["arcs"]), np.nan)
    narrow = np.rint((floating.values["ambiguities"] - per_wide * wide) / lane)
    rest = np.flatnonzero(rays.fixable[first] & ~datum)
    # The wide lanes are averages over a whole step, so at closer epochs they share their samples.
    shared = np.sqrt(max(ADJUSTMENT_STEP_S / step_s, 1))
    wide_lanes = ConditionalGaussian.given(wide_fit, "arcs", _CORRELATION * shared, _WIDE_FLOOR, wide, rest)
    metres = ConditionalGaussian.given(
        floating, "ambiguities", _CORRELATION, _NARROW_FLOOR_M, narrow * lane + per_wide * wide, rest
    )
    waiting = np.arange(len(rest))
    while len(waiting):
        at = rest[waiting]
        wides = np.rint(wide_lanes.mean[waiting]) + np.array([-1, -1, 0, 0, 1, 1])[:, None]
        cycles = (metres.mean[waiting] - per_wide[at] * wides) / lane[at]
        narrows = np.floor(cycles) + np.array([0, 1, 0, 1, 0, 1])[:, None]
        misfit = (wides - wide_lanes.mean[waiting]) ** 2 / wide_lanes.variance[waiting]
        misfit += ((narrows - cycles) * lane[at]) ** 2 / metres.variance[waiting]
        best, ranked = misfit.argmin(axis=0), np.sort(misfit, axis=0)
        margin = np.where(ranked[0] < _FIT, ranked[1] - ranked[0], 0)
        pick = margin.argmax()
        if margin[pick] < 2 * np.log(_ODDS):
            break
        arc = at[pick]
        wide[arc] = wides[best[pick], pick]
        narrow[arc] = narrows[best[pick], pick]
        wide_lanes.set(waiting[pick], wide[arc])
        metres.set(waiting[pick], narrow[arc] * lane[arc] + per_wide[arc] * wide[arc])
        waiting = np.delete(waiting, pick)
    return FixedAmbiguities(wide, narrow, narrow * lane + per_wide * wide)


class ConditionalGaussian:
    """A Gaussian vector whose elements become known one by one."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean = mean
        self.variance = covariance.diagonal().copy()
        self._covariance = covariance
        self._columns, self._known = np.empty(covariance.shape), 0

    @classmethod
    def given(
        cls, fit: Adjustment, group: str, factor: float, floor: float, datum: Floats, rest: Ints
    ) -> "ConditionalGaussian":
        """The elements `rest` of a group with realistic errors, given the finite ones of `datum`."""
        values, known = fit.values[group], np.isfinite(datum)
        covariance = fit.covariance(group) * (factor * max(fit.scatter, 0.3)) ** 2
        covariance[np.diag_indices(len(values))] += floor**2
        root = linalg.cholesky(covariance[np.ix_(known, known)], lower=True)
        link = linalg.solve_triangular(root, covariance[np.ix_(known, rest)], lower=True)
        mean = values[rest] + link.T @ linalg.solve_triangular(root, (datum - values)[known], lower=True)
        return cls(mean, covariance[np.ix_(rest, rest)] - link.T @ link)

    def covariance(self, index: Ints) -> Floats:
        earlier = self._columns[: self._known, index]
        return self._covariance[np.ix_(index, index)] - earlier.T @ earlier

    def set(self, index: int, value: float) -> None:
        earlier = self._columns[: self._known]
        sigma = np.sqrt(self.variance[index])
        self._columns[self._known] = column = (self._covariance[index] - earlier[:, index] @ earlier) / sigma
        self.mean += column * (value - self.mean[index]) / sigma
        self.variance -= column**2
        self._known += 1


def _spanning_tree(rays: Rays, fixable: Bools) -> Bools:
    """The longest and highest fixable arcs that link all stretches of clock without a cycle."""
    count, nodes = len(fixable), []
    for clock in clock_labels(rays):
        shares = sparse.csr_array((np.ones(len(rays)), (rays.arc, clock)))
        nodes.append(connected_components(shares @ shares.T, directed=False)[1])
    linked, tree = DisjointSet(range(2 * count)), np.zeros(count, bool)
    for arc in np.argsort(-np.bincount(rays.arc, np.sin(rays.elevation) ** 2)):
        tree[arc] = fixable[arc] and linked.merge(int(nodes[0][arc]), count + int(nodes[1][arc]))
    return tree


def wrongly_fixed(rays: Rays, fixed: Bools, fit: Adjustment) -> Bools:
    """Zhang's 4σ test, for each arc: a wrong integer leaves the whole arc's residuals to one side.

    Only the worst arc of each satellite fails at once, since the others mirror its error.
    """
    size = np.bincount(rays.arc)
    mean = np.bincount(rays.arc, fit.standardised) / size / fit.scatter
    offset_m = np.bincount(rays.arc, fit.residuals) / np.maximum(np.bincount(rays.arc, fit.redundancy), 1e-3)
    # An arc's mean keeps half of one residual's spread, as its errors do not average away.
    sigma = np.sqrt(0.25 + 0.75 / size)
    score = np.where(fixed & (abs(offset_m) > _NARROW_LANE_M.min() / 3), abs(mean) / sigma, 0)
    satellite = rays.satellite[np.unique(rays.arc, return_index=True)[1]]
    worst = np.zeros(satellite.max() + 1)
    np.maximum.at(worst, satellite, score)
    return (score > 4) & (score == worst[satellite])
