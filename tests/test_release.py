"""What the earlier releases computed, and what their manuals showed, still hold.

Numbers may differ by rounding: a millionth of their standard deviation, or a few units in the last
place where that is more.
"""

import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.workflow.load import load
from tests import releases
from tests.cases import ASIAN, BASKET, HESTON, OPTIONS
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
    "repetitions": 8,  # with fewer, a standard deviation is now and then tiny by chance
    "reference": {"n": 512, "repetitions": 2},
    "methods": ["mc", "qmc", "cqmc", "cqmc_is", "best", *CHAINS],
    "method": CHAINS,
    "model": {name: table | {"d": [1, 5], "vary": TERMS} for name, table in OPTIONS.items()},
}
FUNCTIONS = """
import numpy as np

def wave(z):
    return np.cos(z @ (1 / np.arange(1, z.shape[1] + 1)))

def ridge(u):
    return np.exp(u @ (1 / np.arange(1, u.shape[1] + 1)))

def log_likelihood(z):
    return -2 * ((z - [1, 0.5, -0.3]) ** 2) @ [1, 0.6, 0.2]
"""
WAVE = {"type": "python", "function": "functions.py:wave", "d": 3}
# The other types of model, and the contracts that came with format 2.
OTHERS = {1: {"wave": WAVE}}
OTHERS[2] = OTHERS[1] | {
    "ridge": WAVE | {"function": "functions.py:ridge", "domain": "cube"},
    "posterior": WAVE | {"log_likelihood": "functions.py:log_likelihood"},
    "barrier": ASIAN | {"average": "last", "lower": 85},
    "lookback": ASIAN | {"average": "max"},
    "floating": ASIAN | {"floating": True, "K": 1},
    "seasoned": ASIAN | {"past_fixings": [95, 103], "vary": {"output": ["delta", "vega"]}},
    "spread": BASKET | {"weights": [1, -0.8], "K": 20},
    "qe": HESTON | {"scheme": "qe"},
}
# The first release's recipe for a model only prices it.
RUN_IT = """
model = dict(type="oscillatory", frequency=0.5, d=4)
study = dict(n=1024, repetitions=16, methods=["qmc", "best"], model={"m": model})
assert abs(sweep.run(study, store="m.zarr", workers=1).estimate.mean() - np.exp(-0.5)) < 0.01
"""
ROUNDING = 5e-14  # what `price` allows for it; a closed form is a difference of larger terms
TOLERANCE = 2e-3
# One process and one cluster compute all that is asked of a release.
IN_THE_RELEASE = f"""
import pathlib, distributed, sweep
with distributed.Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
                        threads_per_worker=1) as client:
    for file in pathlib.Path().glob("*/*.toml"):
        sweep.run(file, store=file.with_suffix(".zarr"), client=client)
sweep.price("prices.toml", {TOLERANCE}, max_seconds=600).to_csv("prices.csv", float_format="%.17g")
"""


@pytest.fixture(scope="module", params=releases.FORMATS)
def release(request, tmp_path_factory):
    commit, folder = request.param, tmp_path_factory.mktemp("release")
    if (env := releases.unpack(commit, folder)) is None:
        pytest.skip(f"needs commit {commit} in git")
    return SimpleNamespace(folder=folder, env=env, format=releases.FORMATS[commit])


@pytest.fixture(scope="module")
def computed(release, tmp_path_factory):
    """A folder with the release's prices, and for each study a whole store and one just begun."""
    folder, others = tmp_path_factory.mktemp("computed"), OTHERS[release.format]
    studies = {
        "options": STUDY,
        "unshared": STUDY | {"share_points": False},
        "others": STUDY | {"methods": ["qmc", "best"], "model": others},
    }
    for name, study in studies.items():
        (folder / name).mkdir()
        write(folder / name / "whole.toml", study)
        write(folder / name / "begun.toml", study | {"model": {"first": ASIAN}})
    for place in (folder, folder / "others"):
        (place / "functions.py").write_text(FUNCTIONS)
    write(folder / "prices.toml", {"model": STUDY["model"] | others})
    python(folder, "-c", IN_THE_RELEASE, env=release.env)
    return folder


