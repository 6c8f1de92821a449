"""Condition a Gaussian vector on its elements one by one, as when float ambiguities are fixed in turn."""

import numpy as np
from scipy import linalg

from engine.core.arrays import Floats, Ints
from engine.estimation.adjustment import Adjustment


class ConditionalGaussian:
    """A Gaussian vector whose elements become known one by one.

    When element k turns out to be z, the mean m and the covariance Q of all become

        m + q (z − mₖ) / σₖ    and    Q − q qᵀ,        where q = Q[:, k] / σₖ and σₖ² = Q[k, k]

    The q are the columns of a Cholesky factor. They are kept, so that Q as a whole need never be updated.
    """

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean = mean
        self.variance = covariance.diagonal().copy()
        self._first_covariance = covariance
        self._columns = np.empty(covariance.shape)
        self._known_count = 0

    @classmethod
    def from_adjustment(
        cls,
        fit: Adjustment,
        group: str,
        *,
        floor: float,
        datum: Floats,
        rest: Ints,
    ) -> "ConditionalGaussian":
        """Take the elements `rest` of a group, and condition them on the finite elements of `datum`.

        The formal errors are first scaled by the residuals' scatter, and `floor` is added in quadrature.
        """
        values = fit.values[group]
        known = np.flatnonzero(np.isfinite(datum))
        covariance = fit.scaled_covariance(group, np.append(known, np.arange(len(values))[rest]))
        covariance[np.diag_indices(len(covariance))] += floor**2

        # With d for the datum and r for the rest: m_r + Q_rd Q_dd⁻¹ (z_d − m_d), and Q_rr − Q_rd Q_dd⁻¹ Q_dr.
        count = len(known)
        root = linalg.cholesky(covariance[:count, :count], lower=True)
        whitened_cross = linalg.solve_triangular(root, covariance[:count, count:], lower=True)
        whitened_offset = linalg.solve_triangular(root, (datum - values)[known], lower=True)
        of_rest = covariance[count:, count:]
        of_rest -= whitened_cross.T @ whitened_cross
        return cls(mean=values[rest] + whitened_cross.T @ whitened_offset, covariance=of_rest)

    def covariance(self, index: Ints) -> Floats:
        """Compute the covariance of these elements, given all that are known so far."""
        earlier = self._columns[: self._known_count, index]
        return self._first_covariance[np.ix_(index, index)] - earlier.T @ earlier

    def set(self, index: int, value: float) -> None:
        """Condition all elements on the value of one."""
        earlier = self._columns[: self._known_count]
        sigma = np.sqrt(self.variance[index])
        column = (self._first_covariance[index] - earlier[:, index] @ earlier) / sigma

        self.mean += column * (value - self.mean[index]) / sigma
        self.variance -= column**2
        self._columns[self._known_count] = column
        self._known_count += 1
