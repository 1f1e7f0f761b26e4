"""What `price` gives without simulating: by recursion, on a trade's last days, and never paid."""

import json
import math

import numpy as np
import pytest

from sweep.base.errors import WorkflowError
from tests import draws
from tests.cases import ASIAN, BASKET, HESTON, ROOT, assert_agree, problem
from tests.plain_contracts import by_quadrature, by_simulation
from tests.refined import finer_over_bound
from tests.truths import quote

PATH_VALUES = json.loads((ROOT / "data/path-values.json").read_text())
BARRIER = ASIAN | {"average": "last", "lower": 85}
SPREAD = BASKET | {"S0": [300, 100], "weights": [1, -1], "d": 1}
OUTPUTS = ["price", "delta", "gamma", "vega", "rho"]


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


def exactly(table, output="price"):
    record = quote(table | {"output": output}, 1e-13, 0, 60)
    assert record["converged"] and record["chain"] == "closed form", record
    assert record["low"] == record["price"] == record["high"]
    return record["price"]


@pytest.mark.parametrize("case", PATH_VALUES, ids=range(len(PATH_VALUES)))
def test_independent_values(case):
    record = quote(case["model"], case["ask"], 0, 60)
    assert record["converged"] and record["chain"] in ("recursion", "closed form")
    assert record["low"] - case["error"] <= case["value"] <= record["high"] + case["error"]


def test_the_other_known_values():
    cases = json.loads((ROOT / "data/contract-values.json").read_text())
    solved = [(case, found) for case in cases if (found := problem(case["model"]).solved())]
    assert len(solved) >= 5
    for case, found in solved:
        assert abs(found.value - case["value"]) <= case["tolerance"] + found.error, case["id"]


def test_the_bound_holds_against_finer_panels():
    ratios = [finer_over_bound(problem(draws.on_one_path(1, i))) for i in range(100)]
    ratios = [ratio for ratio in ratios if ratio is not None]
    assert len(ratios) >= 75 and 0 < max(ratios) <= 1


@pytest.mark.slow
def test_awkward_trades_against_plain_simulation():
    tables = [draws.on_one_path(2, i) | {"output": "price"} for i in range(60)]
    solved = [(table, found) for table in tables if (found := problem(table).solved())]
    assert len(solved) >= 45
    for table, found in solved:
        truth = by_simulation(table, n=2**10)
        assert abs(found.value - truth.value) <= 6 * truth.error, table


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(
    "terms",
    [
        {"average": "last", "lower": 170, "K": 200},
        {"average": "last", "upper": 260, "floating": True, "K": 0.9},
        {"average": "max", "K": 180, "fixings": [0, 0.5, 1], "d": 3, "past_fixings": [190]},
    ],
)
def test_a_basket_of_one_asset_is_that_asset_in_larger_units(terms, output):
    basket = BASKET | {"weights": [0, 2], "sigma": [0.1, 0.4], "asset": 2, "output": output}
    alone = ASIAN | {"S0": 200, "r": 0.05, "d": 3, "output": output}
    truth = by_quadrature(alone | terms).value * 2 ** {"delta": 1, "gamma": 2}.get(output, 0)
    assert problem(basket | terms).solved().value == pytest.approx(truth, rel=1e-6, abs=1e-8)
    if output in ("delta", "gamma", "vega"):
        assert exactly(basket | terms | {"asset": 1}, output) == 0


def test_a_greek_at_a_kink_says_so():
    record = quote(ASIAN | {"average": "max", "include_spot": True, "output": "delta"}, 1e-8, 0, 60)
    assert record["chain"] == "recursion" and "left and from the right" in record["warnings"]


@pytest.mark.parametrize(
    "terms",
    [
        {"sigma": {"until": [0.25, 0.5, 1], "values": [0.3, 0, 0.3]}},
        {"average": "max"},
        {"average": "arithmetic"},
    ],
)
def test_what_the_recursion_declines_is_simulated(terms):
    record, truth = quote(BARRIER | terms, 0.02, 0, 60), by_simulation(BARRIER | terms)
    assert record["converged"] and record["n"] > 0
    assert_agree((record["price"], record["se"]), truth)


