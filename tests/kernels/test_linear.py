import numpy as np
import pytest

from sweep.kernels.linear import second_moments, walk


@pytest.mark.parametrize("drivers", range(1, 9))
def test_walk(drivers):
    rng = np.random.default_rng(drivers)
    loadings, offset = rng.standard_normal((5, 3, drivers)), rng.standard_normal(15)
    walk(loadings, offset, z := rng.standard_normal((5 * drivers, 7)), out := np.empty((15, 7)))
    steps = np.einsum("iak,ikp->iap", loadings, z.reshape(5, drivers, 7))
    np.testing.assert_allclose(
        out, offset[:, None] + steps.cumsum(axis=0).reshape(15, 7), atol=1e-13
    )


def test_second_moments():
    rng = np.random.default_rng(0)
    loadings, b = 0.2 * rng.standard_normal((4, 3, 3)), 0.1 * rng.standard_normal(12)
    steps, weights = np.cumsum(loadings @ loadings.mT, axis=0), rng.standard_normal((2, 12))
    covariance = np.block([[steps[min(i, j)] for j in range(4)] for i in range(4)])
    expected = weights @ np.expm1(covariance - np.outer(b, b)) @ weights.T
    np.testing.assert_allclose(second_moments(steps, b, weights), expected, atol=1e-13)
