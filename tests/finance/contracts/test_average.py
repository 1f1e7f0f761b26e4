"""Identities between contracts, on random markets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from tests.cases import ASIAN, HESTON, METHODS, OPTIONS, assert_agree, mean_and_se, problem


@st.composite
def markets(draw):
    def between(low, high):
        return draw(st.integers(round(100 * low), round(100 * high))) / 100

    kind = draw(st.sampled_from(list(OPTIONS)))
    own = {
        "asian": {"sigma": between(0.1, 0.8)},
        "basket": {"sigma": [between(0.1, 0.6), between(0.1, 0.6)], "rho": between(-0.9, 0.9)},
        "heston": {
            "xi": between(0, 0.5),
            "rho": between(-0.9, 0.5),
            "substeps": int(between(1, 2.9)),
        },
    }
    terms = {"r": between(-0.02, 0.1), "q": between(0, 0.1), "T": between(0.5, 2)}
    terms |= {"d": draw(st.integers(1, 6)), "include_spot": draw(st.booleans())}
    strike = np.mean(OPTIONS[kind]["S0"]) * between(0.9, 1.1)
    return OPTIONS[kind] | own[kind] | terms | {"K": strike}


def combination(*terms):
    """Of (weight, model) pairs, each priced on points of its own."""
    prices = [mean_and_se(problem(table), "best", seed=i) for i, (_, table) in enumerate(terms)]
    means, errors = (np.array(prices) * [[weight] for weight, _ in terms]).T
    return means.sum(), np.linalg.norm(errors)


@settings(max_examples=30)
@given(markets())
def test_put_call_parity(market):
    times = np.arange(1 - market["include_spot"], market["d"] + 1) * market["T"] / market["d"]
    forward = np.mean(market["S0"]) * np.exp((market["r"] - market["q"]) * times).mean()
    discount = np.exp(-market["r"] * market["T"])
    for method in ("cqmc", "best"):
        call, put, up, down = (
            mean_and_se(problem(market, payoff=payoff), method, seed=i)
            for i, payoff in enumerate(["call", "put", "digital_call", "digital_put"])
        )
        assert_agree(call, (put[0] + discount * (forward - market["K"]), put[1]), slack=1e-10)
        assert_agree(up, (discount - down[0], down[1]), slack=1e-10)


@settings(max_examples=30)
@given(markets(), st.sampled_from(["arithmetic", "geometric"]))
def test_the_digital_is_minus_the_strike_derivative(market, average):
    """Convexity puts it between the two one-sided differences, whatever the step."""
    market, step = market | {"average": average}, 0.002 * market["K"]
    digital, se = combination((1, market | {"payoff": "digital_call"}))
    for side in (1, -1):
        moved = market | {"K": market["K"] + side * step}
        slope, slope_se = combination((side / step, market), (-side / step, moved))
        error = 5.5 * np.hypot(se, slope_se)
        assert -error <= side * (digital - slope) <= 0.02 + error


@pytest.mark.parametrize("include_spot", [False, True])
def test_the_geometric_closed_form_and_every_method_match_the_textbook(include_spot):
    fixings = [0.1, 0.35, 0.4, 0.9]
    times = np.array([0.0] * include_spot + fixings)
    mean = np.log(100) + (0.1 - 0.02 - 0.4**2 / 2) * times.mean()
    spread = 0.4 * np.sqrt(np.minimum.outer(times, times).mean())
    d2 = (mean - np.log(100)) / spread
    price = np.exp(-0.1) * (
        np.exp(mean + spread**2 / 2) * norm.cdf(d2 + spread) - 100 * norm.cdf(d2)
    )
    option = problem(ASIAN, average="geometric", fixings=fixings, include_spot=include_spot, q=0.02)
    assert option.exact() == pytest.approx(price, rel=1e-12)
    for method in METHODS:
        assert_agree(mean_and_se(option, method), (price, 0))


def test_a_geometric_basket_is_the_product_of_powers():
    table = OPTIONS["basket"] | {"average": "geometric", "weights": [0.5, 1], "d": 1, "K": 0}
    drifts, sigma = 0.05 - np.array([0.3, 0.1]) ** 2 / 2, np.array([0.15, 0.1])
    variance = sigma @ [[1, 0.5], [0.5, 1]] @ sigma
    expected = 100**1.5 * np.exp(drifts @ [0.5, 1] + variance / 2 - 0.05)
    assert problem(table).exact() == pytest.approx(expected, rel=1e-12)


def test_substeps_are_fixings_that_do_not_count():
    coarse, fine = problem(HESTON, d=1, substeps=4), problem(HESTON, d=4)
    z = np.random.default_rng(0).normal(size=(8, 50))
    last, all_four = (option.dynamics.paths(z, stride=2)[0] for option in (coarse, fine))
    np.testing.assert_allclose(last[0], all_four[-1], rtol=1e-13)
