import math

import numba
import numpy as np
import pytest
from scipy import special as scipy

from sweep.kernels import special
from sweep.kernels.bits import midpoint
from sweep.kernels.sums import joined_sums, pairwise_sums, weigh

RNG = np.random.default_rng(0)


def each(function, x):
    return numba.vectorize(lambda value: function(value))(np.asarray(x, dtype=float))


def test_exp_matches_numpy():
    x = np.concatenate([RNG.uniform(-707, 708, 10**5), RNG.normal(size=10**5), [0.0]])
    values = x.copy()[None]
    special.exponentiate(values)
    np.testing.assert_allclose(values[0], np.exp(x), rtol=1e-15)


def test_log_matches_numpy():
    x = np.concatenate([np.exp(RNG.uniform(-700, 700, 10**5)), 1 + 1e-3 * RNG.normal(size=10**5)])
    np.testing.assert_allclose(each(special.log, x), np.log(x), rtol=1e-15)


def test_normal_distribution_matches_scipy_far_into_the_tail():
    x = RNG.uniform(-37, 9, 10**5)
    errors = np.abs(each(special.ndtr, x) / scipy.ndtr(x) - 1)
    assert (errors < 1e-15 * (4 + x * x)).all()  # rounding x alone moves the tail by x² ulps


def test_normal_quantile_matches_scipy_tails_included():
    tail = 2.0 ** -RNG.uniform(1, 53, 10**5)
    u = np.concatenate([RNG.random(10**5), tail, 1 - tail, [2.0**-53, 1 - 2.0**-53, 0.5]])
    z = u.copy()[None]
    special.normal_quantiles(z)
    np.testing.assert_allclose(z[0], scipy.ndtri(u), rtol=1e-14, atol=2e-16)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("function", "x", "expected"),
    [
        (special.exp, [np.nan, np.inf, -np.inf, 800, -800], [np.nan, np.inf, 0, np.inf, 0]),
        (special.log, [np.nan, np.inf, 0, -1], [np.nan, np.inf, -np.inf, np.nan]),
        (special.ndtr, [np.nan, np.inf, -np.inf], [np.nan, 1, 0]),
    ],
)
def test_nan_and_infinity_keep_their_meaning(function, x, expected):
    np.testing.assert_array_equal(each(function, x), expected)


def test_the_first_and_last_cells_give_finite_normals():
    middle = numba.njit(lambda digits: midpoint(np.uint64(digits)))
    block = np.array([[middle(0), middle(2**52 - 1)]])
    assert block.tolist() == [[2.0**-53, 1 - 2.0**-53]]
    special.normal_quantiles(block)
    assert block[0] == pytest.approx([-8.2095361516, 8.2095361516])


def test_pairwise_sums_lose_no_digits_however_they_are_cut():
    values = 0.1 + RNG.random((1, 2**20)) * 1e-3
    least, most, total = whole = pairwise_sums(values)
    assert (least, most) == (values.min(), values.max())
    assert total == pytest.approx(math.fsum(values[0]), rel=2e-16)
    halves = (pairwise_sums(half.copy()) for half in np.hsplit(values, 2))
    assert joined_sums(*halves).tolist() == whole.tolist()


def test_a_vanishing_weight_hides_overflow_and_no_other_weight_does():
    values = np.array([np.inf, np.nan, 2.0])
    weigh(values, np.array([-1e4, 0.0, math.log(3)]))
    np.testing.assert_allclose(values, [0, np.nan, 6])
