"""Errors of prediction for readings that are left out, from blocks of one inverse.

With P the inverse covariance and α = P y, the readings u differ from their prediction by all the
others by (P_uu)⁻¹ α_u, and (P_uu)⁻¹ is the covariance of that error.
"""

from typing import NamedTuple

import numpy as np

from engine.core.arrays import Bools, Floats, Ints
from engine.prediction.covariance import masked_inverse
from engine.prediction.evidence import packed


class Errors(NamedTuple):
    """Observed less predicted for some readings of each epoch, shape (epochs, readings[, readings])."""

    rows: Ints
    valid: Bools
    error: Floats
    covariance: Floats


def block(matrices: Floats, rows: Ints, columns: Ints) -> Floats:
    """From (epochs, n, n), with indices of shape (epochs, ..., k)."""
    epoch = np.arange(len(matrices)).reshape(-1, *[1] * (rows.ndim - 1))
    size = matrices.shape[-1]
    return matrices.take(((epoch * size)[..., None] + rows[..., None]) * size + columns[..., None, :])


def pick(values: np.ndarray, rows: Ints) -> np.ndarray:
    """From (epochs, n), with indices of shape (epochs, ...)."""
    return values[np.arange(len(values)).reshape(-1, *[1] * (rows.ndim - 1)), rows]


def leave_out(inverse: Floats, alpha: Floats, first: Bools, also: Bools) -> Errors:
    """Leave out two sets of readings together. The first set comes first in the result."""
    rows, valid = packed(first)
    more, more_valid = packed(also & ~first)
    rows, valid = np.hstack([rows, more]), np.hstack([valid, more_valid])
    covariance = masked_inverse(block(inverse, rows, rows), valid)
    return Errors(rows, valid, np.matvec(covariance, pick(alpha, rows)), covariance)


def leave_out_further(
    inverse: Floats, alpha: Floats, out: Errors, rows: Ints, valid: Bools
) -> tuple[Floats, Floats, Floats]:
    """With `out` already left out, leave out each of several further sets, shape (epochs, sets, k).

    Returns each set's errors, their covariance, and the gain (epochs, sets, out, k) by which those
    errors add to the errors of `out`.
    """
    link = block(inverse, np.broadcast_to(out.rows[:, None], (*rows.shape[:2], out.rows.shape[1])), rows)
    gain = -out.covariance[:, None] @ link
    covariance = masked_inverse(block(inverse, rows, rows) + link.swapaxes(-1, -2) @ gain, valid)
    remaining = pick(alpha, rows) - np.vecmat(out.error[:, None], link)
    return np.matvec(covariance, remaining), covariance, gain
