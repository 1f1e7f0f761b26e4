"""A mask is never dropped in silence, whichever of a user's functions returns one."""

import numpy as np
import pytest

import sweep
from tests.cases import ASIAN
from tests.methods.own.steps import estimates


def root(z):
    return np.ma.sqrt(z[:, 0])


def first(z):
    return z[:, 0]


def price(seed=0, **keys):
    return sweep.price({"seed": seed, "model": {"m": {"type": "python", "d": 1, **keys}}}, 1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "keys",
    [
        {"function": root},
        {"function": lambda z: list(root(z))},
        {"function": first, "boundary": root},
        {"log_likelihood": root},
        {"log_likelihood": first, "function": root},
    ],
    ids=["function", "list", "boundary", "evidence", "posterior"],
)
def test_a_models_functions_are_refused(keys, seed):
    with pytest.raises(sweep.IncompleteSweep, match=r"mask hides \d.*numpy\.ma\.filled"):
        price(seed, **keys)


@pytest.mark.parametrize("value", [np.ma.masked, np.ma.array([1.0], mask=True)])
def test_a_true_value_is_refused(value):
    with pytest.raises(sweep.WorkflowError, match=r"exact = .* mask hides 1 of"):
        price(function=first, exact=lambda d: value)


def test_a_function_of_one_point_is_refused():
    with pytest.raises(sweep.IncompleteSweep, match="mask hides 1 of"):
        price(function=lambda z: np.ma.sqrt(z[0]), vectorized=False)


def test_a_mask_that_hides_nothing_is_harmless():
    row = price(function=lambda z: np.ma.sqrt(z[:, 0] ** 4)).iloc[0]
    assert row.converged and row.price == pytest.approx(1, abs=3e-3)


def hide_first(values):
    values = np.ma.array(values, mask=False)
    values[(0,) * values.ndim] = np.ma.masked
    return values


OWN_STEPS = {
    "points": {"points": lambda n, dim, rng: hide_first(rng.random((n, dim)))},
    "rows": {"points": lambda n, dim, rng: list(hide_first(rng.random((n, dim))))},
    "construction": {"construction": lambda f, rng: hide_first(np.eye(f.dim))},
    "direction": {"preintegration": lambda f, rng: hide_first(np.ones(f.dim))},
    "z": {"importance": lambda f, rng: lambda u: (hide_first(u), np.zeros(len(u)))},
    "weights": {"importance": lambda f, rng: lambda u: (u, hide_first(np.zeros(len(u))))},
    "estimator": {"estimator": lambda f, n, rng: np.ma.masked},
}


@pytest.mark.parametrize("name", OWN_STEPS)
def test_a_users_own_steps_are_refused(name):
    with pytest.raises(ValueError, match="mask hides 1 of"):
        estimates(ASIAN, OWN_STEPS[name], [128], 1)


def test_an_integrand_made_by_hand_is_refused():
    with pytest.raises(ValueError, match="mask hides 1 of"):
        sweep.Integrand(root, dim=1).value([[-1.0], [1.0]])
