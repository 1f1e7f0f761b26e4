import numpy as np
import pytest

import sweep
from sweep.methods.own.integrand import seen_by_user
from tests.cases import ASIAN, OPTIONS
from tests.methods.own.steps import estimator_of

Z = np.random.default_rng(0).standard_normal((3000, 24))


def test_the_gradient_of_a_known_function():
    slopes = np.linspace(-0.3, 0.4, 24)
    f = sweep.Integrand(lambda z: np.exp(z @ slopes), dim=24)
    for z in (Z, Z[:3]):
        assert f.value(z) == pytest.approx(np.exp(z @ slopes))
        assert f.gradient(z) == pytest.approx(np.outer(np.exp(z @ slopes), slopes), rel=1e-7)
    with pytest.raises(ValueError, match=r"shape \(n, 24\), not \(24,\); for one point"):
        f.value(Z[0])


def test_the_value_is_the_discounted_payoff():
    f = seen_by_user(estimator_of(ASIAN, {"construction": "none"}))
    logs = np.cumsum((0.1 - 0.08) / 4 + 0.2 * Z[:, :4], axis=1)
    payoffs = np.exp(-0.1) * np.maximum(100 * np.exp(logs).mean(axis=1) - 100, 0)
    assert f.value(Z[:, :4]) == pytest.approx(payoffs, abs=1e-9)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("preintegration", ["none", "first", "active"])
def test_gradients_obey_steins_identity(name, preintegration):
    """E ∇f = E z f, for any continuous f."""
    f = seen_by_user(estimator_of(OPTIONS[name], {"preintegration": preintegration}))
    z = Z[:, : f.dim]
    gaps = f.gradient(z) - z * (f.value(z) - f.value(z).mean())[:, None]
    assert (abs(gaps.mean(axis=0)) < 5.5 * gaps.std(axis=0) / np.sqrt(len(z))).all()
