"""Normal equations from which many small blocks of offsets, such as the offsets of each epoch, are eliminated.

With parameters x, offsets t and weights W, the observation equations are l = A x + B t. Eliminating t leaves

    Aᵀ (W − Kᵀ K) A x = Aᵀ (W − Kᵀ K) l,        K = L⁻¹ Bᵀ W,        L Lᵀ = Bᵀ W B

Bᵀ W B is block diagonal, so K is cheap and sparse.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.core.arrays import Floats, Ints, dot, labels

#: Offsets get this weight toward zero. It gives each block a datum and changes nothing else.
_OFFSET_WEIGHT = 1e-7


class NormalEquations(NamedTuple):
    matrix: Floats  # (parameters, parameters)
    right_side: Floats  # (parameters,)


def block_ranks(block: Ints, member: Ints) -> Ints:
    """Number the distinct members of each block from zero."""
    label = labels(block, member)
    first_label = np.full(block.max() + 1, len(label))
    np.minimum.at(first_label, block, label)
    return label - first_label[block]


class OffsetElimination:
    """The weights of a set of observations, with their offsets eliminated."""

    def __init__(self, sigma: Floats, *, block: Ints, owners: Sequence[Ints]) -> None:
        """All arrays have the shape (observations,), and `block` counts from zero.

        Each array in `owners` adds one offset to every observation. Those with the same block and owner share it.
        K is sparsest if the array with the most owners comes first.
        """
        self.weight = sigma**-2.0

        # Number the offsets within each block: first those of the first kind of owner, then those of the next.
        offsets = []
        block_size = 0
        for owner in owners:
            offsets.append(block_size + block_ranks(block, owner))
            block_size = offsets[-1].max() + 1
        block_count = block.max() + 1

        # Bᵀ W B and L⁻¹, shape (blocks, offsets, offsets).
        offset_normals = np.tile(_OFFSET_WEIGHT * np.eye(block_size), (block_count, 1, 1))
        for row, column in product(offsets, offsets):
            entry = (block * block_size + row) * block_size + column
            offset_normals += np.bincount(entry, self.weight, offset_normals.size).reshape(offset_normals.shape)
        inverse_root = _inverse_of_lower(np.linalg.cholesky(offset_normals))

        # Each observation's column of K, which is zero outside its block; shape (observations, offsets).
        root_columns = inverse_root.swapaxes(1, 2).reshape(-1, block_size)
        columns = sum(root_columns.take(block * block_size + offset, axis=0) for offset in offsets)
        columns = columns * self.weight[:, None]
        self._projection = _block_columns(columns, block)

        #: For each observation, the share of an error in it that its residual shows.
        self.redundancy = np.clip(1 - dot(columns, columns) / self.weight, 0, 1)

    def residuals(self, values: Floats) -> Floats:
        """Take the best-fitting offsets off the values: l − W⁻¹ Kᵀ K l."""
        offsets = self._projection.T @ (self._projection @ values) / self.weight
        return values - offsets

    def normals(self, design: sparse.csr_array, values: Floats) -> NormalEquations:
        """Form the reduced normal equations of the design A and the observations l, with a dense matrix."""
        added, subtracted = self.normal_parts(design)
        return NormalEquations((added - subtracted.T @ subtracted).toarray(), self.right_side(design, values))

    def normal_parts(self, design: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Compute S = Aᵀ W A and C = K A, whose rows are in the order of the blocks. The normal matrix is S − Cᵀ C."""
        weighted_values = design.data * self.weight.repeat(np.diff(design.indptr))
        weighted = sparse.csr_array((weighted_values, design.indices, design.indptr), design.shape)
        return design.T.tocsr() @ weighted, self._projection @ design

    def right_side(self, design: sparse.csr_array, values: Floats) -> Floats:
        """Compute Aᵀ (W − Kᵀ K) l."""
        return design.T @ (self.weight * self.residuals(values))


def _inverse_of_lower(lower: Floats) -> Floats:
    """Invert lower triangular matrices of the shape (blocks, n, n), all together and row by row."""
    inverse = np.zeros(lower.shape)
    for row in range(lower.shape[1]):
        reciprocal = 1 / lower[:, row, row]
        earlier = np.einsum("bk,bkj->bj", lower[:, row, :row], inverse[:, :row, :row])
        inverse[:, row, :row] = -reciprocal[:, None] * earlier
        inverse[:, row, row] = reciprocal
    return inverse


def _block_columns(columns: Floats, block: Ints) -> sparse.csr_array:
    """Build the matrix whose column i has `columns[i]` in the rows of `block[i]`."""
    column_count, block_size = columns.shape
    rows = (block * block_size).astype(np.int32)[:, None] + np.arange(block_size, dtype=np.int32)
    column_starts = np.arange(column_count + 1, dtype=np.int32) * block_size
    shape = ((block.max() + 1) * block_size, column_count)

    matrix = sparse.csc_array((columns.ravel(), rows.ravel(), column_starts), shape, copy=True)
    matrix.eliminate_zeros()
    return matrix.tocsr()
