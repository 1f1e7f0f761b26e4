import numpy as np
import pytest

from sweep.kernels.product import thin_product


@pytest.mark.parametrize("points", [1, 7, 8, 64, 75, 300])
def test_every_shape_is_numpys_product_and_nothing_else_is_written(points):
    rng = np.random.default_rng(points)
    for rows in [*range(1, 20), 97]:
        for inner in [1, 2, 47, 48, 49, 97, 200]:
            left, right = rng.standard_normal((rows, inner)), rng.standard_normal((inner, points))
            around = np.full((rows + 12, points), np.nan)
            thin_product(left, right, around[6:-6])
            np.testing.assert_allclose(around[6:-6], left @ right, atol=1e-13)
            assert np.isnan(around[:6]).all() and np.isnan(around[-6:]).all()


def test_a_points_result_does_not_depend_on_its_place():
    rng = np.random.default_rng(0)
    left, point = rng.standard_normal((14, 100)), rng.standard_normal((100, 1))
    thin_product(left, np.tile(point, 136), out := np.empty((14, 136)))
    assert (out == out[:, :1]).all()
