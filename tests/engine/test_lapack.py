import numpy as np
import pytest

from engine.core.lapack import invert_positive


@pytest.mark.parametrize("shape", [(1, 1), (7, 7), (2, 3, 40, 40)])
def test_the_inverse_is_numpys(shape):
    root = np.random.default_rng(0).normal(size=shape)
    matrices = root @ root.swapaxes(-1, -2) + np.eye(shape[-1])

    # Rounding alone: the condition is under 1,000.
    np.testing.assert_allclose(invert_positive(matrices.copy()), np.linalg.inv(matrices), rtol=0, atol=1e-12)


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        invert_positive(np.array([[1.0, 2.0], [2.0, 1.0]]))
