"""The outputs of one trade, asked for together."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sweep.finance.sums.along import Along
from sweep.integration import greeks
from tests import books

ASIAN = {"type": "black_scholes", "S0": 100, "K": 105, "r": 0.03, "sigma": 0.3, "T": 1, "d": 6}
TIGHT = {"price": 3e-8, "delta": 2e-8, "gamma": 1e-3, "vega": 2e-6}


@pytest.mark.parametrize("tolerances", [books.TOLERANCES, TIGHT])
def test_summing_together_changes_no_bit_and_saves_evaluations(monkeypatch, tolerances):
    points, value = Counter(), Along.value

    def counted(form, state):
        points[greeks._SHARE_OF_TIME] += state.shape[1]
        return value(form, state)

    monkeypatch.setattr(Along, "value", counted)
    monkeypatch.setattr(greeks, "_SHARE_OF_TIME", 1)
    joint = books.together({"a": ASIAN}, tolerances)
    monkeypatch.setattr(greeks, "_SHARE_OF_TIME", 0)
    pd.testing.assert_frame_equal(joint, books.together({"a": ASIAN}, tolerances), check_exact=True)
    assert joint.converged.all()
    assert (joint.high - joint.price <= list(tolerances.values())).all()
    assert points[1] < points[0]


def test_each_output_stops_at_its_own_n_and_agrees_with_itself_alone():
    joint = books.together({"a": ASIAN}, TIGHT).set_index("output")
    assert joint.n["gamma"] == 128 < joint.n["price"]
    for output, alone in books.apart({"a": ASIAN}, TIGHT, seed=1).items():
        halves = joint.high[output] - joint.price[output], alone.high[0] - alone.price[0]
        assert abs(joint.price[output] - alone.price[0]) < 2.5 * math.hypot(*halves)


def test_greeks_need_no_price_beside_them():
    some = books.together({"a": ASIAN}, {"vega": 5e-2, "delta": 1e-3}).set_index("output")
    every = books.together({"a": ASIAN}).set_index("output")
    assert some.price.to_dict() == every.price[["vega", "delta"]].to_dict()


def test_the_intervals_of_random_trades_hold_the_outputs_alone():
    shares = books.misses(books.book(5, 0, {"asian": 0.6, "spread": 0.4}), seed=0)
    assert np.max(list(shares.values())) < 2.5  # half-widths, which is five standard errors


def test_a_kink_in_the_spot_is_still_noticed():
    """The first fixing is certain, and lies on the strike of a digital."""
    certain = ASIAN | {"sigma": 0.0, "r": 0.0, "K": 100, "payoff": "digital_call"}
    rows = books.together({"a": certain}, {"price": 1e-3, "delta": 1e-3})
    assert rows.converged.tolist() == [True, False]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_europeans_greeks_are_the_derivatives_of_its_formula(sign):
    """With a dividend, a curve of volatility, and a payment after the last fixing."""

    def price(S0=100.0, shift=0.0, r=0.03):
        spread = math.sqrt(0.5 * (0.2 + shift) ** 2 + 0.25 * (0.35 + shift) ** 2)
        forward = S0 * math.exp((r - 0.01) * 0.75)
        upper = math.log(forward / 105) / spread + spread / 2
        gain = forward * norm.cdf(sign * upper) - 105 * norm.cdf(sign * (upper - spread))
        return math.exp(-r) * sign * gain

    expected = {
        "delta": (price(S0=100.01) - price(S0=99.99)) / 0.02,
        "gamma": (price(S0=100.01) - 2 * price() + price(S0=99.99)) / 1e-4,
        "vega": (price(shift=1e-5) - price(shift=-1e-5)) / 2e-5,
        "rho": (price(r=0.03001) - price(r=0.02999)) / 2e-5,
    }
    table = {key: value for key, value in ASIAN.items() if key != "d"}
    table |= {"sigma": {"until": [0.5, 1], "values": [0.2, 0.35]}, "fixings": [0.3, 0.75]}
    table |= {"q": 0.01, "average": "last", "payoff": "call" if sign > 0 else "put"}
    rows = books.together({"a": table}, dict.fromkeys(expected, 1e-10))
    assert rows.converged.all()
    assert rows.price.tolist() == pytest.approx(list(expected.values()), rel=1e-6)
