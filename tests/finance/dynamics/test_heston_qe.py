"""The kernel against Andersen's formulas as he wrote them."""

import numpy as np
import pytest
from scipy.special import ndtr

from sweep.finance.dynamics.dynamics import Market
from sweep.finance.dynamics.heston import Andersen, Variance, tail_weight


def andersen_paths(variance, steps, substeps, z, stride):
    market = Market(np.ones(1), np.cumsum(steps * substeps), 0.0, (0.0,))
    return Andersen(market, Variance(*variance), substeps).paths(z, stride)


@np.errstate(all="ignore")
def as_written(variance, steps, z):
    """log(S / forward) after each step."""
    V0, theta, kappa, xi, rho = variance
    V, x, logs = np.full(z.shape[1], V0), 0.0, []
    for h, own, shared in zip(steps, z[::2], z[1::2], strict=True):
        e = np.exp(-kappa * h)
        m = theta + (V - theta) * e
        psi = xi**2 * (1 - e) / kappa * (V * e + theta * (1 - e) / 2) / m**2
        b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
        a, p = m / (1 + b2), (psi - 1) / (psi + 1)
        beta = (1 - p) / m
        exponential = np.maximum(np.log((1 - p) / ndtr(-shared)), 0) / beta
        after = np.where(psi <= 1.5, a * (np.sqrt(b2) + shared) ** 2, exponential)
        K2, K3 = h / 2 * (kappa * rho / xi - 0.5) + rho / xi, h / 2 * (1 - rho**2)
        A = K2 + K3 / 2
        quadratic = np.exp(A * b2 * a / (1 - 2 * A * a)) / np.sqrt(1 - 2 * A * a)
        M = np.where(psi <= 1.5, quadratic, p + beta * (1 - p) / (beta - A))
        x = x - np.log(M) - K3 * V / 2 + K2 * after + np.sqrt(K3 * (V + after)) * own
        V = after
        logs.append(x)
    return np.array(logs)


def normals(rows, points=500):
    return np.random.default_rng(0).normal(size=(rows, points))


@pytest.mark.parametrize(
    "variance", [(0.04, 0.04, 0.5, 1.0, -0.9), (0.0, 0.2, 3.0, 0.3, 0.5), (0.1, 0.02, 1, 0.9, 1)]
)
def test_the_paths_are_andersens(variance):
    steps, counts, z = np.array([0.1, 0.5, 0.02]), np.array([2, 3, 1]), normals(12)
    truth = as_written(variance, np.repeat(steps, counts), z)[counts.cumsum() - 1]
    assert andersen_paths(variance, steps, counts, z, 2)[0] == pytest.approx(truth, abs=1e-10)


def test_a_stride_of_one_leaves_out_the_prices_own_noise():
    variance, steps, z = (0.04, 0.04, 0.5, 1.0, -0.6), np.array([0.3, 0.0, 1.0]), normals(6)
    logs, left = andersen_paths(variance, steps, 1, z[1::2].copy(), 1)
    whole = logs + np.cumsum(np.sqrt(left) * z[::2] - left / 2, axis=0)
    assert andersen_paths(variance, steps, 1, z, 2)[0] == pytest.approx(whole, abs=1e-13)
    assert (logs[0] == logs[1]).all() and not left[1].any()


def test_a_variance_that_is_not_random_is_integrated_exactly():
    logs, left = andersen_paths((0.2, 0.05, 3.0, 0.0, -0.7), np.array([2.0]), 1, normals(1), 1)
    assert not logs.any()
    assert left == pytest.approx(0.1 + 0.05 * (1 - np.exp(-6)))


@pytest.mark.parametrize(("key", "small"), [(2, 0.0), (3, 1e-14)])
def test_no_digits_are_lost_as_kappa_or_xi_vanishes(key, small):
    def logs(value):
        variance = [0.04, 0.09, 1.0, 0.5, -0.7]
        variance[key] = value
        return andersen_paths(variance, np.array([0.25]), 4, normals(8), 2)[0]

    assert logs(small) == pytest.approx(logs(1e-12), abs=1e-6)


@pytest.mark.parametrize("V0", [0.0, 0.01, 0.2, 1.0, 1.25, 5.0])
@pytest.mark.parametrize("kappa", [0.0, 0.3, 5.0])
def test_the_correction_exists_for_the_longest_step(V0, kappa):
    variance = (V0, 0.04, kappa, 2.0, 0.9)
    steps = np.array([1.2 / (2.0 * 0.9)])
    assert tail_weight(*variance[2:], steps[0]) < 1
    assert np.isfinite(andersen_paths(variance, steps, 3, normals(3), 1)[0]).all()
