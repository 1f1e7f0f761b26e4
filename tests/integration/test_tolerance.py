"""Tolerances as people write them."""

import json

import pytest

import sweep
from sweep.integration.tolerance import Tolerance, Tolerances
from tests.cases import ASIAN
from tests.studies import write

BOTH = Tolerance(1e-4, 1e-3)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (1e-4, Tolerance(absolute=1e-4)),
        ("1e-4", Tolerance(absolute=1e-4)),
        (" 0.1 % ", Tolerance(relative=1e-3)),
        ([1e-4, "0.1%"], BOTH),
        (("0.1%", "1e-4"), BOTH),
        ("0.1%,1e-4", BOTH),
        ('[1e-4, "0.1%"]', BOTH),
        ({"price": 1, "gamma": ["0.1%", 1e-4]}, BOTH),
        ("price=1,Gamma=0.1%,1e-4", BOTH),
        ("gamma = [0.1%, 1e-4], price = 1", BOTH),
    ],
)
def test_what_is_read(given, meant):
    assert Tolerances.read(given).of("gamma") == meant


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("0%", "above 0"),
        ("150%", "below 100%"),
        ("0,01", "write 0.01"),
        ("price=1,5%", "write 1.5%"),
        ([1e-3, 1e-4], "one of each"),
        ([], "one of each"),
        ({}, "empty"),
        (None, "not a number"),
        (True, "not a number"),
        ("1e-3,price=1", "only some"),
        ("price=1,price=2", "twice"),
        ({"price": -1}, "that of price must be above 0"),
        ({"prize": 1}, "not for price"),
    ],
)
def test_what_is_refused(given, cause):
    with pytest.raises(sweep.WorkflowError, match=f"^tolerance.*{cause}"):
        sweep.price({"model": {"m": ASIAN}}, given)


def test_a_percentage_goes_by_the_value_and_a_list_by_whichever_is_met():
    small = {"model": {"m": ASIAN | {"S0": 1e-3, "K": 1e-3}}}
    relative, either = (sweep.price(small, given).iloc[0] for given in ("1e-7%", ["1e-7%", 1e-6]))
    assert relative.converged and relative.high - relative.price <= 1e-9 * relative.price
    assert either.converged and either.n < relative.n


def test_a_percentage_of_nothing_asks_for_an_absolute_tolerance():
    model = {"type": "python", "function": lambda z: z[:, 0] ** 3, "d": 1, "costly": True}
    row = sweep.integrate({"model": {"m": model}}, "1e-6%", 0.5).iloc[0]
    assert not row.converged and (row.low > 0 or row.high < 0 or "absolute" in row.warnings)


def test_each_output_has_its_own_and_integrate_is_price(cli, tmp_path):
    file = write(tmp_path / "a.toml", {"model": {"m": ASIAN}})
    flags = file, "--outputs=price,delta", "--tolerance=price=1%,delta=1e-6", "--format=json"
    priced, integrated = (json.loads(cli(name, *flags).out) for name in ("price", "integrate"))
    assert list(integrated[0])[3] == "estimate"
    assert list(priced[0])[-3:] == ["warnings", "evaluations", "output"]
    assert [list(row.values()) for row in priced] == [list(row.values()) for row in integrated]
    price, delta = priced
    assert price["high"] - price["price"] <= 0.01 * price["price"] and price["converged"]
    assert delta["high"] - delta["price"] <= 1e-6 and delta["converged"]
