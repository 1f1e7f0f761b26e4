"""Barriers and lookbacks on a basket, with the recursion's price as a control."""

import pytest

from sweep.core.chain import Chain
from sweep.plan.preparation import chosen
from tests.cases import BASKET, assert_agree, mean_and_se, problem
from tests.plain_contracts import by_quadrature, by_simulation
from tests.truths import quote

MARKET = BASKET | {"S0": [120, 60], "sigma": [0.3, 0.2], "q": [0.04, 0], "rho": 0.7, "d": 5}
CURVE = {"until": [0.3, 1], "values": [0.4, 0.25]}
DOWN_AND_OUT = MARKET | {"average": "last", "lower": 88}


@pytest.mark.parametrize("preintegration", ["active", "none"])
@pytest.mark.parametrize(
    "terms",
    [
        {"average": "last", "lower": 88, "sigma": [CURVE, 0.2]},
        {"average": "last", "lower": 80, "upper": 125, "knock": "in", "payoff": "digital_put"},
        {"average": "max", "past_fixings": [110], "upper": 150},
        {"average": "min", "floating": True, "K": 1, "include_spot": True},
    ],
)
def test_it_keeps_the_mean_and_cuts_the_error(terms, preintegration):
    option = problem(MARKET | terms)
    plain, controlled = (
        mean_and_se(option, Chain(preintegration=preintegration, controls=controls, rank=4))
        for controls in (False, True)
    )
    assert_agree(controlled, by_simulation(MARKET | terms))
    assert_agree(controlled, plain)
    assert controlled[1] < plain[1]


@pytest.mark.parametrize("output", ["price", "delta", "vega", "rho"])
def test_price_takes_it(output):
    table = DOWN_AND_OUT | {"output": output}
    truth = by_simulation(table)
    record = quote(table, 3e-3 * abs(truth.value), 0, 60)
    assert record["converged"] and "controls" in record["chain"]
    assert_agree((record["price"], record["se"]), truth)


def test_assets_that_move_as_one_leave_nothing_to_simulate():
    record = quote(DOWN_AND_OUT | {"rho": 1, "sigma": 0.3, "q": 0}, 1e-9, 0, 60)
    alone = {key: DOWN_AND_OUT[key] for key in ("r", "T", "K", "d", "average", "lower")}
    truth = by_quadrature(alone | {"type": "black_scholes", "S0": 102, "sigma": 0.3})
    assert record["converged"] and record["price"] == pytest.approx(truth.value, abs=1e-10)


@pytest.mark.parametrize("changes", [{"weights": [1, -0.3]}, {"average": "arithmetic"}])
def test_spreads_and_averages_have_none(changes):
    assert not problem(DOWN_AND_OUT | changes).best().chain.controls


def test_older_stores_go_without():
    versions = [chosen(problem(DOWN_AND_OUT), None, version)[0] for version in (1, 2, 3)]
    assert [estimator.chain.controls for estimator in versions] == [False, False, True]
