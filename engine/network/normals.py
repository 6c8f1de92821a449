"""Least squares in which the clocks of each epoch are eliminated, not estimated.

Eliminating a clock for each receiver and each satellite equals double differencing with the full
covariance, and needs no choice of reference station or satellite.
"""

import numpy as np
from scipy import sparse

from engine.core.arrays import Floats, Ints, labels
from engine.network.rays import Rays

#: Clocks get this weight toward zero, in 1/m². It gives each epoch's a datum and changes nothing else.
_CLOCK_WEIGHT = 1e-7
_ROWS_AT_ONCE = 400


def block_ranks(block: Ints, member: Ints) -> Ints:
    """Number the distinct members of each block from zero."""
    label = labels(block, member)
    first = np.full(block.max() + 1, len(label))
    np.minimum.at(first, block, label)
    return label - first[block]


class ClockElimination:
    """The weights of a set of rays, with a clock for each receiver and constellation taken out.

    Satellite clocks are taken out too, unless the rays were modelled with precise ones.
    """

    def __init__(self, rays: Rays, sigma: Floats, satellite_clocks: bool = True) -> None:
        self.weight = sigma**-2.0
        block = labels(rays.epoch, rays.system)
        slots = [block_ranks(block, rays.station)]
        if satellite_clocks:
            slots.append(block_ranks(block, rays.satellite) + slots[0].max() + 1)
        count, size = block.max() + 1, slots[-1].max() + 1
        normal = np.tile(_CLOCK_WEIGHT * np.eye(size), (count, 1, 1))
        for a in slots:
            for b in slots:
                np.add.at(normal, (block, a, b), self.weight)
        root = np.linalg.inv(np.linalg.cholesky(normal))
        # Each row is one orthonormal combination of an epoch's clocks, as seen by the weighted rays.
        values = sum(root[block, :, slot] for slot in slots) * self.weight[:, None]
        rows = (block[:, None] * size + np.arange(size)).ravel()
        starts = np.arange(len(block) + 1) * size
        self._clocks = sparse.csc_array((np.ravel(values), rows, starts), (count * size, len(block))).tocsr()
        self._clocks.eliminate_zeros()
        #: For each ray, the share of an error in it that its residual shows.
        self.redundancy = np.clip(1 - np.square(values).sum(axis=1) / self.weight, 0, 1)

    def residuals(self, values: Floats) -> Floats:
        """What is left of the values when the best clocks are taken off."""
        return values - self._clocks.T @ (self._clocks @ values) / self.weight

    def normals(self, design: sparse.csr_array, values: Floats) -> tuple[Floats, Floats]:
        """The normal matrix and its right side."""
        matrix = (design.T @ (design * self.weight[:, None])).toarray()
        coupling = self._clocks @ design
        # Rows are in order of time, and a short time touches few parameters: dense products serve.
        for start in range(0, coupling.shape[0], _ROWS_AT_ONCE):
            part = coupling[start : start + _ROWS_AT_ONCE]
            used = np.flatnonzero(np.bincount(part.indices, minlength=design.shape[1]))
            dense = part[:, used].toarray()
            matrix[np.ix_(used, used)] -= dense.T @ dense
        return matrix, design.T @ (self.weight * self.residuals(values))
