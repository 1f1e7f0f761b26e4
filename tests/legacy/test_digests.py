"""Stores that earlier releases began go on with their users' unchanged code, and with no other."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from tests.cases import ROOT
from tests.releases import FORMATS, unpack

FILES = {
    "pkg/__init__.py": "",
    "pkg/constants.py": "SCALE = 2.0\n",
    "pkg/model.py": """
import functools
from . import constants
def f(z):
    return constants.SCALE * z[:, 0]
g = functools.partial(f)
def points(n, dim, rng):
    return rng.random((n, dim)) ** (constants.SCALE / 2)
""",
    "helper.py": "def g(z):\n    return 3 * z[:, 0]\n",
    "own.py": "import helper\nP = {}\nQ = P\nQ['s'] = 5\nf = lambda z: P['s'] * helper.g(z)\n",
    "plain.py": "import helper\ndef f(z):\n    return helper.g(z)\n",
}
# It runs under all the releases. Streams depend on the digests, as the points are not shared.
PROGRAM = """
import enum, sys
import numpy as np
import helper, sweep

store, format, repetitions = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])

def f(z):
    return helper.g(z) + 1

functions = ["pkg.model:f", "pkg.model:g", "own.py:f", "plain.py:f", "__main__:f"]
study = {"n": 8, "repetitions": repetitions, "share_points": False, "methods": ["mc"]}
models = {}
if format == 2:
    from sweep.integrands.chain import Chain
    from sweep.integrands.integrand import Form, of_normals
    from sweep.problems import MODEL_TYPES
    from sweep.problems.problem import DATES, Problem, Promise
    from sweep.values import Key, number, sorted_set

    class Kind(enum.Enum):
        A = 2

    class Wave(Form):
        def value(self, x):
            return Kind.A.value * np.cos(x.sum(axis=0))

    class Oscillatory(Problem):
        KEYS = {"d": Key(DATES, "d"), "K": Key(sorted_set(number()), "unused", None)}
        def integrand(self, chain):
            return of_normals(Wave(), self.d)
        def exact(self):
            return 1.0
        def candidates(self):
            return [Chain()]
        def promise(self, chain, integrand):
            return Promise(True, "it is smooth")

    def estimator(integrand, n, rng):
        return Kind.A.value * rng.random()

    MODEL_TYPES["oscillatory"] = Oscillatory
    models["registered"] = {"type": "oscillatory", "d": 2}
    functions.append(lambda z: Kind.A.value * z[:, 0])
    study["methods"] += ["points", "estimator"]
    study["method"] = {
        "points": {"points": "pkg.model:points", "construction": "none"},
        "estimator": {"estimator": "__main__:estimator", "construction": "none"},
    }
for i, function in enumerate(functions):
    models[f"m{i}"] = {"type": "python", "function": function, "d": 2, "exact": 0}
study["model"] = models
if __name__ == "__main__":
    if sys.argv[4] == "here":
        from tests.studies import run_here
        from pathlib import Path
        try:
            run_here(study, Path(store))
        except sweep.WorkflowError as error:
            print(error)
    else:
        from distributed import Client
        options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
        with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as c:
            sweep.run(study, store, c)
            sweep.run(study | {"repetitions": 3}, "whole", c)
"""


@pytest.mark.slow
@pytest.mark.parametrize("commit", FORMATS)
def test_it_extends_with_the_same_streams_and_then_notices_every_edit(commit, tmp_path):
    if (old := unpack(commit, tmp_path / "release")) is None:
        pytest.skip("needs the repository's history")
    folder = tmp_path / "study"
    for name, text in (FILES | {"program.py": PROGRAM}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)

    def run(repetitions, how="here", env=os.environ | {"PYTHONPATH": str(ROOT)}):
        command = [sys.executable, "-B", "program.py", "a", str(FORMATS[commit]), repetitions, how]
        env = {name: value for name, value in env.items() if name != "PYTHONSAFEPATH"}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("1", "cluster", old)
    assert run("2") == run("3") == ""
    extended, whole = (xr.open_zarr(folder / name).estimate.load() for name in ("a", "whole"))
    assert extended.notnull().all()
    np.testing.assert_allclose(extended, whole, rtol=1e-9)

    for name, before, after in [("pkg/constants.py", "2", "30"), ("own.py", "5", "6")]:
        (folder / name).write_text(FILES[name].replace(before, after))
    refused = {line.partition(":")[0].strip() for line in run("4").splitlines()[1:-1]}
    steps = {"method.points.points"} if FORMATS[commit] == 2 else set()
    assert refused == {f"model.m{i}.function" for i in range(3)} | steps
