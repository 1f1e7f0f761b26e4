"""Ordinary requests that break such programs."""

import numpy as np
import pytest
from scipy.stats import norm

from sweep.core.chain import BUILT_IN
from sweep.methods.compose import compose
from tests import plain
from tests.cases import (
    ASIAN,
    BASKET,
    HESTON,
    METHODS,
    OPTIONS,
    PAYOFFS,
    assert_agree,
    estimates,
    mean_and_se,
    problem,
)


def black_scholes(S0, K, sigma, r, T):
    d1 = (np.log(S0 / K) + (r + sigma**2 / 2) * T) / (sigma * np.sqrt(T))
    return S0 * norm.cdf(d1) - K * np.exp(-r * T) * norm.cdf(d1 - sigma * np.sqrt(T))


def discounted_forward(S0, r, d):
    return np.exp(-r) * S0 * np.exp(r * np.arange(1, d + 1) / d).mean()


def assert_every_method_gives(option, expected):
    for method in METHODS:
        assert_agree(mean_and_se(option, method), expected, slack=1e-11)


def test_one_fixing_leaves_nothing_but_the_black_scholes_formula():
    option, expected = problem(ASIAN, d=1), black_scholes(100, 100, 0.4, 0.1, 1)
    assert option.exact() == pytest.approx(expected, rel=1e-13)
    assert compose(option, BUILT_IN["cqmc_is"]).dimension == 0
    assert_every_method_gives(option, (expected, 0))


@pytest.mark.parametrize(
    "table",
    [ASIAN | {"sigma": 0}, BASKET | {"sigma": 0}, HESTON | {"V0": 0, "theta": 0}],
    ids=OPTIONS,
)
def test_no_volatility_gives_the_discounted_gain(table):
    S0, r = np.mean(table["S0"]), table["r"]
    expected = discounted_forward(S0, r, table["d"]) - np.exp(-r) * table["K"]
    assert problem(table).exact() == pytest.approx(expected, rel=1e-12)
    assert_every_method_gives(problem(table), (expected, 0))


@pytest.mark.parametrize("name", OPTIONS)
def test_a_strike_of_zero_gives_the_forward(name):
    table = OPTIONS[name]
    expected = discounted_forward(np.mean(table["S0"]), table["r"], table["d"])
    assert problem(table, K=0).exact() == pytest.approx(expected, rel=1e-12)
    assert_every_method_gives(problem(table, K=0), (expected, 0))


@pytest.mark.parametrize(
    "table",
    [
        HESTON | {"xi": 0, "V0": 0.16, "theta": 0.16},
        BASKET | {"sigma": 0.4, "rho": 1},
        BASKET | {"sigma": [0.4, 0.1], "weights": [1, 0]},
        BASKET | {"sigma": [0.1, 0.4], "weights": [0, 1]},
    ],
    ids=["xi=0", "rho=1", "second weight 0", "first weight 0"],
)
def test_models_that_collapse_to_a_single_asset(table):
    same = {key: ASIAN[key] for key in ("r", "K", "d")} | ({"S0": 100} if "xi" in table else {})
    assert_every_method_gives(problem(table | same), mean_and_se(problem(ASIAN), "best"))


@pytest.mark.parametrize(
    "table",
    [
        HESTON | {"V0": 0},
        HESTON | {"rho": 1},
        HESTON | {"rho": -1},
        HESTON | {"q": 0.05},
        HESTON | {"kappa": 0},
        ASIAN | {"q": 0.1},
        BASKET | {"rho": -1},
        BASKET | {"sigma": [0, 0.3]},
    ],
    ids=["V0=0", "rho=1", "rho=-1", "r=q", "kappa=0", "asian r=q", "basket rho=-1", "one sigma 0"],
)
def test_singular_models_match_the_plain_version(table):
    nearby = table | ({"rho": -1 + 1e-13} if table.get("rho") == -1 else {})
    values = plain.estimates(nearby, table["K"], table["d"], "qmc", [4096], 32)[0]
    assert_every_method_gives(problem(table), (values.mean(), values.std(ddof=1) / np.sqrt(32)))


@pytest.mark.parametrize(("K", "price", "digits"), [(200, 0.0676732, 1e-6), (500, 4.3752e-8, 2e-5)])
@pytest.mark.parametrize("method", ["cqmc_is", "best"])
def test_far_out_of_the_money(K, price, digits, method):
    mean, se = mean_and_se(problem(ASIAN, d=16, K=K), method, n=4096)
    assert se < 1e-3 * price
    assert_agree((mean, se), (price, 0), slack=digits)


def test_a_rotation_is_found_where_every_pilot_gradient_vanishes():
    estimator = compose(problem(ASIAN, d=16, K=500), BUILT_IN["qmc"])
    first = estimator.matrix[:, 1]
    assert (first > 0).all() or (first < 0).all()
    assert first @ first > 0.7 * (estimator.matrix[:, 1:] ** 2).sum()


def test_heston_far_from_fellers_condition():
    table = HESTON | {
        "kappa": 0.5,
        "V0": 0.04,
        "theta": 0.04,
        "xi": 1,
        "rho": -0.9,
        "T": 10,
        "d": 20,
    }
    values = plain.estimates(table, 50, 20, "mc", [2**15], 32)[0]
    assert_every_method_gives(problem(table), (values.mean(), values.std(ddof=1) / np.sqrt(32)))


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("extreme", [{"K": 0}, {"K": 1e-9}, {"K": 1e9}, {"T": 1e-9}, {"T": 30}])
def test_extreme_contracts_are_finite_and_within_their_bounds(name, payoff, extreme):
    table = OPTIONS[name] | {"payoff": payoff, "d": 16 if "T" in extreme else 4} | extreme
    ceiling = 1 if "digital" in payoff else max(table["K"], np.max(table["S0"]))
    for method in METHODS[2:]:
        values = estimates(problem(table), method, [512], 8)[0]
        slack = 6 * values.std() + 1e-9 * ceiling
        assert -slack <= values.mean() <= ceiling + slack
