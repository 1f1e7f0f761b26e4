"""Imports flow as the manual's diagram shows, and the public surface stays as promised."""

import ast
import graphlib
import re
import subprocess
import sys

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


def imports():
    """For each module, those of this package that it imports anywhere, for types too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("sweep/**/*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                parts = {f"{node.module}.{alias.name}" for alias in node.names}
                found[name] |= {part if part in paths else node.module for part in parts}
            elif isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
    return {name: others & paths.keys() - {name} for name, others in found.items()}


def test_the_imports_have_no_cycle():
    graphlib.TopologicalSorter(imports()).prepare()


def test_the_past_has_one_door():
    current = {k: names for k, names in imports().items() if not k.startswith("sweep.legacy")}
    assert not {n for names in current.values() for n in names if n.startswith("sweep.legacy.")}


def test_a_users_function_meets_no_financial_or_old_code():
    script = """
import sys, numpy as np, sweep
model = {"model": {"m": {"type": "python", "d": 2, "function": lambda z: np.cos(z[:, 0])}}}
sweep.integrate(model, 1e-2)
files = set()
sys.setprofile(lambda frame, event, _: files.add(frame.f_code.co_filename))
sweep.integrate(model, 1e-3)
sys.setprofile(None)
print(*files, sep="\\n")
"""
    files = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "sweep/core/repetition.py" in files
    assert not re.findall(r"sweep/(?:finance/|legacy/(?!moved)).*", files)


def test_the_manuals_walks_name_functions_that_exist():
    steps = re.findall(r"^\| `([\w/]+\.py)` \| `(\w+)` \|", DIAGRAM, re.M)
    missing = [s for s in steps if f"def {s[1]}(" not in (ROOT / "sweep" / s[0]).read_text()]
    assert len(steps) > 20 and not missing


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
