"""Every combination of the four choices is unbiased, or is refused up front."""

import functools
import itertools

import pytest

from sweep import WorkflowError
from sweep.core.chain import Chain
from sweep.methods.constructions import CONSTRUCTIONS
from sweep.methods.proposals import PROPOSALS
from sweep.points import POINT_SETS
from sweep.workflow.load import load
from tests import plain
from tests.cases import OPTIONS, assert_agree, mean_and_se, problem

TABLES = {name: table | {"d": 2} for name, table in OPTIONS.items()}
TABLES["growth"] = {"type": "growth", "A": -0.1, "B": 0.5, "d": 3}


@functools.cache
def truth(name):
    if name == "growth":
        return problem(TABLES[name]).exact(), 0
    values = plain.estimates(TABLES[name], TABLES[name]["K"], 2, "cqmc_is", [2**14], 32)[0]
    return values.mean(), values.std(ddof=1) / 32**0.5


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("importance", PROPOSALS.public)
@pytest.mark.parametrize("preintegration", ["none", "first", "active", "pca"])
def test_unbiased_or_refused(name, importance, preintegration):
    for points, construction in itertools.product(POINT_SETS.public, CONSTRUCTIONS):
        method = {"points": points, "construction": construction}
        method |= {"preintegration": preintegration, "importance": importance}
        study = {"methods": ["mine"], "method": {"mine": method}, "model": {"m": TABLES[name]}}
        if name == "growth" and preintegration != "none":
            with pytest.raises(WorkflowError, match="no kink or jump to preintegrate"):
                load(study)
            continue
        if name == "heston" and preintegration == "pca":
            with pytest.raises(WorkflowError, match="only for lognormal prices"):
                load(study)
            continue
        chain = load(study).methods["mine"]
        assert_agree(mean_and_se(problem(TABLES[name]), chain, 256, 48), truth(name))


@pytest.mark.parametrize("name", TABLES)
def test_unbiased_with_the_point_sets_keys(name):
    nets = [("sobol", 2), ("sobol_owen", 3), ("sobol_shift", 2)]
    keyed = [{"points": points, "interlacing": order} for points, order in nets]
    keyed += [{"points": points, "tent": True} for points in POINT_SETS.public]
    keyed += [{"points": "lattice", "generating_vector": [1, 75, 97, 47, 55, 23]}]
    for keys, importance in itertools.product(keyed, ["none", "odis"]):
        chain = Chain(importance=importance, **keys)
        assert_agree(mean_and_se(problem(TABLES[name]), chain, 256, 48), truth(name))
