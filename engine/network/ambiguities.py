"""Integer double-difference ambiguities: wide lane, then narrow lane, by conditional rounding.

Arcs are the edges of a graph whose nodes are stretches of receiver and satellite clock. The arcs
of a spanning tree may take any integers, since the clocks absorb them; every other arc closes a
cycle, and its ambiguity is then a double difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from engine.arrays import Bools, Floats, Ints, labels
from engine.geodesy.constants import CONSTELLATIONS
from engine.network import parameters
from engine.network.adjustment import Fit, adjust
from engine.network.normals import ClockFree
from engine.network.rays import Rays

_NARROW_LANE_M = np.array([system.narrow_lane_m for system in CONSTELLATIONS.values()])
#: What one wide-lane cycle adds to the ionosphere-free ambiguity.
_PER_WIDE_LANE_M = np.array([-s.ionosphere_free[1] * s.wavelengths_m[1] for s in CONSTELLATIONS.values()])
#: Multipath and turbulence last for several samples, so formal errors are too small by this factor.
_CORRELATION = 1.5
#: Errors that no length of arc averages away, in cycles: code biases; orbits and antennas.
_WIDE_FLOOR, _NARROW_FLOOR = 0.08, 0.05
#: The nearest integer must be this much likelier than the next, and no further than this from the float.
_ODDS, _FARTHEST = 1000.0, 0.35


@dataclass
class Integers:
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


def fix(rays: Rays, floating: Fit) -> Integers:
    """Fix what can be fixed, given the adjustment whose last group is the arcs' `ambiguities`."""
    count = rays.arc.max() + 1
    first = np.unique(rays.arc, return_index=True)[1]
    fixable, system = rays.fixable[first], rays.system[first]
    datum = _spanning_tree(rays, fixable)
    clock_free = ClockFree(rays, 0.1 / np.sin(rays.elevation))
    wide_fit = adjust(
        clock_free, rays.wide_lane_cycles, {"arcs": parameters.ambiguities(rays.arc, count, 30.0)}
    )
    covariance = _realistic(wide_fit.covariance("arcs"), wide_fit.scatter, _WIDE_FLOOR)
    wide = round_in_turn(wide_fit.values["arcs"], covariance, datum, fixable)
    lane, shift = _NARROW_LANE_M[system], _PER_WIDE_LANE_M[system] * wide
    covariance = _realistic(
        floating.covariance("ambiguities") / np.outer(lane, lane), floating.scatter, _NARROW_FLOOR
    )
    cycles = (floating.values["ambiguities"] - np.nan_to_num(shift)) / lane
    narrow = round_in_turn(cycles, covariance, datum, np.isfinite(wide))
    return Integers(wide + 0 * narrow, narrow, narrow * lane + shift)


def _realistic(covariance: Floats, scatter: float, floor: float) -> Floats:
    return covariance * (_CORRELATION * max(scatter, 0.3)) ** 2 + floor**2 * np.eye(len(covariance))


def round_in_turn(values: Floats, covariance: Floats, datum: Bools, candidate: Bools) -> Floats:
    """Round the surest value, condition the rest on it, and go on while any is sure enough.

    The datum is rounded first, whatever its values. What is never sure enough stays NaN.
    """
    integers = np.where(datum, np.rint(values), np.nan)
    rest = np.flatnonzero(candidate & ~datum)
    root = linalg.cholesky(covariance[np.ix_(datum, datum)], lower=True)
    link = linalg.solve_triangular(root, covariance[np.ix_(datum, rest)], lower=True)
    mean = values[rest] + link.T @ linalg.solve_triangular(root, (integers - values)[datum], lower=True)
    covariance = covariance[np.ix_(rest, rest)] - link.T @ link
    variance, columns = covariance.diagonal().copy(), np.zeros(covariance.shape)
    waiting = np.ones(len(rest), bool)
    for step in range(len(rest)):
        off = abs(mean - np.rint(mean))
        log_odds = np.where(waiting & (off < _FARTHEST), (1 - 2 * off) / (2 * np.maximum(variance, 1e-9)), 0)
        best = log_odds.argmax()
        if log_odds[best] < np.log(_ODDS):
            break
        sigma = np.sqrt(variance[best])
        columns[step] = (covariance[best] - columns[:step, best] @ columns[:step]) / sigma
        integers[rest[best]], waiting[best] = np.rint(mean[best]), False
        mean += columns[step] * (np.rint(mean[best]) - mean[best]) / sigma
        variance -= columns[step] ** 2
    return integers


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


def wrongly_fixed(rays: Rays, fixed: Bools, fit: Fit) -> Bools:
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
