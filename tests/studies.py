"""Small workflows, and comparing the stores that they make."""

import contextlib
import json
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import xarray as xr

import sweep
from sweep.plan.bundles import bundled
from sweep.plan.preparation import prepare
from sweep.plan.requests import in_series
from sweep.plan.simulation import simulate
from sweep.runner import run as runner
from sweep.runner.progress import Progress
from sweep.runner.recorder import Recorder
from sweep.runner.study_series import series_for
from sweep.workflow.load import load
from tests.cases import ASIAN, BASKET, HESTON, ROOT

SMALL = {
    "n": "2^5..2^9",
    "repetitions": 12,
    "methods": ["mc", "cqmc_is", "best"],
    "model": {"asian": ASIAN | {"K": [90, 110], "d": [2, 4]}, "heston": HESTON},
}
# What format-1-extended.zip holds: release 1 ran this into format-1.zip, which holds SMALL.
EXTENDED = SMALL | {
    "n": "2^4..2^10",
    "repetitions": 13,
    "model": {
        "asian": ASIAN | {"K": [80, 90, 110], "d": [2, 4]},
        "heston": HESTON,
        "basket": BASKET,
    },
}
TINY = {"n": "2^4..2^6", "repetitions": 4, "methods": ["mc", "qmc"]}
TINY |= {"reference": {"method": "cqmc", "n": 256, "repetitions": 4}}
# Long enough to be disturbed on the way.
LONG = SMALL | {"n": "2^7..2^15", "repetitions": 400, "reference": {"n": 2**15}}


def tiny(K=(100, 115), **keys):
    return TINY | {"model": {"asian": ASIAN | {"K": list(K), "d": 2}}} | keys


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
    """A busy machine may have a quick function timed by calls of 4, 16 and 64 points more."""
    one, other = results(first), results(second)
    xr.testing.assert_equal(one.drop_vars("evaluations"), other.drop_vars("evaluations"))
    xr.testing.assert_allclose(one.evaluations, other.evaluations, rtol=0, atol=4 + 16 + 64)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


# True within a worker itself, and not in the process of its own where a function is first timed.
IN_A_WORKER = "('Dask' in __import__('threading').current_thread().name)"


def python_model(folder, body, **keys):
    """A model whose integrand is `def f(z, K): BODY`."""
    path = folder / f"integrand_{len(list(folder.glob('*.py')))}.py"
    path.write_text(f"import os, time\nimport numpy as np\n\n\ndef f(z, K):\n    {body}\n")
    return {"type": "python", "function": f"{path}:f", "d": 2, "K": 0, "exact": 0} | keys


def unzipped(name, folder):
    """A store that a release wrote, from tests/store."""
    shutil.unpack_archive(ROOT / f"tests/store/{name}.zip", folder)
    return folder / f"{name}.zarr"


def rows(cli, store, *words):
    result = cli("query", store, *words, "--format=json")
    assert result.code == 0, result.err
    return json.loads(result.out)


def status(cli, store):
    return json.loads(cli("status", store, "--format=json").out)


def run_here(workflow, store, share=1.0, rng=None):
    """A run in this process. It is interrupted after about that share of each batch of work."""

    def compute(writer, checked, gaps, *more):
        recorder = Recorder(writer, checked, Progress(0, 1))
        groups, whole = in_series(checked, gaps)
        for gap in gaps:
            writer.withdraw_failure(gap.cell)
        for series in series_for(recorder, groups, None):
            # Tasks of a few points each, so that an interruption leaves repetitions unfinished.
            while series.waiting and (
                not series.ready or series.effort_left > (1 - share) * series.effort
            ):
                series.pace = 1.0
                task = series.take(rng.integers(1, 20) if rng else 2**20, budget=np.inf)
                series.settle(task, task.function(*task.arguments))
        for bundle in bundled(checked, whole):
            prepared = prepare(bundle)
            for batch in bundle.batches:
                count = len(batch.repetitions)
                chosen = rng.random(count) < share if rng else np.arange(count) < share * count
                if chosen.any():
                    part = replace(batch, repetitions=batch.repetitions[chosen])
                    recorder.take_outcome(part, simulate(prepared, part))
        recorder.flush()
        if share < 1:
            raise KeyboardInterrupt

    with mock.patch.object(runner, "_compute", compute), contextlib.suppress(KeyboardInterrupt):
        runner.execute(load(workflow), store, launch=None)
    return store


def forget(store, *words):
    """Take the lines with all these words out of the ledger."""
    ledger = store / "_sweep/ledger"
    lines = ledger.read_text().split("\n")
    ledger.write_text("\n".join(x for x in lines if not all(word in x for word in words)))
