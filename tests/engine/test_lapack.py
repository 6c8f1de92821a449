import numpy as np
import pytest

from engine.core.lapack import invert_positive


@pytest.mark.parametrize("shape", [(1, 1), (7, 7), (5, 15, 15), (2, 3, 40, 40), (2, 131, 131), (65, 65), (3, 260, 260)])
def test_the_inverse_is_numpys(shape):
    root = np.random.default_rng(0).normal(size=shape)
    matrices = root @ root.swapaxes(-1, -2) + np.eye(shape[-1])

    # Rounding alone: the condition is about 1,000 at most.
    np.testing.assert_allclose(invert_positive(matrices.copy()), np.linalg.inv(matrices), rtol=0, atol=1e-12)


@pytest.mark.parametrize("size", [2, 40])
def test_a_matrix_that_is_no_covariance_is_refused(size):
    with pytest.raises(np.linalg.LinAlgError):
        invert_positive(2 - np.eye(size))