LAST_DAY = {"today": "2027-03-15", "T": "2027-03-15", "d": 1, "K": 90}
SEASONED = {"past_fixings": [80, 120, 115]}
ROOT_OF_PAST = (80 * 120 * 115) ** 0.25


@pytest.mark.parametrize(
    ("table", "price", "delta", "gamma"),
    [
        (ASIAN, 10, 1, 0),
        (ASIAN | {"payoff": "put"}, 0, 0, 0),
        (ASIAN | {"payoff": "put", "K": 100.000001}, 100.000001 - 100, -1, 0),
        (ASIAN | {"payoff": "digital_call"}, 1, 0, 0),
        (ASIAN | SEASONED, 13.75, 1 / 4, 0),
        (ASIAN | SEASONED | {"include_spot": True}, 13, 2 / 5, 0),
        (ASIAN | SEASONED | {"average": "max"}, 30, 0, 0),
        (ASIAN | {"past_fixings": [80], "average": "max", "include_spot": True}, 10, 1, 0),
        (ASIAN | SEASONED | {"average": "min", "floating": True, "K": 1}, 20, 1, 0),
        (ASIAN | SEASONED | {"floating": True, "K": 1, "payoff": "put"}, 3.75, -3 / 4, 0),
        (
            ASIAN | SEASONED | {"average": "geometric"},
            ROOT_OF_PAST * 100**0.25 - 90,
            ROOT_OF_PAST * 100**-0.75 / 4,
            ROOT_OF_PAST * 100**-1.75 * -3 / 16,
        ),
        (BARRIER, 10, 1, 0),
        (BARRIER | {"knock": "in"}, 0, 0, 0),
        (SPREAD | {"asset": 2}, 110, -1, 0),
        (HESTON | {"S0": 100, "scheme": "continuous"}, 10, 1, 0),
    ],
)
def test_a_trade_that_expires_today(table, price, delta, gamma):
    table = table | LAST_DAY | ({"K": table["K"]} if table["K"] not in (50, 100) else {})
    outputs = OUTPUTS[: 3 if table["type"] == "heston" else 5]
    expected = [price, delta, gamma, 0, 0][: len(outputs)]
    assert [exactly(table, output) for output in outputs] == pytest.approx(expected, abs=1e-13)


def test_expiring_on_the_strike():
    table = ASIAN | {"T": 0, "d": 1}
    delta, gamma = (quote(table | {"output": output}, 1e-6, 0, 60) for output in OUTPUTS[1:3])
    assert exactly(table) == 0 and exactly(table | {"payoff": "digital_call"}) == 1
    assert delta["price"] == pytest.approx(0.5) and "left and from the right" in delta["warnings"]
    assert not gamma["converged"] and "kink or a jump" in gamma["warnings"]


def test_expiring_beyond_a_barrier_earns_a_warning():
    assert "only later ones" in quote(BARRIER | {"T": 0, "S0": 80}, 1, 0, 60)["warnings"]


@pytest.mark.parametrize("none_left", [{"d": 0}, {"fixings": []}])
@pytest.mark.parametrize(
    ("table", "paid"),
    [
        (ASIAN, 5),
        (ASIAN | {"include_spot": True}, 3.75),
        (ASIAN | {"average": "geometric"}, (80 * 120 * 115) ** (1 / 3) - 100),
        (ASIAN | {"average": "min", "payoff": "put"}, 20),
        (ASIAN | {"average": "max", "payoff": "digital_call", "K": 120}, 1),
        (ASIAN | {"floating": True, "K": 1}, 10),
        (BARRIER | {"lower": 70}, 15),
        (BARRIER | {"lower": 70, "knock": "in"}, 0),
        (BASKET | {"asset": 2}, 5),
        (SPREAD | {"past_fixings": [-7, 0], "K": -5}, 1.5),
        (SPREAD | {"past_fixings": [3, -7], "K": -5, "average": "last", "payoff": "put"}, 2),
        (HESTON | {"scheme": "qe"}, 55),
    ],
)
def test_a_trade_that_is_fully_fixed(table, paid, none_left):
    table = SEASONED | without(table, "d") | none_left | {"T": 0.25}
    price = paid * math.exp(-0.25 * table["r"])
    outputs = OUTPUTS[: 3 if table["type"] == "heston" else 5]
    delta = math.exp(-0.025) / 4 if table.get("include_spot") else 0
    expected = [price, delta, 0, 0, -0.25 * price][: len(outputs)]
    assert [exactly(table, output) for output in outputs] == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"d": 0}, "no fixing at all"),
        ({"fixings": []}, "no fixing at all"),
        ({"fixings": [], "d": 4} | SEASONED, "disagrees"),
        (SEASONED, "set d = 0"),
        ({"d": 1, "T": -0.01}, "has passed"),
    ],
)
def test_a_last_day_that_makes_no_sense(changes, message):
    with pytest.raises(WorkflowError, match=message):
        problem(without(ASIAN, "d") | changes)


