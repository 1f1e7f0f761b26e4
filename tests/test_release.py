"""What the last release computed, and what its manual showed, still hold."""

import re
import subprocess
import sys

import pytest
import xarray as xr

import sweep
from benchmarks import release
from tests.cases import OPTIONS
from tests.studies import write

pytestmark = pytest.mark.slow

TERMS = {"payoff": ["call", "digital_put"], "average": ["arithmetic", "geometric"]}
CHAINS = {
    "a": {"points": "sobol_owen", "construction": "bridge", "preintegration": "active"},
    "b": {"points": "lattice", "construction": "pca", "importance": "laplace"},
    "c": {"points": "halton", "preintegration": "first", "importance": "student_t"},
}
STUDY = {
    "n": [128, 512],
    "repetitions": 3,
    "reference": {"n": 512, "repetitions": 2},
    "methods": ["mc", "qmc", "cqmc", "cqmc_is", "best", *CHAINS],
    "method": CHAINS,
    "model": {name: table | {"d": [1, 5], "vary": TERMS} for name, table in OPTIONS.items()},
}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    if (env := release.unpack(folder)) is None:
        pytest.skip(f"needs commit {release.COMMIT} in git")
    return folder, env


@pytest.mark.parametrize("share_points", [True, False])
def test_its_store_extends_with_its_own_numbers(released, run_sweep, tmp_path, share_points):
    """Bit for bit, with `best` and the references, over every model and kind of step."""
    study = STUDY | {"share_points": share_points}
    seed = study | {"model": {"first": OPTIONS["asian"]}}
    for name, workflow in {"whole": study, "begun": seed}.items():
        file = write(tmp_path / f"{name}.toml", workflow)
        command = [sys.executable, "-m", "sweep", "run", file, "--workers=1", f"--store={name}"]
        subprocess.run(command, env=released[1], cwd=tmp_path, check=True, capture_output=True)
    theirs = xr.open_zarr(tmp_path / "whole").load()
    assert theirs.attrs["format_version"] == 1
    ours = sweep.open_results(run_sweep(study, tmp_path / "begun"))
    ours = ours.sel({axis: theirs[axis] for axis in theirs.estimate.dims})
    assert int(theirs.estimate.count()) == 24 * 8 * 2 * 3
    for name in ("estimate", "reference", "chain"):
        xr.testing.assert_equal(*(ds[name].reset_coords(drop=True) for ds in (ours, theirs)))


def test_its_recipe_for_a_model_prices_and_runs(released, tmp_path):
    manual = (released[0] / "docs/architecture.md").read_text()
    (recipe,) = re.findall(r"^```python\n(.*?)^```", manual, re.M | re.S)
    recipe += """
model = dict(type="oscillatory", frequency=0.5, d=4)
study = dict(n=1024, repetitions=16, methods=["qmc", "best"], model={"m": model})
assert abs(sweep.run(study, store="m.zarr", workers=1).estimate.mean() - np.exp(-0.5)) < 0.01
"""
    (tmp_path / "recipe.py").write_text(recipe)
    done = subprocess.run([sys.executable, "recipe.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
