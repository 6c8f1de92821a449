"""The covariance matrices of a batch of epochs, and their inverses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.core.lapack import invert_positive
from engine.covariance.data import ABSOLUTE, EpochBatch
from engine.covariance.kernels import Kernel, Kernels
from engine.covariance.model import Covariance
from engine.covariance.pairs import Pairs
from engine.covariance.terms import FLUCTUATION

#: Added to the diagonal, as a share of it, so that rounding to single precision cannot make a matrix indefinite.
_ROUNDING_GUARD = 1e-5


class MatrixParts(NamedTuple):
    #: The level, the clocks and the stated errors, which no variance changes; shape (epochs, n, n).
    constant: Floats
    #: Each shared term for a variance of one, shape (terms, epochs, n, n).
    kernels: Floats


#: The properties of a covariance that the parts depend on: the key of their cache.
_Form = tuple[list[str], float, Kernels]


class Inverted(NamedTuple):
    """The inverse of the covariance C of the delays l at each epoch, and its product with l."""

    #: P = C⁻¹, shape (epochs, n, n).
    inverse: Floats
    #: α = P l, shape (epochs, n).
    alpha: Floats


class System:
    """A batch's covariance matrices in parts, from which any variances assemble them quickly."""

    def __init__(self, batch: EpochBatch) -> None:
        self.batch = batch
        self.pairs = Pairs(batch.geometry, batch.geometry)
        self._known_parts: tuple[_Form, MatrixParts] | None = None
        self._site_kernels: dict[tuple[str, Kernel | None], Floats] = {}

    def parts(self, covariance: Covariance) -> MatrixParts:
        """Compute the parts of the matrices.

        The latest parts are cached, and reused for any covariance that differs only in its variances and factors.
        """
        form = (list(covariance.variances), covariance.exponent, covariance.kernels)
        known = self._known_parts
        if known and known[0] == form:
            return known[1]

        pairs = covariance.seen(self.pairs)
        kernels = np.array([covariance.kernel(name, pairs) for name in covariance.shared], np.float32)
        parts = MatrixParts(self._constant_part(covariance, pairs), kernels)
        self._known_parts = (form, parts)
        return parts

    @cached_property
    def epoch_blocks(self) -> tuple[Pairs, Pairs]:
        """For a window of two epochs, give the pairs within the first, and those between the two."""
        geometry = self.batch.geometry
        halves = np.split(np.arange(geometry.site.size), 2)
        first, second = (geometry[np.zeros_like(half), half] for half in halves)
        return Pairs(first, first), Pairs(first, second)

    def site_kernel(self, covariance: Covariance, name: str) -> Floats:
        """Evaluate a term that only the rays of one site share, for unit variance; shape (epochs, n, n)."""
        key = (name, covariance.kernels.terms.get(name))
        if key not in self._site_kernels:
            self._site_kernels[key] = covariance.site_kernel(name, self.pairs)
        return self._site_kernels[key]

    def _constant_part(self, covariance: Covariance, pairs: Pairs) -> Floats:
        delays = self.batch.delays
        constant = covariance.unlearned(pairs)
        clock_a, clock_b = pairs.both(delays.clock, delays.clock)

        # Two delays of one epoch may share a receiver's clock, a satellite's, or both.
        if (delays.clock != ABSOLUTE).any():
            same_receiver_clock = (clock_a == clock_b) & (clock_a != ABSOLUTE) & (pairs.lag_h == 0)
            shared_clocks = same_receiver_clock.view(np.uint8) + pairs.same_satellite
            constant += covariance.kernels.clock_sigma_m**2 * shared_clocks

        # A series' stated errors are correlated in time like its site's fluctuation, so they do not average out over a
        # window.
        if FLUCTUATION in covariance.variances:
            sigma_a, sigma_b = pairs.both(delays.sigma_m, delays.sigma_m)
            is_other_epoch_of_series = (clock_a == clock_b) & (pairs.lag_h > 0)
            constant += is_other_epoch_of_series * self.site_kernel(covariance, FLUCTUATION) * sigma_a * sigma_b

        diagonal(constant)[...] += delays.sigma_m**2 + covariance.kernels.floor_sigma_m**2
        return constant

    def matrix(self, covariance: Covariance) -> Floats:
        """Assemble the covariance matrices C, shape (epochs, n, n)."""
        geometry = self.batch.geometry
        parts = self.parts(covariance)

        # The terms that are learned, in single precision.
        variances = np.array([covariance.variances[name] for name in covariance.shared], np.float32)
        learned = np.tensordot(variances, parts.kernels, 1)
        for name in covariance.of_one_site:
            variance = covariance.station_variance(geometry, name).astype(np.float32)
            learned += variance[..., None] * self.site_kernel(covariance, name)

        matrix = parts.constant + learned
        diagonal(matrix)[...] += covariance.noise_variance(geometry) + _ROUNDING_GUARD * diagonal(learned)
        return matrix

    def solve(self, covariance: Covariance, used: Bools, added_variance_m2: Floats | None = None) -> Inverted:
        """Compute P and α over the used delays, with zeros for the others. `added_variance_m2` adds to C's diagonal."""
        matrix = self.matrix(covariance)
        if added_variance_m2 is not None:
            diagonal(matrix)[...] += added_variance_m2
        inverse = masked_inverse(matrix, used)
        return Inverted(inverse, np.matvec(inverse, self.batch.delays.value_m))


def diagonal(matrices: Floats) -> Floats:
    """Return the diagonal of each matrix, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def masked_inverse(matrices: Floats, used: Bools) -> Floats:
    """Invert each matrix's used rows and columns, with zeros in the others. This overwrites `matrices`."""
    unused = ~used
    if unused.any():
        matrices[unused] = 0
        matrices.swapaxes(-1, -2)[unused] = 0
        diagonal(matrices)[unused] = 1

    inverse = invert_positive(matrices)
    diagonal(inverse)[unused] = 0
    return inverse


def block(matrices: Floats, rows: Ints, columns: Ints) -> Floats:
    """Extract submatrices of (epochs, n, n), for rows and columns of the shape (epochs, ..., k)."""
    size = matrices.shape[-1]
    epoch = _epoch_index(rows)[..., None]
    # One flat index is several times as fast as three.
    flat_index = (epoch * size + rows[..., :, None]) * size + columns[..., None, :]
    return matrices.take(flat_index)


def pick(values: np.ndarray, rows: Ints) -> np.ndarray:
    """Select entries of (epochs, n, ...), for rows of the shape (epochs, ...)."""
    return values[_epoch_index(rows), rows]


def _epoch_index(rows: Ints) -> Ints:
    """Return 0, 1, 2, ... along the first axis, shaped to broadcast with `rows`."""
    return np.expand_dims(np.arange(len(rows)), tuple(range(1, rows.ndim)))
