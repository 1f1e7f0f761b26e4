import pytest

from tests.cases import ASIAN, HESTON
from tests.truths import quote

EXPLOSIVE = HESTON | {"S0": 100, "K": 100, "V0": 0.04, "theta": 0.05, "kappa": 0.3, "xi": 1.5}
EXPLOSIVE |= {"rho": 0.9, "r": 0.03, "T": 10, "d": 1, "substeps": 40}
WILD = ASIAN | {"sigma": 3, "T": 30, "r": 0}


@pytest.mark.parametrize(
    "table",
    [
        EXPLOSIVE | {"average": "max"},
        EXPLOSIVE | {"average": "max", "scheme": "qe"},
        WILD | {"average": "max"},
        WILD | {"floating": True, "K": 1, "payoff": "put"},
    ],
)
def test_a_payoff_that_grows_with_a_wild_price_is_declined(table):
    record = quote(table, 1000, 0, 60)
    assert not record["converged"] and "can be trusted" in record["warnings"]


@pytest.mark.parametrize("table", [EXPLOSIVE, WILD], ids=["heston", "lognormal"])
def test_a_call_on_an_average_goes_by_its_put(table):
    record = quote(table, 0.1, 0, 60)
    assert record["converged"] and record["chain"].startswith("put_side")
