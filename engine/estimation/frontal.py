"""Factor a normal matrix whose unknowns are local in time, by the frontal method.

The matrix is given in three parts, and is never formed as a whole:

    N = S − Cᵀ C + Uᵀ D U

S and C are sparse, and the rows of C are in order of time. U has a few dense rows, and D is diagonal.

The rows of C are taken in steps. The unknowns that are in use at a step are its front. Those that no later step uses
are its pivots P, and are eliminated from the rest R of the front:

    F_RR ← F_RR − F_RP G,        G = F_PP⁻¹ F_PR

A day has thousands of unknowns, but a front has only a few hundred. The dense rows would put all unknowns into every
front, so they are added afterwards by the Woodbury identity.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from engine.core.arrays import Floats, Ints

#: More rows make a front wider, and fewer make more steps.
_ROWS_IN_STEP = 400


class DenseRows(NamedTuple):
    """The term Uᵀ D U. A weight may be negative, as long as the whole matrix stays positive definite."""

    rows: Floats  # (rows, unknowns)
    weights: Floats  # (rows,)


@dataclass
class _Step:
    """One step of the elimination. Its unknowns are numbered in the order in which they are eliminated."""

    pivots: slice
    #: The rest of the front, ascending, and where each of those is in the next step's front.
    rest: Ints
    rest_in_next: Ints
    #: L⁻¹, where L Lᵀ = F_PP; and L⁻¹ F_PR, shape (pivots, rest).
    inverse_root: Floats
    whitened: Floats


class FrontalFactor:
    """The factor of N = S − Cᵀ C + Uᵀ D U. It solves equations, and gives parts of N⁻¹."""

    def __init__(self, added: sparse.csr_array, subtracted: sparse.csr_array, dense: DenseRows) -> None:
        """`added` is S, and `subtracted` is C. Raises LinAlgError unless S − Cᵀ C is positive definite."""
        size = added.shape[0]
        row_starts = _rows_by_step(subtracted)

        # An unknown is eliminated at the last step that uses it, or at the end if none does.
        last_step = np.full(size, len(row_starts) - 1)
        for step, starts in enumerate(row_starts):
            last_step[subtracted.indices[starts[0] : starts[-1]]] = step
        self._order = np.argsort(last_step, kind="stable")
        self._rank = np.argsort(self._order)
        pivot_edges = np.searchsorted(last_step[self._order], np.arange(len(row_starts) + 1))

        self._steps = self._eliminate(added[self._order], subtracted, row_starts, pivot_edges)

        # With M = S − Cᵀ C and V = M⁻¹ Uᵀ, the Woodbury identity gives N⁻¹ = M⁻¹ − V (I + D U V)⁻¹ D Vᵀ.
        self._dense_rows = dense.rows
        self._spread = self._solve_sparse(dense.rows.T)  # V, shape (unknowns, rows)
        weight = dense.weights[:, None]
        capacitance = np.eye(len(weight)) + weight * (dense.rows @ self._spread)
        self._gain = np.linalg.solve(capacitance, weight * self._spread.T)  # (rows, unknowns)

    def solve(self, right_side: Floats) -> Floats:
        """Compute N⁻¹ b."""
        solution = self._solve_sparse(right_side)
        return solution - (self._dense_rows @ solution) @ self._gain

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of N⁻¹."""
        variances = np.empty(len(self._order))
        front_inverse: Floats = np.zeros((0, 0))
        for step in reversed(self._steps):
            front_inverse = _inverse_on_front(step, step.inverse_root.T @ step.whitened, front_inverse)
            variances[step.pivots] = front_inverse.diagonal()[: len(step.inverse_root)]
        return variances[self._rank] - np.einsum("ik,ki->i", self._spread, self._gain)

    def covariance(self, place: slice | Ints) -> Floats:
        """Compute the block of N⁻¹ for these distinct unknowns, in their order."""
        wanted = np.sort(self._rank[place])
        block: Floats = np.empty((len(wanted), len(wanted)))

        # Going backward, keep M⁻¹ on the front, and between the front and the wanted unknowns that are passed.
        front_inverse: Floats = np.zeros((0, 0))
        with_passed = np.zeros((0, 0))
        for step in reversed(self._steps):
            gain = step.inverse_root.T @ step.whitened
            front_inverse = _inverse_on_front(step, gain, front_inverse)

            first, passed = np.searchsorted(wanted, [step.pivots.start, step.pivots.stop])
            wanted_pivots = wanted[first:passed] - step.pivots.start
            pivot_count = len(gain)
            new_count = len(wanted_pivots)

            # A pivot depends on all later unknowns through the rest of its front: Z[P, later] = −G Z[R, later].
            of_rest = with_passed.take(step.rest_in_next, axis=0)
            with_passed = np.empty((len(front_inverse), len(wanted) - first))
            with_passed[:, :new_count] = front_inverse[:, wanted_pivots]
            with_passed[:pivot_count, new_count:] = -gain @ of_rest
            with_passed[pivot_count:, new_count:] = of_rest

            rows = with_passed[wanted_pivots]
            block[first:passed, first:] = rows
            block[passed:, first:passed] = rows[:, new_count:].T

        block = _block(block, np.searchsorted(wanted, self._rank[place]))
        if self._spread[place].any():
            block -= self._spread[place] @ self._gain[:, place]
        return block

    def _solve_sparse(self, right_side: Floats) -> Floats:
        """Compute M⁻¹ b by substitution, forward and backward. b has the shape (unknowns,) or (unknowns, cases)."""
        values = right_side[self._order]
        if not values.size:
            return values

        for step in self._steps:
            values[step.pivots] = step.inverse_root @ values[step.pivots]
            values[step.rest] -= step.whitened.T @ values[step.pivots]
        for step in reversed(self._steps):
            values[step.pivots] = step.inverse_root.T @ (values[step.pivots] - step.whitened @ values[step.rest])
        return values[self._rank]

    def _eliminate(
        self, added: sparse.csr_array, subtracted: sparse.csr_array, row_starts: list[Ints], pivot_edges: Ints
    ) -> list[_Step]:
        """Assemble each step's front, and eliminate its pivots. The rows of `added` are in the order of elimination."""
        steps: list[_Step] = []
        rest = np.zeros(0, int)
        remainder = np.zeros((0, 0))

        for (first, end), starts in zip(pairwise(pivot_edges), row_starts, strict=True):
            pivot_count = end - first

            # An entry of S is added when the earlier of its two unknowns is eliminated.
            entries = slice(added.indptr[first], added.indptr[end])
            added_rows = np.arange(pivot_count).repeat(np.diff(added.indptr[first : end + 1]))
            added_columns = self._rank.take(added.indices[entries])
            is_due = added_columns >= first
            subtracted_columns = self._rank.take(subtracted.indices[starts[0] : starts[-1]])

            # The front is in ascending order, so its pivots come first.
            in_front = np.zeros(len(self._rank), bool)
            for unknowns in (slice(first, end), rest, added_columns[is_due], subtracted_columns):
                in_front[unknowns] = True
            front = np.flatnonzero(in_front)
            place = np.cumsum(in_front) - 1
            if steps:
                steps[-1].rest_in_next = place[rest]

            # This step's rows of C, dense on the front.
            coupling = np.zeros((len(starts) - 1, len(front)))
            row_offsets = (len(front) * np.arange(len(coupling))).repeat(np.diff(starts))
            coupling.ravel()[row_offsets + place.take(subtracted_columns)] = subtracted.data[starts[0] : starts[-1]]

            # F = what the last step left − Cᵀ C + S. Only the pivots' rows get S, so F_RP is never read.
            matrix = _spread_out(remainder, place[rest], len(front))
            matrix -= coupling.T @ coupling
            matrix[added_rows[is_due], place[added_columns[is_due]]] += added.data[entries][is_due]

            inverse_root = _inverse_root(matrix[:pivot_count, :pivot_count])
            whitened = inverse_root @ matrix[:pivot_count, pivot_count:]
            remainder = matrix[pivot_count:, pivot_count:] - whitened.T @ whitened
            rest = front[pivot_count:]
            steps.append(_Step(slice(first, end), rest, np.zeros(0, int), inverse_root, whitened))
        return steps


