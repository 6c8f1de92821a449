"""Solve for groups of parameters, and find the slips and outliers that the residuals show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from engine.core.arrays import Bools, Floats, Ints, labels, robust_sigma
from engine.network.normals import ClockElimination
from engine.network.parameters import ParameterGroup
from engine.network.rays import Rays

_SCREENING_PASSES = 6
#: The smallest slip that moves the ionosphere-free phase is a narrow lane, 107 mm, on both carriers.
_SMALLEST_JUMP_M = 0.05


def phase_sigma(elevation: Floats) -> Floats:
    """Noise, multipath and small-scale turbulence in the ionosphere-free phase."""
    return np.hypot(0.003, 0.003 / np.sin(elevation))


@dataclass
class Adjustment:
    values: dict[str, Floats]
    #: Observed less fitted, and the same in units of its expected size.
    residuals: Floats
    standardised: Floats
    redundancy: Floats
    _places: dict[str, slice]
    _factor: Floats

    @cached_property
    def scatter(self) -> float:
        """How much larger the residuals are than the weights said."""
        return robust_sigma(self.standardised[self.redundancy > 0.05]) or 1.0

    def covariance(self, name: str) -> Floats:
        """The formal covariance of one group. The later the group, the less it costs."""
        place = self._places[name]
        inverse = linalg.lapack.dpotri(self._factor[place.start :, place.start :], lower=True)[0]
        lower = np.tril(inverse[: place.stop - place.start, : place.stop - place.start])
        return lower + np.tril(lower, -1).T


def adjust(clock_free: ClockElimination, observed: Floats, groups: dict[str, ParameterGroup]) -> Adjustment:
    design = sparse.hstack([group.design for group in groups.values()], format="csr")
    matrix, side = clock_free.normals(design, observed)
    prior = sparse.block_diag([group.precision for group in groups.values()], format="coo")
    matrix[prior.row, prior.col] += prior.data
    side += np.concatenate([group.information_vector for group in groups.values()])
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    solution = linalg.cho_solve((factor, True), side, check_finite=False)
    ends = np.cumsum([0, *(group.design.shape[1] for group in groups.values())]).tolist()
    places = {name: slice(*ends[i : i + 2]) for i, name in enumerate(groups)}
    residuals = clock_free.residuals(observed - design @ solution)
    standardised = residuals * np.sqrt(clock_free.weight / np.maximum(clock_free.redundancy, 0.01))
    values = {name: solution[place] for name, place in places.items()}
    return Adjustment(values, residuals, standardised, clock_free.redundancy, places, factor)


def screened(rays: Rays, solve: Callable[[Rays], Adjustment]) -> tuple[Rays, Adjustment]:
    """Solve, start a new arc at each jump in the residuals, and solve again until none is left.

    The rays come back with their arcs numbered from zero across all stations. An outlier ends up
    as an arc of its own, whose ambiguity absorbs it.
    """
    rays = replace(rays, arc=labels(rays.station, rays.arc))
    fit = solve(rays)
    for _ in range(_SCREENING_PASSES):
        order = np.lexsort((rays.epoch, rays.arc))
        jumps = _jumps(rays, fit, order)
        if not jumps.any():
            break
        arc = np.empty_like(rays.arc)
        arc[order] = np.cumsum(jumps | (np.diff(rays.arc[order], prepend=-1) != 0)) - 1
        rays = replace(rays, arc=arc)
        fit = solve(rays)
    return rays, fit


def _jumps(rays: Rays, fit: Adjustment, order: Ints) -> Bools:
    """In that order of the rays, the worst jump of each epoch: the clocks smear it over the others."""
    same_arc = np.diff(rays.arc[order], prepend=-1) == 0
    shown = np.maximum(fit.redundancy[order], 0.1)
    size = np.diff(fit.residuals[order], prepend=0) / shown * same_arc
    score = abs(size) * np.sqrt(shown) / phase_sigma(rays.elevation[order])
    typical = max(robust_sigma(score[same_arc & (shown > 0.1)]), 0.3)
    score = np.where((abs(size) > _SMALLEST_JUMP_M) & (score > 6 * typical), score, 0)
    block = labels(rays.epoch, rays.system)[order]
    worst = np.zeros(block.max() + 1)
    np.maximum.at(worst, block, score)
    return (score > 0) & (score >= 0.999 * worst[block])