def python(folder, *arguments, env=None):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def far_apart(ours, theirs, deviation):
    """Where two numbers differ by more than rounding, or only one of them is there."""
    allowed = np.fmax(1e-6 * deviation, ROUNDING * abs(theirs))
    return (abs(ours - theirs) > allowed) | (np.isnan(ours) != np.isnan(theirs))


def labels_where(mask):
    flags = mask.to_series()
    return flags.index[flags].tolist()


@pytest.mark.parametrize("study", ["options", "unshared", "others"])
def test_its_store_extends_with_its_own_numbers(release, computed, run_sweep, study):
    """With `best` and the references, over every model and kind of step."""
    workflow = computed / study / "whole.toml"
    theirs = xr.open_zarr(workflow.with_suffix(".zarr")).load()
    assert theirs.attrs["format_version"] == release.format
    assert int(theirs.estimate.count()) == load(workflow).estimates
    ours = sweep.open_results(run_sweep(workflow, workflow.with_name("begun.zarr")))
    ours = ours.sel({axis: theirs[axis] for axis in theirs.estimate.dims})
    ours, theirs = ours.reset_coords(drop=True), theirs.reset_coords(drop=True)
    for model, K, d, method in labels_where(ours.chain != theirs.chain):
        # A release named parity and controls even here, where neither can be applied.
        assert model.startswith("heston") and "geometric" in model and method == "best"
        now, then = (ds.chain.loc[model, K, d, method].item() for ds in (ours, theirs))
        assert now in (then.replace("controls+", ""), re.sub(r"\w+_side\+|controls\+", "", then))
    deviation = theirs.estimate.std("rep", ddof=1, skipna=False)
    assert not labels_where(far_apart(ours.estimate, theirs.estimate, deviation))
    assert not labels_where(far_apart(ours.reference, theirs.reference, theirs.reference_se))


def test_its_prices_stand(release, computed):
    """`price` keeps no store, so it always takes the newest estimator.

    Where that is no longer the release's, the two agree only within their intervals: for the first
    release, whose `best` was version 1, and for a contract that is now priced without sampling.
    """
    keys = ["model", "K", "d"]
    theirs = pd.read_csv(computed / "prices.csv", converters={"price": float}).set_index(keys)
    ours = sweep.price(computed / "prices.toml", TOLERANCE, max_seconds=600).set_index(keys)
    ours = ours.loc[theirs.index]
    assert ours.converged.all() and theirs.converged.all()
    halves = [(table.high - table.low) / 2 for table in (ours, theirs)]
    disagree = abs(ours.price - theirs.price) > 2.5 * np.hypot(*halves) + 1e-12 * theirs.price.abs()
    assert not theirs.index[disagree].tolist()
    if release.format > 1:
        is_comparable = (ours.n > 0) | (theirs.n == 0)
        assert is_comparable.mean() > 0.5
        moved = far_apart(ours.price, theirs.price, theirs.se) | (ours.n != theirs.n)
        assert not theirs.index[moved & is_comparable].tolist()


def test_the_recipes_of_its_manual_run(release, tmp_path):
    """Those that import from private modules. A block that opens with a file's name is saved."""
    pages = [release.folder / "docs" / name for name in ("architecture.md", "researchers.md")]
    manual = "".join(page.read_text() for page in pages if page.exists())
    blocks = re.findall(r"^```python\n(.*?)^```", manual, re.M | re.S)
    recipes = [text for text in blocks if re.search(r"^from sweep\.", text, re.M)]
    assert len(recipes) == {1: 1, 2: 5}[release.format]
    for number, text in enumerate(recipes):
        if file := re.match(r"# (\w+\.py)\n", text):
            (tmp_path / file[1]).write_text(text)
            continue
        (tmp_path / f"recipe_{number}.py").write_text(text + (RUN_IT * (release.format == 1)))
        python(tmp_path, f"recipe_{number}.py")
