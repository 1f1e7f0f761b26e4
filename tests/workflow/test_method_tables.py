import json

import pytest

from sweep import WorkflowError
from sweep.base.values import Key, number
from sweep.core.chain import BUILT_IN, Chain
from sweep.methods.constructions import CONSTRUCTIONS
from sweep.methods.proposals import PROPOSALS, OptimalDrift
from sweep.workflow.load import load
from sweep.workflow.method_keys import describe_steps
from sweep.workflow.study import Workflow
from tests.cases import ASIAN


def loaded(tables, **top):
    return load({"methods": list(tables), "method": tables, "model": {"a": ASIAN}} | top)


def test_keys_at_their_defaults_change_nothing():
    given = {"interlacing": 1, "tent": False, "params": {}, "label": "Mine", "rate": -1.5}
    chain = loaded({"m": given}).methods["m"]
    assert chain.record() == Chain().record() and chain.version == 1 and str(chain) == "gpca+sobol"


def test_vary_makes_a_method_of_each_combination():
    table = {"importance": "student_t", "vary": {"df": [3, 5], "tent": [True]}, "label": "$t$"}
    workflow = loaded({"t": table})
    assert list(workflow.methods) == ["t[df=3,tent=true]", "t[df=5,tent=true]"]
    assert workflow.methods["t[df=5,tent=true]"] == Chain(importance="student_t", df=5, tent=True)
    assert len(set(workflow.labels.values())) == 2
    chosen = loaded({"t": table}, methods="mc,t[df=5,tent=true]")
    assert list(chosen.methods) == ["mc", "t[df=5,tent=true]"]


def test_a_record_is_the_workflow_again():
    own = {"points": "scipy.stats.qmc:Halton", "vary": {"params": {"scramble": [True, False]}}}
    workflow = loaded({"qmc": {"label": "GPCA", "rate": -1.2}, "own": own, "m": {"rank": "auto"}})
    record = json.loads(json.dumps(workflow.record()))
    assert Workflow.from_record(record).record() == record == load(record).record()
    assert Workflow.from_record(record).methods == workflow.methods
    assert (workflow.labels, workflow.rates) == ({"qmc": "GPCA"}, {"qmc": -1.2})


def test_rqmc_is_plain_unless_the_workflow_has_its_own():
    plain = loaded({"m": {"construction": "none"}, "rqmc": {"label": "Plain"}}).methods
    assert plain["m"] == plain["rqmc"] == BUILT_IN["rqmc"] == Chain(construction="cholesky")
    for table in ({}, {"points": "lattice"}):
        workflow = loaded({"rqmc": table})
        assert Workflow.from_record(workflow.record()).methods == {"rqmc": Chain(**table)}


def test_any_n_where_the_points_allow_it():
    tables = {"h": {"points": "halton"}, "l": {"points": "latin_hypercube"}}
    workflow = loaded(tables, n=[100, 1000], methods=["mc", "h", "l"])
    assert (workflow.n, workflow.reference.n) == ((100, 1000), 8192)
    with pytest.raises(WorkflowError, match=r"n = 1000: .* 512 and 1024 \(for the points of qmc\)"):
        loaded(tables, n=1000, methods=["mc", "qmc"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"points": "halton", "interlacing": 2}, 'applies only with points = "sobol" or'),
        ({"interlacing": 4}, "from 1 to 3"),
        ({"construction": "pca", "rank": 2}, 'applies only with construction = "gpca"'),
        ({"rank": 0}, 'positive whole number, or "auto"'),
        ({"importance": "spanning"}, "must be one of none, odis"),
        ({"points": "own"}, "or name a function"),
        ({"estimator": "median"}, '"file.py:name"'),
        ({"params": {"a": 1}}, "none of the method's own functions"),
        ({"rate": 1.5}, "must be below 0"),
        ({"vary": {"df": [3, 4]}}, "student_t"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(WorkflowError, match=message):
        loaded({"m": table})


def test_a_registered_step_is_checked_described_and_versioned(monkeypatch):
    class Damped(OptimalDrift):
        """A drift that falls short."""

        name, version = "damped", 3
        keys = {"damping": Key(number(0, 1), "the share of the drift", 0.5)}  # noqa: RUF012

    monkeypatch.setitem(PROPOSALS, "damped", Damped)
    chain = loaded({"m": {"importance": "damped", "damping": 0}}).methods["m"]
    assert (chain.version, chain.settings_of("importance")) == (3, {"damping": 0})
    assert "A drift that falls short." in describe_steps() and "damping" in describe_steps()
    with pytest.raises(WorkflowError, match="at most 1"):
        loaded({"m": {"importance": "damped", "damping": 2}})


def test_a_bare_function_is_a_construction(monkeypatch):
    monkeypatch.setitem(CONSTRUCTIONS, "kept", lambda integrand, proposal: proposal)
    chain = loaded({"m": {"construction": "kept"}}).methods["m"]
    assert chain.step("construction").fit(None, "its basis", chain) == "its basis"
