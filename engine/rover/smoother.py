"""Estimate the unknowns of every key epoch from all of them, by a filter that runs forward and one that runs backward.

An unknown that fades is a Gauss-Markov process, which looks the same in both directions of time:

    x′ = ρ x + w,        ρ = exp(−|Δt| / τ),        w ~ N(0, 1 − ρ²)

Each filter predicts an epoch's unknowns from one side. Both predictions hold the prior, so it is taken off once:

    N = N_epoch + N_forward + N_backward − N_prior
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from engine.core.arrays import Floats
from engine.rover.equations import Normals
from engine.rover.unknowns import Unknowns

#: The order in which each filter takes the epochs. One direction alone serves to check the other.
DIRECTIONS = {"both": (1, -1), "forward": (1,), "backward": (-1,)}


class Estimates(NamedTuple):
    """Each key epoch's unknowns in their slots. The slots that it does not have are zero, with a variance of one."""

    mean: Floats  # (keys, unknowns)
    covariance: Floats  # (keys, unknowns, unknowns)


def smooth(observed: Normals, unknowns: Unknowns, times: Floats, directions: tuple[int, ...]) -> Estimates:
    """Combine the key epochs' normal equations. With no direction, each epoch is solved on its own."""
    prior_weight = np.ones(observed.right_side.shape)
    for key, numbers in enumerate(unknowns.of_key):
        prior_weight[key, : len(numbers)] = unknowns.prior_weight[numbers]

    diagonal = np.arange(unknowns.size)
    matrix = observed.matrix.copy()
    matrix[:, diagonal, diagonal] += prior_weight
    right_side = observed.right_side.copy()

    for direction in directions:
        for key, gained, gained_right_side in _filter(observed, unknowns, times, direction):
            count = len(gained)
            matrix[key, :count, :count] += gained
            right_side[key, :count] += gained_right_side

    # The covariances take the place of the normal matrices, to save memory.
    for key in range(len(matrix)):
        matrix[key] = inverse(matrix[key])
    return Estimates(mean=np.matvec(matrix, right_side), covariance=matrix)


def _filter(
    observed: Normals, unknowns: Unknowns, times: Floats, direction: int
) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each key epoch, with what the epochs before it add to the normal equations of its prior."""
    numbers = np.zeros(0, int)
    mean = np.zeros(0)
    covariance: Floats = np.zeros((0, 0))
    time = 0.0

    for key in range(len(times))[::direction]:
        _, before, now = np.intersect1d(numbers, unknowns.of_key[key], assume_unique=True, return_indices=True)
        numbers = unknowns.of_key[key]
        count = len(numbers)
        prior = np.diag(unknowns.prior_weight[numbers])

        # Predict the unknowns that continue from the last key epoch. The others start from their prior.
        matrix = prior.copy()
        right_side = np.zeros(count)
        if len(now):
            correlation = np.exp(-abs(times[key] - time) / unknowns.memory_s[numbers[now]])
            faded = covariance[np.ix_(before, before)] * np.outer(correlation, correlation)
            predicted = inverse(faded + np.diag(1 - correlation**2))
            matrix[np.ix_(now, now)] = predicted
            right_side[now] = predicted @ (correlation * mean[before])
        yield key, matrix - prior, right_side

        # Add the epoch's own observations.
        covariance = inverse(matrix + observed.matrix[key, :count, :count])
        mean = covariance @ (right_side + observed.right_side[key, :count])
        time = times[key]


def inverse(matrix: Floats) -> Floats:
    """Invert a symmetric positive definite matrix by its Cholesky factor, which keeps the inverse positive definite."""
    lower, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("The normal equations are not positive definite.")
    inverse_root, _ = lapack.dtrtri(lower, lower=True)
    return inverse_root.T @ inverse_root
