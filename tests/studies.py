"""Small workflows, and comparing the stores that they make."""

import json

import xarray as xr

import sweep
from tests.cases import ASIAN, HESTON

SMALL = {
    "n": "2^5..2^9",
    "repetitions": 12,
    "methods": ["mc", "cqmc_is", "best"],
    "model": {"asian": ASIAN | {"K": [90, 110], "d": [2, 4]}, "heston": HESTON},
}
# Long enough to be disturbed on the way.
LONG = SMALL | {"n": "2^7..2^15", "repetitions": 400, "reference": {"n": 2**15}}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


def write(path, study):
    path.write_text("\n".join(f"{key} = {toml(value)}" for key, value in study.items()))
    return path


def results(store):
    """All but the times, with the labels sorted."""
    dataset = sweep.open_results(store).drop_vars(["seconds", "setup_seconds"])
    return dataset.load().sortby(["model", "method_name"])


def assert_same_results(first, second):
    xr.testing.assert_equal(results(first), results(second))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def python_model(folder, body, **keys):
    """A model whose integrand is `def f(z, K): BODY`."""
    path = folder / f"integrand_{len(list(folder.glob('*.py')))}.py"
    path.write_text(f"import os, time\nimport numpy as np\n\n\ndef f(z, K):\n    {body}\n")
    return {"type": "python", "function": f"{path}:f", "d": 2, "K": 0, "exact": 0} | keys
