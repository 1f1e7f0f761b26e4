"""Imports flow as the manual's diagram shows, and the public surface stays as promised."""

import ast
import re

import pytest

import sweep
from sweep.user_code.digest import imported_names
from tests.cases import ROOT

DIAGRAM = (ROOT / "docs/architecture.md").read_text()
ROWS = [row.split() for row in re.findall(r"^│([a-z_ ]+)│", DIAGRAM, re.M)]
LAYERS = {name: height for height, row in enumerate(reversed(ROWS)) for name in row}
KEPT_TO = {
    "dask": {"cluster", "runner", "cli"},
    "distributed": {"cluster", "runner", "integration"},
    "numba": {"kernels"},
    "xarray": {"store", "figures", "runner"},
    "matplotlib": {"figures"},
}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_flow_one_way(layer):
    sources = ROOT.glob(f"sweep/{layer}/**/*.py")
    names = {name for path in sources for name in imported_names(ast.parse(path.read_text()))}
    ours = {name.split(".")[1] for name in names if name.startswith("sweep.")}
    assert not {name for name in ours - {layer} if LAYERS.get(name, -1) >= LAYERS[layer]}
    assert all(layer in KEPT_TO.get(name.split(".")[0], {layer}) for name in names)


def test_benchmarks_may_import_tests_but_not_the_reverse():
    importing = re.compile(r"^\s*(from|import) benchmarks\b", re.M)
    assert not [path for path in ROOT.glob("tests/**/*.py") if importing.search(path.read_text())]


def test_every_package_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("sweep/*/__init__.py")} == set(LAYERS)


def test_the_public_names():
    names = [
        "IncompleteSweep",
        "Integrand",
        "WorkflowError",
        "integrate",
        "open_results",
        "plot",
        "price",
        "run",
    ]
    assert sweep.__all__ == names and all(callable(getattr(sweep, name)) for name in names)
