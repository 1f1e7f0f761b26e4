"""The independent truth is itself checked, against values that were computed in other ways."""

import json

import pytest

from tests.cases import ROOT
from tests.plain_contracts import by_quadrature, by_simulation

CASES = [
    case
    for name in ("contract-values", "hard-prices")
    for case in json.loads((ROOT / f"data/{name}.json").read_text())
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_known_values(case):
    slack = case.get("tolerance") or case["error"]
    for found in by_quadrature(case["model"]), by_simulation(case["model"], n=2**9):
        assert found is None or abs(found.value - case["value"]) <= 6 * found.error + slack
