"""What must hold between contracts, under every dynamics."""

import math

import numpy as np
import pytest

from tests.cases import ASIAN, BASKET, HESTON, assert_agree, mean_and_se, problem
from tests.plain_contracts import by_simulation
from tests.truths import quote

CURVE = {"until": [0.4, 2], "values": [0.02, 0.06]}
MARKETS = {
    "one asset": ASIAN | {"r": CURVE, "sigma": {"until": [0.6, 1], "values": [0.4, 0.25]}},
    "basket": BASKET | {"q": [0.01, CURVE]},
    "spread": BASKET | {"weights": [2, -1]},
    "euler": HESTON | {"S0": 100, "K": 100},
    "qe": HESTON | {"S0": 100, "K": 100, "scheme": "qe", "xi": 0.8, "rho": -0.6, "q": CURVE},
}
SEASONED = {"past_fixings": [96, 107], "d": None, "fixings": [0, 0.3, 0.3, 0.9]}
FLOATING = {"floating": True, "K": 0.97}
CONTRACTS = {
    "seasoned asian": SEASONED,
    "geometric digital": {"average": "geometric", "payoff": "digital_put"} | SEASONED,
    "floating put": FLOATING | {"payoff": "put"},
    "european": {"average": "last"},
    "lookback": {"average": "max"} | SEASONED,
    "floating lookback": FLOATING | {"average": "min"},
}
BARRIERS = {"lower": 80, "upper": 135}

markets = pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
contracts = pytest.mark.parametrize("contract", CONTRACTS.values(), ids=CONTRACTS)


def best(table, seed=0):
    return mean_and_se(problem(table), "best", n=256, seed=seed)


def combined(*terms):
    """A weighted sum of independent estimates."""
    return sum(w * mean for w, (mean, _) in terms), math.hypot(*(w * se for w, (_, se) in terms))


@markets
@contracts
def test_in_plus_out_is_the_plain_contract(market, contract):
    table = market | contract
    out, into = best(table | BARRIERS, 1), best(table | BARRIERS | {"knock": "in"}, 2)
    assert min(out[0], into[0]) > 0
    assert_agree(combined((1, out), (1, into)), best(table), slack=1e-9)


@pytest.mark.parametrize("scheme", [None, "euler", "qe"])
@pytest.mark.parametrize("strike", [{"K": 103}, FLOATING], ids=["fixed", "floating"])
def test_put_call_parity_when_seasoned(scheme, strike):
    market = HESTON | {"scheme": scheme} if scheme else ASIAN
    table = market | SEASONED | strike | {"S0": 100, "r": 0.05, "q": 0.01}
    forwards = 100 * np.exp(0.04 * np.array(SEASONED["fixings"]))
    average, discount = (96 + 107 + forwards.sum()) / 6, math.exp(-0.05)
    gain = forwards[-1] - 0.97 * average if strike is FLOATING else average - 103
    call, put, above, below = (
        best(table | {"payoff": payoff}, seed)
        for seed, payoff in enumerate(["call", "put", "digital_call", "digital_put"])
    )
    assert_agree(combined((1, call), (-1, put)), (discount * gain, 0), slack=1e-9)
    assert_agree(combined((1, above), (1, below)), (discount, 0), slack=1e-9)


@pytest.mark.parametrize("market", [ASIAN, BASKET, HESTON])
def test_a_curve_that_is_flat_until_the_payment_is_its_number(market):
    table = market | {"r": 0.05, "q": 0.02} | ({"sigma": 0.3} if "sigma" in market else {})
    keys = table.keys() & {"r", "q", "sigma"}
    curves = {key: {"until": [0.3, 1, 2], "values": [table[key]] * 2 + [0.5]} for key in keys}
    assert_agree(best(table | curves, 1), best(table))


@markets
def test_dates_are_their_year_fractions(market):
    dates = {"today": "2028-02-01", "T": "2029-02-01", "fixings": ["2028-02-01", "2028-09-01"]}
    years = {"T": 366 / 365, "fixings": [0, 213 / 365]}
    table = market | {"d": None}
    assert best(table | dates) == best(table | years)


def moved(table, output, by):
    def shifted(value):
        if isinstance(value, dict):
            return value | {"values": [own + by for own in value["values"]]}
        return [*value[:-1], shifted(value[-1])] if isinstance(value, list) else value + by

    key = {"delta": "S0", "gamma": "S0", "vega": "sigma", "rho": "r"}[output]
    return table | {key: shifted(table[key])}


def greeks():
    """Every Greek meets every market and every contract, with and without barriers."""
    for i, (name, market) in enumerate(MARKETS.items()):
        outputs = ["delta", "gamma"] if "xi" in market else ["delta", "gamma", "vega", "rho"]
        for j, (kind, contract) in enumerate(CONTRACTS.items()):
            for k, output in enumerate(outputs):
                barriers = BARRIERS if (i + j + k) % 2 else {}
                table = market | contract | barriers | {"asset": np.size(market["S0"])}
                marks = [pytest.mark.slow] * bool((i + j + k) % 5)
                yield pytest.param(table, output, id=f"{name}-{kind}-{output}", marks=marks)


@pytest.mark.parametrize(("table", "output"), list(greeks()))
def test_a_greek_is_the_derivative_of_the_price(table, output):
    """Simpson's rule on a Greek gives the change in the price, or for gamma, in delta."""
    step = 2.0 if output in ("delta", "gamma") else 0.03
    whole = {"output": "delta" if output == "gamma" else "price"}
    ends = [(k, best(moved(table, output, k * step) | whole, 5 + k)) for k in (-1, 1)]
    slopes = [
        (weight * step / 3, best(moved(table, output, k * step) | {"output": output}, 1 + k))
        for k, weight in ((-1, 1), (0, 4), (1, 1))
    ]
    (change, se), size = combined(*ends), abs(ends[0][1][0])
    assert_agree(combined(*slopes), (change, math.hypot(se, 1e-6 * size)), slack=1e-3)


@markets
@contracts
def test_against_the_plain_simulation(market, contract):
    table = {k: v for k, v in (market | contract | {"upper": 140}).items() if v is not None}
    assert_agree(best(table), by_simulation(table, n=2**9))


DISCOUNT = math.exp(-0.05)
FORWARD = 100 * math.exp(0.05)


@pytest.mark.parametrize("market", [ASIAN, HESTON, HESTON | {"scheme": "continuous"}])
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"past_fixings": [250]}, DISCOUNT * ((250 + FORWARD) / 2 - 100)),
        ({"past_fixings": [250], "payoff": "put"}, 0),
        ({"past_fixings": [250], "output": "delta"}, 0.5),
        ({"past_fixings": [250], "output": "gamma"}, 0),
        ({"past_fixings": [100], "average": "max", "payoff": "digital_call"}, DISCOUNT),
        ({"past_fixings": [90], "average": "min"}, 0),
        ({"past_fixings": [120], "fixings": [0]}, DISCOUNT * 10),
        ({"average": "last", "upper": 100}, 0),
        ({"average": "last", "K": -5}, DISCOUNT * (FORWARD + 5)),
        ({"floating": True, "K": 1}, 0),
        ({"floating": True, "K": 1, "payoff": "digital_call"}, DISCOUNT),
    ],
)
def test_a_certain_outcome_gets_its_exact_value(market, keys, value):
    record = quote(market | {"S0": 100, "K": 100, "r": 0.05, "d": 1} | keys, 1e-6, 0, 60)
    assert record["converged"] and record["n"] == 0
    assert record["price"] == pytest.approx(value, rel=1e-12, abs=1e-12)
