"""The frontal factor, held against the dense inverse of the same matrix."""

import numpy as np
import pytest
from scipy import sparse

from engine.estimation import frontal
from engine.estimation.frontal import DenseRows, FrontalFactor
from engine.estimation.parameters import ParameterGroup
from engine.network.shared_air import SharedAir

SIZE = 90


def local_in_time(random, row_count):
    """Make S and C. Each unknown lives for a while, five live throughout, and five are in no row of C."""
    born = random.uniform(-0.1, 1, SIZE)
    dies = born + random.uniform(0.02, 0.3, SIZE)
    born[:5], dies[:5] = 0, 1
    born[5:10] = 2

    time = np.linspace(0, 1, row_count)[:, None]
    is_used = (born <= time) & (time <= dies) & (random.random((row_count, SIZE)) < 0.6)
    is_used[::7] = False
    subtracted = is_used * random.normal(size=is_used.shape)

    # The prior ties each unknown to the next one, whenever that lives.
    chain = np.diff(np.eye(SIZE), axis=0)
    added = 1.5 * subtracted.T @ subtracted + chain.T @ chain + np.eye(SIZE)
    return added, subtracted


@pytest.mark.parametrize("row_count", [0, 1, 300])
@pytest.mark.parametrize("rows_in_step", [1, 16, 400])
@pytest.mark.parametrize("weights", [[], [3.0, -0.002, 0.0]])
def test_the_factor_gives_the_solution_and_the_inverse_of_the_dense_matrix(
    monkeypatch, row_count, rows_in_step, weights
):
    monkeypatch.setattr(frontal, "_ROWS_IN_STEP", rows_in_step)
    random = np.random.default_rng(0)
    added, subtracted = local_in_time(random, row_count)
    dense = DenseRows(random.normal(size=(len(weights), SIZE)), np.array(weights))
    inverse = np.linalg.inv(added - subtracted.T @ subtracted + dense.rows.T * dense.weights @ dense.rows)

    factor = FrontalFactor(sparse.csr_array(added), sparse.csr_array(subtracted), dense)

    right_side = random.normal(size=SIZE)
    assert factor.solve(right_side) == pytest.approx(inverse @ right_side, abs=1e-11)
    assert factor.variances == pytest.approx(inverse.diagonal(), abs=1e-11)
    for place in (slice(0, SIZE), slice(0, 3), slice(7, 40)):
        assert abs(factor.covariance(place) - inverse[place, place]).max() < 1e-11


def test_a_matrix_that_is_not_positive_definite_is_refused():
    nothing = DenseRows(np.zeros((0, 2)), np.zeros(0))
    with pytest.raises(np.linalg.LinAlgError):
        FrontalFactor(sparse.eye_array(2, format="csr"), sparse.csr_array([[2.0, 0.0]]), nothing)


def test_the_prior_of_shared_air_equals_its_constraints_on_the_means_and_on_each_knot():
    knot_count = 5
    differences = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
    air = SharedAir(differences, np.array([0.01, 0.02]), np.ones(2), stray_sigma_m=np.array([0.003, np.inf]))
    group = ParameterGroup.of(np.zeros((1, 1), int), np.ones((1, 1)), sigma=np.ones(3 * knot_count))

    means = np.kron(differences, np.full(knot_count, 1 / knot_count)) / air.zenith_sigma_m[:, None]
    strays = np.kron(differences[:1], np.eye(knot_count) - 1 / knot_count) / 0.003
    expected = np.eye(3 * knot_count) + means.T @ means + strays.T @ strays

    constrained = air.constrain_zenith(group, sigma_scale=1.0)
    rows, weights = constrained.dense_precision
    assert constrained.precision.toarray() + rows.T * weights @ rows == pytest.approx(expected, abs=1e-8)
    assert air.on_zenith(group, sigma_scale=1.0).precision.toarray() == pytest.approx(expected, abs=1e-8)
