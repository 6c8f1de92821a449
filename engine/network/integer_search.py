"""Integer least squares: decorrelate, then search for the two best vectors (Teunissen 1995; Chang et al. 2005)."""

import numpy as np

from engine.core.arrays import Floats

_MOST_NODES = 20_000


def _decorrelated(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """An integer matrix Z with an integer inverse, and L and d such that Z Q Zᵀ = L diag(d) Lᵀ with d nearly level."""
    root = np.linalg.cholesky(covariance)
    lower = root / root.diagonal()
    variance = root.diagonal() ** 2
    transform = np.eye(len(root))
    k = 1
    while k < len(root):
        for j in reversed(range(k)):
            if whole := round(lower[k, j]):
                lower[k] -= whole * lower[j]
                transform[k] -= whole * transform[j]
        link = lower[k, k - 1]
        first = variance[k] + lower[k, k - 1] ** 2 * variance[k - 1]
        if first < 0.99 * variance[k - 1]:  # the later one is surer, so it should come first
            back, rest = link * variance[k - 1] / first, variance[k] / first
            variance[k - 1], variance[k] = first, rest * variance[k - 1]
            lower[k + 1 :, k - 1 : k + 1] = lower[k + 1 :, k - 1 : k + 1] @ np.array([[back, 1], [rest, -link]])
            lower[[k - 1, k], : k - 1] = lower[[k, k - 1], : k - 1]
            lower[k, k - 1] = back
            transform[[k - 1, k]], k = transform[[k, k - 1]], max(k - 1, 1)
        else:
            k += 1
    return transform, lower, variance


def two_best(mean: Floats, covariance: Floats) -> tuple[Floats, float, float]:
    """The nearest integer vector, its χ², and that of the second nearest; the two are equal if the search gave up."""
    transform, lower, variance = _decorrelated(covariance)
    target = transform @ mean
    found = [(np.inf, mean), (np.inf, mean)]
    nodes = 0
    chosen, surprise = np.zeros((2, len(mean)))

    def descend(level: int, misfit: float) -> None:
        nonlocal nodes
        if level == len(mean):
            found[:] = sorted([found[0], (misfit, chosen.copy())], key=lambda entry: entry[0])
            return
        expected = target[level] + lower[level, :level] @ surprise[:level]
        nearest = round(expected)
        side = 1 if expected > round(expected) else -1
        for step in range(_MOST_NODES):
            chosen[level] = nearest + side * ((step + 1) // 2 if step % 2 else -step // 2)
            surprise[level], nodes = chosen[level] - expected, nodes + 1
            total = misfit + surprise[level] ** 2 / variance[level]
            if total >= found[1][0] or nodes > _MOST_NODES:
                return
            descend(level + 1, total)

    descend(0, 0.0)
    best = np.rint(np.linalg.solve(transform, found[0][1]))
    return best, float(found[0][0]), float(found[nodes <= _MOST_NODES][0])
