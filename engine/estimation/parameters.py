"""The unknowns of an adjustment, in groups: each has its partial derivatives and its prior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from engine.core.arrays import Floats, Ints, Values
from engine.estimation.frontal import DenseRows


@dataclass
class ParameterGroup:
    """Unknowns of one kind. Their prior, with the mean x₀ and the covariance C, is kept in information form."""

    design: sparse.csr_array  # (observations, parameters)
    #: C⁻¹, which adds to the normal matrix.
    precision: sparse.csr_array
    #: C⁻¹ x₀, which adds to the right side.
    information_vector: Floats
    #: A further part of C⁻¹ that has a low rank and ties all times together, such as a prior on a session's mean.
    dense_precision: DenseRows | None = None

    @classmethod
    def of(cls, columns: Ints, partials: Floats, sigma: Floats, mean: Values = 0.0) -> "ParameterGroup":
        """Make a group of independent parameters. Row i of the design has `partials[i]` in `columns[i]`."""
        return cls(
            design=sparse_design(columns, partials, len(sigma)),
            precision=sparse.diags_array(sigma**-2.0).tocsr(),
            information_vector=mean / sigma**2,
        )

    def observed(self, value: Floats, sigma: Floats) -> "ParameterGroup":
        """Add a direct observation of each parameter to the prior. An infinite sigma stands for none."""
        weight = sigma.ravel() ** -2.0
        return replace(
            self,
            precision=self.precision + sparse.diags_array(weight),
            information_vector=self.information_vector + weight * np.nan_to_num(value.ravel()),
        )

    def constrained(self, combinations: Floats, value: Floats, sigma: Floats) -> "ParameterGroup":
        """Add observations of `combinations @ parameters` to the prior, one for each row."""
        weighted = combinations.T / sigma**2
        return replace(
            self,
            precision=self.precision + sparse.csr_array(weighted @ combinations),
            information_vector=self.information_vector + weighted @ value,
        )

    def with_dense_rows(self, rows: Floats, weights: Floats) -> "ParameterGroup":
        """Add Uᵀ D U to C⁻¹, for the `rows` U and the diagonal D of `weights`, and keep `precision` sparse."""
        if self.dense_precision:
            rows = np.vstack([self.dense_precision.rows, rows])
            weights = np.append(self.dense_precision.weights, weights)
        return replace(self, dense_precision=DenseRows(rows, weights))


def knots(times: Floats, spacing_s: float) -> Floats:
    """Choose at least two round times, `spacing_s` apart, that span the epochs."""
    first = np.floor(times[0] / spacing_s)
    last = max(np.ceil(times[-1] / spacing_s), first + 1)
    return np.arange(first, last + 1) * spacing_s


def gauss_markov_precision(count: int, *, spacing_s: float, walk: float, sigma_m: float) -> sparse.csr_array:
    """Build the tridiagonal inverse covariance of a first-order Gauss-Markov process at evenly spaced knots.

        xₖ = φ xₖ₋₁ + wₖ,        φ = exp(−Δt / τ),        var(x) = σ²,        var(w) = σ² (1 − φ²)

    The correlation time τ = 2 σ² / q² makes it, over short times, a random walk of q = `walk` in m/√s.
    """
    correlation = np.exp(-(walk**2) * spacing_s / (2 * sigma_m**2))

    # The first knot has the process's whole spread, and each later one adds a w.
    innovation_sigma_m = np.full(count, sigma_m * np.sqrt(1 - correlation**2))
    innovation_sigma_m[0] = sigma_m

    # This matrix turns the knots into independent values of variance one.
    diagonal = 1 / innovation_sigma_m
    below_diagonal = -correlation / innovation_sigma_m[1:]
    whitening = sparse.diags_array([diagonal, below_diagonal], offsets=[0, -1])
    return whitening.T @ whitening


def sparse_design(columns: Ints, partials: Floats, count: int) -> sparse.csr_array:
    """Build the matrix of shape (observations, count) whose row i has `partials[i]` in `columns[i]`."""
    row_count, entries_per_row = columns.shape
    row_starts = np.arange(row_count + 1, dtype=np.int32) * entries_per_row
    return sparse.csr_array((partials.ravel(), columns.astype(np.int32).ravel(), row_starts), (row_count, count))
