"""Weighted least squares for groups of parameters with priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from engine.core.arrays import Floats, Ints, robust_sigma
from engine.estimation.frontal import DenseRows, FrontalFactor
from engine.estimation.normals import OffsetElimination
from engine.estimation.parameters import ParameterGroup

#: An observation with little redundancy shows little of its error. Residuals are standardised with at least the first
#: redundancy, and count toward the scatter only above the second.
_LEAST_REDUNDANCY = 0.01
_LEAST_REDUNDANCY_FOR_SCATTER = 0.05
#: However small the residuals are, formal errors are not scaled by less than this.
_LEAST_SCATTER = 0.3


@dataclass
class Adjustment:
    """The outcome of one least-squares adjustment."""

    #: The estimates, under the names of their groups.
    values: dict[str, Floats]
    #: For each observation: observed less fitted, and the same in units of its expected size.
    residuals: Floats
    standardised: Floats
    #: For each observation, the share of an error in it that the offsets leave in its residual.
    redundancy: Floats
    #: Where each group lies among all parameters, the factor of the normal matrix times k², and k².
    _places: dict[str, slice]
    _factor: FrontalFactor
    _variance_scale: float = 1.0

    @cached_property
    def scatter(self) -> float:
        """How much larger the residuals are than the weights said: a robust sigma of unit weight."""
        informative = self.redundancy > _LEAST_REDUNDANCY_FOR_SCATTER
        return robust_sigma(self.standardised[informative]) or 1.0

    def covariance(self, name: str) -> Floats:
        """Compute the formal covariance of one group."""
        return self._variance_scale * self._factor.covariance(self._places[name])

    def scaled_covariance(self, name: str, elements: Ints | None = None) -> Floats:
        """Compute the covariance of one group, or of these elements of it, scaled by the variance of unit weight."""
        place = self._places[name]
        covariance = self._factor.covariance(place if elements is None else place.start + elements)
        covariance *= self._variance_scale * max(self.scatter, _LEAST_SCATTER) ** 2
        return covariance

    def sigma(self, name: str) -> Floats:
        """Compute the formal standard errors of one group, widened if the residuals are larger than expected."""
        formal = np.sqrt(self._variance_scale * self._factor.variances[self._places[name]])
        return formal * max(self.scatter, 1.0)


def adjust(
    elimination: OffsetElimination,
    observed: Floats,
    groups: dict[str, ParameterGroup],
    sigma_scale: float = 1.0,
) -> Adjustment:
    """Weighted least squares with priors. W̄ stands for the weights with the offsets eliminated.

        (Aᵀ W̄ A / k² + C⁻¹) x = Aᵀ W̄ l / k² + C⁻¹ x₀

    k is the `sigma_scale`, which allows for errors that are correlated in time. It does not apply to a single
    residual, so those are standardised without it.
    """
    design = sparse.hstack([group.design for group in groups.values()], format="csr")
    places = _places(groups)
    added, subtracted = elimination.normal_parts(design)
    right_side = elimination.right_side(design, observed)

    # Add the priors, with both sides of the equation multiplied by k².
    variance_scale = sigma_scale**2
    added += variance_scale * sparse.block_diag([group.precision for group in groups.values()], format="csr")
    right_side += variance_scale * np.concatenate([group.information_vector for group in groups.values()])

    factor = FrontalFactor(added, subtracted, _dense_rows(groups, places, variance_scale))
    solution = factor.solve(right_side)

    # A residual's variance is its observation's, times the redundancy.
    residuals = elimination.residuals(observed - design @ solution)
    redundancy = np.maximum(elimination.redundancy, _LEAST_REDUNDANCY)
    standardised = residuals * np.sqrt(elimination.weight / redundancy)

    return Adjustment(
        values={name: solution[place] for name, place in places.items()},
        residuals=residuals,
        standardised=standardised,
        redundancy=elimination.redundancy,
        _places=places,
        _factor=factor,
        _variance_scale=variance_scale,
    )


def _dense_rows(groups: dict[str, ParameterGroup], places: dict[str, slice], scale: float) -> DenseRows:
    """Gather the dense parts of the groups' priors, times `scale`."""
    size = max(place.stop for place in places.values())
    rows = [np.zeros((0, size))]
    weights: list[Floats] = [np.zeros(0)]
    for name, group in groups.items():
        if group.dense_precision:
            columns_around = (places[name].start, size - places[name].stop)
            rows.append(np.pad(group.dense_precision.rows, [(0, 0), columns_around]))
            weights.append(scale * group.dense_precision.weights)
    return DenseRows(np.vstack(rows), np.concatenate(weights))


def _places(groups: dict[str, ParameterGroup]) -> dict[str, slice]:
    """Find each group's slice of all parameters."""
    places = {}
    start = 0
    for name, group in groups.items():
        stop = start + group.design.shape[1]
        places[name] = slice(start, stop)
        start = stop
    return places
