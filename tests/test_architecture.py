"""Imports flow one way, and the public surface stays as promised."""

import ast

import pytest

import sweep
from sweep.user_code.digest import imported_names
from tests.cases import ROOT

# Each may import those before it.
LAYERS = [
    *("base", "kernels", "user_code", "points", "integrands", "dynamics", "contracts"),
    *("problems", "methods"),
    *(
        "workflow",
        "plan",
        "cluster",
        "store",
        "analysis",
        "figures",
        "report",
        "live",
        "runner",
        "pricing",
        "cli",
    ),
]
KEPT_TO = {
    "dask": {"cluster", "runner", "cli"},
    "distributed": {"cluster", "runner"},
    "numba": {"kernels"},
    "xarray": {"store", "figures", "runner"},
    "matplotlib": {"figures"},
}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_flow_one_way(layer):
    sources = [*ROOT.glob(f"sweep/{layer}/**/*.py"), *ROOT.glob(f"sweep/{layer}.py")]
    names = {name for path in sources for name in imported_names(ast.parse(path.read_text()))}
    ours = {name.split(".")[1] for name in names if name.startswith("sweep.")}
    assert not ours & set(LAYERS[LAYERS.index(layer) + 1 :])
    assert all(layer in KEPT_TO.get(name.split(".")[0], {layer}) for name in names)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("sweep/*/__init__.py")} <= set(LAYERS)


def test_the_public_names():
    names = [
        "IncompleteSweep",
        "Integrand",
        "WorkflowError",
        "open_results",
        "plot",
        "price",
        "run",
    ]
    assert sweep.__all__ == names and all(callable(getattr(sweep, name)) for name in names)
