"""Prices that are right for what was typed, and may not be what was meant."""

import re

import pytest

import sweep
from tests.cases import ASIAN, BASKET, HESTON
from tests.plain_contracts import by_simulation
from tests.truths import quote

EUROPEAN = ASIAN | {"average": "last"}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (EUROPEAN | {"lower": 105}, "the spot, 100, .* priced as still alive"),
        (EUROPEAN | {"upper": 100, "payoff": "put"}, "the spot, 100, .* priced as still alive"),
        (EUROPEAN | {"lower": 105, "knock": "in"}, "priced as not yet knocked in"),
        (ASIAN | {"lower": 105, "include_spot": True}, "today's fixing, 100, .* still alive"),
        (ASIAN | {"lower": 105, "d": 2, "fixings": [0, 1]}, "today's fixing, 100, .* still alive"),
        (BASKET | {"S0": [110, 80], "lower": 102}, "the spot, 101, .* still alive"),
    ],
)
def test_a_spot_beyond_a_barrier_is_no_hit_and_earns_a_warning(table, words):
    record, (truth, se) = quote(table, 0.02, 0, 60), by_simulation(table, n=2**10)
    assert record["converged"] and re.search(words, record["warnings"])
    assert truth > 0.5 and record["price"] == pytest.approx(truth, abs=0.06 + 5 * se)


def test_only_the_trade_that_is_beyond_its_barrier_is_warned_of():
    table = EUROPEAN | {"vary": {"lower": [95, 105]}}
    inside, beyond = sweep.price({"model": {"m": table}}, 0.02).warnings
    assert inside == "" and "still alive" in beyond


WILD = HESTON | {"S0": 100, "K": 120, "V0": 0.04, "theta": 0.04, "xi": 0.8, "rho": -0.7, "d": 1}


def own_value(record):
    return float(re.search(r"the model's own \w+ is ([-\d.e]+)", record["warnings"])[1])


@pytest.mark.parametrize("keys", [{}, {"output": "delta"}, {"average": "geometric", "d": 2}])
def test_heston_without_a_scheme_is_told_the_models_own_value(keys):
    record = quote(WILD | keys, 1e-2, 0, 60)
    own = quote(WILD | keys | {"scheme": "continuous"}, 1e-6, 0, 60)
    assert record["converged"] and abs(record["price"] - own["price"]) > 0.03
    assert own_value(record) == pytest.approx(own["price"], rel=1e-5)
    assert "exceeds the tolerance of ±0.01" in record["warnings"] and own["warnings"] == ""


def test_its_price_is_still_that_of_one_euler_step():
    lognormal = ASIAN | {"sigma": 0.2, "r": WILD["r"], "K": 120, "d": 1}
    one_step, black = (quote(table, 1e-6, 0, 60)["price"] for table in (WILD, lognormal))
    assert one_step == pytest.approx(black, rel=1e-12)


def test_a_gap_within_the_tolerance_or_not_cheap_to_find_is_not_called_one():
    small, dear = quote(WILD, 5, 0, 60), quote(WILD | {"d": 3}, 0.1, 0, 60)
    assert own_value(small) > 0 and "exceeds" not in small["warnings"]
    assert "Euler bias" in dear["warnings"] and "own price is" not in dear["warnings"]
