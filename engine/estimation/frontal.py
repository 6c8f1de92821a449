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
        entry_edges = _step_edges(subtracted)

        # An unknown is eliminated at the last step that uses it, or at the end if none does.
        last_step = np.full(size, len(entry_edges) - 2)
        for step, (start, stop) in enumerate(pairwise(entry_edges)):
            last_step[subtracted.indices[start:stop]] = step
        self._order = np.argsort(last_step, kind="stable")
        self._rank = np.argsort(self._order)
        pivot_edges = np.searchsorted(last_step[self._order], np.arange(len(entry_edges)))

        self._steps = _eliminate(
            added=_Entries.of(added[self._order], self._rank),
            subtracted=_Entries.of(subtracted, self._rank),
            entry_edges=entry_edges,
            pivot_edges=pivot_edges,
        )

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
        front_inverse = np.zeros((0, 0))
        for step in reversed(self._steps):
            front_inverse = _inverse_on_front(step, step.inverse_root.T @ step.whitened, front_inverse)
            variances[step.pivots] = front_inverse.diagonal()[: len(step.inverse_root)]
        return variances[self._rank] - np.einsum("ik,ki->i", self._spread, self._gain)

    def covariance(self, place: slice) -> Floats:
        """Compute the block of N⁻¹ for these unknowns."""
        wanted = np.sort(self._rank[place])
        block = np.empty((len(wanted), len(wanted)))

        # Going backward, keep M⁻¹ on the front, and between the front and the wanted unknowns that are passed.
        front_inverse = np.zeros((0, 0))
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


class _Entries(NamedTuple):
    """A sparse matrix's entries, row by row."""

    #: Each entry's row, counted among the rows that are not empty.
    row: Ints
    column: Ints
    value: Floats
    #: Where each row's entries begin, and where the last row's end.
    row_starts: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array, rank: Ints) -> "_Entries":
        """List the entries, with `rank` as the new numbers of the columns."""
        counts = np.diff(matrix.indptr)
        counts = counts[counts > 0]
        return cls(np.arange(len(counts)).repeat(counts), rank.take(matrix.indices), matrix.data, matrix.indptr)


def _step_edges(subtracted: sparse.csr_array) -> Ints:
    """Cut the rows of C that are not empty into at least one step. Returns the edges as places among its entries."""
    row_starts = subtracted.indptr[np.diff(subtracted.indptr, prepend=-1) > 0]
    return np.concatenate([[0], row_starts[_ROWS_IN_STEP:-1:_ROWS_IN_STEP], row_starts[-1:]])


def _eliminate(added: _Entries, subtracted: _Entries, entry_edges: Ints, pivot_edges: Ints) -> list[_Step]:
    """Assemble each step's front, and eliminate its pivots."""
    size = pivot_edges[-1]
    steps: list[_Step] = []
    rest = np.zeros(0, int)
    remainder = np.zeros((0, 0))

    for (first, end), (start, stop) in zip(pairwise(pivot_edges), pairwise(entry_edges), strict=True):
        pivot_count = end - first

        # An entry of S is added when the earlier of its two unknowns is eliminated.
        entries = np.arange(added.row_starts[first], added.row_starts[end])
        entry_rows = np.arange(pivot_count).repeat(np.diff(added.row_starts[first : end + 1]))
        is_due = added.column[entries] >= first
        entries, entry_rows = entries[is_due], entry_rows[is_due]

        # The front is in ascending order, so its pivots come first.
        in_front = np.zeros(size, bool)
        in_front[first:end] = True
        in_front[rest] = True
        in_front[added.column[entries]] = True
        in_front[subtracted.column[start:stop]] = True
        front = np.flatnonzero(in_front)
        place = np.cumsum(in_front) - 1
        if steps:
            steps[-1].rest_in_next = place[rest]

        # F = what the last step left − Cᵀ C + S. Only the pivots' rows get S, and only those are read in full.
        matrix = _spread_out(remainder, place[rest], len(front))
        if stop > start:
            rows = subtracted.row[start:stop] - subtracted.row[start]
            coupling = np.zeros((rows[-1] + 1, len(front)))
            coupling.put(rows * len(front) + place.take(subtracted.column[start:stop]), subtracted.value[start:stop])
            matrix -= coupling.T @ coupling
        matrix[entry_rows, place[added.column[entries]]] += added.value[entries]

        inverse_root = _inverse_root(matrix[:pivot_count, :pivot_count])
        whitened = inverse_root @ matrix[:pivot_count, pivot_count:]
        remainder = matrix[pivot_count:, pivot_count:] - whitened.T @ whitened
        rest = front[pivot_count:]
        steps.append(_Step(slice(first, end), rest, np.zeros(0, int), inverse_root, whitened))
    return steps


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
