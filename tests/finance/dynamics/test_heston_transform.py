"""The closed forms against Riccati's equation, solved numerically."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweep.finance.dynamics.heston import explosion_time
from sweep.finance.dynamics.transforms import (
    log_share_transforms,
    log_transform,
)

VARIANCES = [  # V0, theta, kappa, xi, rho
    (0.04, 0.04, 0.5, 1.0, -0.9),
    (0.09, 0.06, 0.1, 2.0, 0.9),
    (0.04, 0.09, 1.0, 0.7, -1.0),
    (0.0, 0.09, 0.4, 0.8, 1.0),
    (0.04, 0.09, 0.0, 0.5, 0.3),
    (0.04, 0.09, 2.0, 1e-9, 0.5),
    (0.04, 0.09, 0.0, 0.0, 0.5),
]


def solved(variance, intervals, powers):
    V0, theta, kappa, xi, rho = variance

    def slopes(_, state, u):
        B = state[u.size :]
        rise = u * (u - 1) / 2 + (rho * xi * u - kappa) * B + xi**2 * B**2 / 2
        return np.concatenate([kappa * theta * B, rise])

    state, u = np.zeros(2 * powers.shape[1], complex), 0
    for interval, power in zip(intervals[::-1], powers[::-1], strict=True):
        u = u + power
        path = solve_ivp(slopes, (0, interval), state, "DOP853", args=(u,), rtol=1e-11, atol=1e-13)
        state = path.y[:, -1]
    return state[: u.size] + V0 * state[u.size :]


@pytest.mark.parametrize("variance", VARIANCES)
def test_the_logarithms_are_those_of_the_equation_on_the_same_branch(variance):
    intervals = np.array([0.0, 0.3, 6.0, 0.0, 2.0])
    powers = 1j * np.random.default_rng(1).normal(size=(5, 4)) * [0, 0.1, 2, 15]
    shifted = np.hstack([powers + shift[:, None] for shift in np.eye(6, 5)])
    truth = solved(variance, intervals, shifted)
    assert log_transform(variance, intervals, shifted) == pytest.approx(truth, abs=1e-8)
    shares = log_share_transforms(variance, intervals, powers)
    assert shares.ravel() == pytest.approx(truth, abs=1e-8)


@pytest.mark.parametrize("variance", [VARIANCES[1], VARIANCES[3], (0.04, 0.04, 0.1, 1.0, 1.0)])
def test_the_second_moment_explodes_when_the_equation_does(variance):
    time, square = explosion_time(variance, 2), np.full((1, 1), 2 + 0j)
    near, nearer = (solved(variance, np.array([time - gap]), square).real for gap in (1e-4, 1e-5))
    assert nearer > near + 0.1
    if variance[0]:
        assert nearer / near == pytest.approx(10, rel=0.01)
    assert explosion_time((0.04, 0.04, 1.0, 1.0, -0.9), 2) == np.inf
