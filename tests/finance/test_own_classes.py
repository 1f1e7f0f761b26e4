"""A user's own dynamics and contracts, written as the manual says."""

import ast
import itertools
import re

import numpy as np
import pytest
from scipy import stats

from sweep import WorkflowError
from sweep.core.chain import Chain
from sweep.finance.contracts import CONTRACTS
from sweep.finance.contracts.contract import Contract
from sweep.problems import MODEL_TYPES
from tests.cases import ASIAN, METHODS, ROOT, assert_agree, mean_and_se, problem
from tests.truths import quote


def recipe(name):
    """What a file of the manual defines."""
    manual, defined = (ROOT / "docs/architecture.md").read_text(), {"__name__": __name__}
    exec(re.search(rf"^# {name}\.py\n(.*?)^```", manual, re.M | re.S)[1], defined)
    return defined


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODEL_TYPES, "reverting", recipe("reverting")["RevertingOption"])
    monkeypatch.setitem(CONTRACTS, "worst", recipe("worst_of")["WorstOf"])
    monkeypatch.setitem(CONTRACTS, "by_returns", ByReturns)
    monkeypatch.setitem(CONTRACTS, "forward_start", ForwardStart)
    # The classes of a recipe have no module to be sent from, and nothing here has workers.
    monkeypatch.setattr("sweep.workflow.registered._is_users", lambda key, name: False)


CURVE = {"until": [0.4, 2], "values": [0.02, 0.06]}
KEYS = [
    {},
    {"include_spot": True, "K": 5},
    {"include_spot": True, "K": 5, "payoff": "digital_call"},
    {"payoff": "put", "past_fixings": [90, 120], "q": CURVE, "r": CURVE},
    {"payoff": "digital_put", "average": "geometric"},
    {"average": "last", "d": 1},
    {"floating": True, "K": 0.95},
    {"average": "max", "d": None, "fixings": [0, 0.3, 0.3, 0.9]},
    {"average": "min", "floating": True, "K": 1},
    {"lower": 80, "upper": 150},
    {"lower": 90, "knock": "in", "average": "last"},
    {"today": "2028-02-01", "T": "2029-02-01"},
    {"d": 0, "past_fixings": [110]},
    *({"output": output} for output in ("delta", "gamma", "vega", "rho")),
    {"output": "delta", "include_spot": True, "K": 5},
    {"output": "delta", "lower": 80},
]


@pytest.mark.parametrize("keys", KEYS, ids=str)
def test_own_dynamics_work_with_every_key(keys):
    """With no pull they are Black and Scholes's, which have other code."""
    table, own = ASIAN | {"d": 3} | keys, {"type": "reverting", "pull": 0}
    truth = mean_and_se(problem(table), "best", n=256)
    for method in METHODS:
        assert_agree(mean_and_se(problem(table | own), method, n=256, seed=1), truth, slack=1e-5)


@pytest.mark.parametrize("K", [5, 60, 130])
def test_dynamics_that_miss_the_forwards_are_not_priced_by_parity(K):
    """The average of the spot and one lognormal price, whose mean is below its forward."""
    table = ASIAN | {"type": "reverting", "pull": 2, "d": 1, "include_spot": True, "K": K}
    variance = 0.4**2 * (1 - np.exp(-4)) / 4
    mean, strike = 100 * np.exp(0.1 - 0.4**2 / 2 + variance / 2), 2 * K - 100
    above = np.log(mean / max(strike, 1e-300)) / variance**0.5 - variance**0.5 / 2
    gain = mean * stats.norm.cdf(above + variance**0.5) - strike * stats.norm.cdf(above)
    record = quote(table, 1e-3, 0, 60)
    assert record["converged"] and record["price"] == pytest.approx(
        np.exp(-0.1) * gain / 2, abs=3e-3
    )
    assert "active" not in record["chain"] and "controls" not in record["chain"]


def test_vega_is_refused_for_a_type_with_no_sigma(monkeypatch):
    kind = MODEL_TYPES["reverting"]
    monkeypatch.setattr(kind, "KEYS", {k: key for k, key in kind.KEYS.items() if k != "sigma"})
    table = {k: value for k, value in ASIAN.items() if k != "sigma"}
    with pytest.raises(WorkflowError, match="which this type lacks"):
        problem(table, type="reverting", pull=1, output="vega")


class ByReturns(Contract):
    """A worst-of put, by one who did not know where the spots are kept."""

    def level(self, logs):
        return 100 * np.exp(logs[-1]).min(axis=0)


class ForwardStart(Contract):
    def level(self, logs):
        return 100 * np.exp(logs[-1] - logs[0]).min(axis=0)


WORST = {"type": "basket", "S0": [100, 100], "weights": [1, 1], "sigma": [0.3, 0.2], "rho": 0.4}
WORST |= {"r": 0.03, "T": 1, "d": 1, "K": 100, "payoff": "put", "output": "delta"}


def test_the_recipes_worst_of_put_has_the_right_delta():
    """It is -P(S₁ < K and S₁ < S₂) under the first asset's own measure."""
    apart = np.sqrt(0.3**2 + 0.2**2 - 2 * 0.4 * 0.3 * 0.2)
    ends, rho = [-(0.03 + 0.3**2 / 2) / 0.3, -apart / 2], (0.3 - 0.4 * 0.2) / apart
    truth = -stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(ends)
    record = quote(WORST | {"average": "worst"}, 1e-3, 0, 60)
    assert record["converged"] and record["price"] == pytest.approx(truth, abs=3e-3)
    assert "active" not in record["chain"] and "first" not in record["chain"]


def test_a_level_that_is_blind_to_the_spot_has_no_converged_delta():
    record = quote(WORST | {"average": "by_returns"}, 1e-3, 0, 60)
    assert not record["converged"] and "terms.prices(logs)" in record["warnings"]
    assert problem(WORST, average="forward_start", d=2).doubt() is None  # its delta is truly 0


def test_a_contract_with_no_mean_along_refuses_a_direction():
    reason = problem(WORST, average="worst").refusal(Chain(preintegration="pca"))
    assert "no `mean_along`" in reason


def test_contracts_and_dynamics_do_not_name_each_other():
    """Contracts import only what all dynamics share, and nothing tests a class of either."""
    finance = ROOT / "sweep/finance"
    for path in itertools.chain(finance.glob("contracts/*.py"), finance.glob("dynamics/*.py")):
        other = "dynamics" if path.parent.name == "contracts" else "contracts"
        named = re.findall(rf"from sweep\.finance\.{other}\S* import (.*)", path.read_text())
        assert set(named) <= ({"Aim, Dynamics"} if other == "dynamics" else set()), path
    for path in finance.rglob("*.py"):
        calls = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Call)]
        tested = {ast.unparse(c.args[1]) for c in calls if ast.unparse(c.func) == "isinstance"}
        values = {"dict", "list", "float", "str", "date", "TypedCurve"}
        assert tested <= values | {"Combination", "Reflected"}, path  # a form and an estimator