# Each with a change after which it can pay.
NEVER_PAID = [
    (SPREAD | {"K": 220, "lower": -972}, {"lower": 230}),
    (SPREAD | {"K": 150, "upper": 220, "payoff": "digital_put"}, {"K": 240}),
    (SPREAD | {"K": 220, "lower": 220, "average": "last"}, {"d": 2}),
    (SPREAD | {"K": 1, "floating": True, "lower": 150, "past_fixings": [170]}, {"lower": 200}),
    (BASKET | {"average": "min", "K": 95, "lower": 95}, {"K": 85}),
    (BASKET | {"average": "max", "K": 105, "upper": 105, "payoff": "put"}, {"lower": 95}),
    (BASKET | {"K": 35, "upper": 105, "payoff": "put"}, {"K": 105}),
    (ASIAN | {"average": "geometric", "d": 1, "lower": 95, "past_fixings": [105]}, {"K": 90}),
    (HESTON | {"average": "min", "K": 48, "lower": 45, "payoff": "digital_call"}, {"K": 35}),
    (
        BASKET | {"average": "min", "floating": True, "K": 1, "d": 1, "lower": 90}
        | {"past_fixings": [95]},
        {"past_fixings": [80]},
    ),
]  # fmt: skip


@pytest.mark.parametrize(("table", "change"), NEVER_PAID)
def test_a_knock_in_that_cannot_pay(table, change):
    table = table | {"knock": "in"}
    assert by_simulation(table, n=256).value == 0
    assert not any(exactly(table, o) for o in OUTPUTS[: 3 if table["type"] == "heston" else 5])
    assert by_simulation(table | change, n=256).value > 0
    assert problem(table | change).solved() is None


def test_no_knock_in_that_pays_is_taken_for_worthless():
    rng, worthless = np.random.default_rng(0), 0
    for _ in range(250):
        table = BASKET | {"sigma": 1.0, "knock": "in", "d": int(rng.integers(1, 4))}
        table |= {"weights": [1, -0.3] if rng.random() < 0.4 else [0.4, 0.3]}
        table |= {"average": str(rng.choice(["arithmetic", "last", "max", "min"]))}
        table |= {"payoff": str(rng.choice(["call", "put", "digital_call", "digital_put"]))}
        table |= {str(rng.choice(["lower", "upper"])): int(rng.choice([40, 70, 120]))}
        table |= {"past_fixings": rng.choice([40, 70, 120], rng.integers(2)).tolist()}
        floating = {"floating": True, "K": float(rng.choice([0.8, 1, 1.2]))}
        table |= floating if rng.random() < 0.3 else {"K": int(rng.choice([20, 40, 70, 120]))}
        if problem(table).solved():
            worthless += 1
            assert by_simulation(table, n=256, repetitions=2).value == 0, table
    assert worthless > 20


def test_a_certain_fixing_on_barrier_and_strike_pays():
    table = BASKET | {"sigma": 0, "r": 0, "d": 1, "lower": 100, "knock": "in"}
    assert exactly(table | {"payoff": "digital_call"}) == 1
