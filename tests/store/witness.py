"""Writing the witnesses: stores that every later release must open whole, and extend.

    python -m tests.store.witness           # format-N.zip and format-N-function.zip, for today's N
    python -m tests.store.witness COMMIT    # format-N-function.zip, by that earlier release

Write today's again as the last step before a release that brings a new format. Once a release has
written a format, its archives are evidence, and are never made again.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import xarray as xr

from sweep.cli.main import main
from sweep.store.manifest import FORMAT_VERSION
from tests import releases
from tests.cases import ASIAN, BASKET, HESTON, ROOT
from tests.studies import TINY, python_model, run_here, tiny, unzipped, write

_CURVE = {"until": [0.5, 1], "values": [0.3, 0.2]}
_BARRIER = ASIAN | {"d": 2, "lower": 80, "average": "last", "sigma": _CURVE}
# `asian` at a strike of 90 has version 1 of `best`, from format 1; the others have the newest.
BEST = TINY | {
    "methods": ["best"],
    "reference": {"n": 256, "repetitions": 4},
    "model": {
        "asian": ASIAN | {"K": [90, 100], "d": 2},
        "barrier": _BARRIER,
        "basket": BASKET,
        "heston": HESTON | {"K": 55},
    },
}


# A user's files. They are in the archive, beside the store and its workflow.
FILES = {
    "constants.py": "SCALE = 2.0\n",
    "model.py": """\
import numpy as np

from constants import SCALE


def wave(z, K):
    return SCALE * np.cos(z.sum(axis=1) / 2) + K


def log_likelihood(z):
    return -((z - 0.5) ** 2).sum(axis=1)


def strata(n, dim, rng):
    return (rng.random((n, dim)).argsort(axis=0) + rng.random((n, dim))) / n
""",
}
_WAVE = {"type": "python", "function": "model.py:wave", "d": 2, "K": [0, 1]}


def function_study(version):
    """Likelihoods and a user's own steps came with format 2."""
    study = TINY | {"reference": {"n": 256, "repetitions": 4}, "model": {"wave": _WAVE}}
    if version == 1:
        return study | {"methods": ["qmc", "best"]}
    evidence = {"type": "python", "log_likelihood": "model.py:log_likelihood", "d": 2}
    return study | {
        "methods": ["qmc", "best", "own"],
        "method": {"own": {"points": "model.py:strata"}},
        "model": {"wave": _WAVE, "evidence": evidence},
    }


def with_functions(folder, version, env=None):
    """A store of a user's functions, made by the command line of the release that `env` imports."""
    for name, text in FILES.items():
        (folder / name).write_text(text)
    write(folder / "study.toml", function_study(version))
    run = ["run", "study.toml", "--workers=1", f"--store=format-{version}-function.zarr"]
    subprocess.run([sys.executable, "-B", "-m", "sweep", *run], cwd=folder, env=env, check=True)
    shutil.rmtree(folder / "__pycache__", ignore_errors=True)


def with_a_history(folder):
    """A store that has been interrupted, pruned, merged with format 1, grown and added to."""
    store = folder / f"format-{FORMAT_VERSION}.zarr"
    own = {"methods": "own", "method": {"own": {"points": "halton", "rate": -0.9}}}
    run_here(tiny(model={"heston": HESTON}, **own), store, share=0.5)
    run_here(tiny(), store)
    assert main(["prune", str(store), str(write(folder / "tiny.toml", tiny()))]) == 0
    assert main(["merge", str(unzipped("format-1", folder)), "--store", str(store)]) == 0
    run_here(BEST, store)
    run_here(tiny(model={"python": python_model(folder, "return z[:, 0] * z[:, 1]")}), store)
    ds = xr.open_zarr(store).load()
    ds[["slope"]].assign(mine=2 * ds.K).to_zarr(store, mode="a")  # `slope` loses its seal
    return store


def write_witnesses(commit=None):
    version = releases.FORMATS[commit] if commit else FORMAT_VERSION
    archive = str(ROOT / f"tests/store/format-{version}")
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as folder:
        env = releases.unpack(commit, Path(scratch)) if commit else None
        assert env or not commit, f"this clone lacks {commit}"
        with_functions(Path(folder), version, env)
        shutil.make_archive(f"{archive}-function", "zip", folder)
        if not commit:
            shutil.make_archive(archive, "zip", scratch, with_a_history(Path(scratch)).name)


if __name__ == "__main__":
    write_witnesses(*sys.argv[1:])