def _rows_by_step(subtracted: sparse.csr_array) -> list[Ints]:
    """Cut the rows of C that are not empty into at least one step.

    For each step, it lists where its rows begin among the entries, and then where the last one ends.
    """
    starts = subtracted.indptr[np.diff(subtracted.indptr, prepend=-1) > 0]
    return [starts[first : first + _ROWS_IN_STEP + 1] for first in range(0, max(len(starts) - 1, 1), _ROWS_IN_STEP)]


def _inverse_root(matrix: Floats) -> Floats:
    """Compute L⁻¹, where L Lᵀ is the matrix."""
    root = np.linalg.cholesky(matrix)
    return lapack.dtrtri(root, lower=True)[0] if len(root) else root


def _inverse_on_front(step: _Step, gain: Floats, on_next_front: Floats) -> Floats:
    """Compute Z = M⁻¹ on a step's front from Z on the next one.

    Z_PR = −G Z_RR,        Z_PP = F_PP⁻¹ − Z_PR Gᵀ
    """
    of_rest = _block(on_next_front, step.rest_in_next)
    between = -gain @ of_rest
    of_pivots = step.inverse_root.T @ step.inverse_root - between @ gain.T
    return np.block([[(of_pivots + of_pivots.T) / 2, between], [between.T, of_rest]])


def _block(matrix: Floats, index: Ints) -> Floats:
    """Take these rows and columns. Two passes of `take` are several times as fast as `ix_`."""
    return matrix.take(index, axis=0).take(index, axis=1)


def _spread_out(matrix: Floats, index: Ints, size: int) -> Floats:
    """Put a matrix into these rows and columns of a larger one of zeros."""
    count = len(index)
    bordered = np.zeros((count + 1, count + 1))
    bordered[:count, :count] = matrix

    source = np.full(size, count)
    source[index] = np.arange(count)
    return _block(bordered, source)
