"""A large table that a function refers to reaches each worker once."""

import pickle

import numpy as np
import psutil
import pytest
from distributed import Client

import sweep
from sweep.plan.bundles import bundled
from sweep.store.gaps import gaps
from sweep.workflow.load import load
from tests.processes import scheduler, worker

MEGABYTES = 20


def study():
    table = np.random.default_rng(0).random(MEGABYTES * 2**17)
    model = {"type": "python", "function": lambda z: 0 * z[:, 0] + table[-1], "d": [*range(1, 9)]}
    keys = {"n": 16, "repetitions": 2, "methods": ["mc"]}
    return keys | {"model": {"m": model | {"exact": table[-1]}}}, table[-1]


def test_no_task_carries_it():
    workflow = load(study()[0])
    assert len(pickle.dumps(bundled(workflow, gaps(None, workflow)))) < 10**5


@pytest.mark.slow
@pytest.mark.skipif(not psutil.LINUX, reason="reads the peak of memory from /proc")
def test_it_reaches_every_worker_and_no_memory_grows_with_the_cells(tmp_path):
    def peak():
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024

    workflow, value = study()
    small = workflow | {"model": {"m": workflow["model"]["m"] | {"function": lambda z: z[:, 0]}}}
    with (
        scheduler(tmp_path) as file,
        worker(file, "worker"),
        Client(scheduler_file=str(file), set_as_default=False) as client,
    ):
        sweep.run(small, tmp_path / "small.zarr", client)
        (before,) = client.run(peak).values()
        results = sweep.run(workflow, tmp_path / "large.zarr", client)
        (after,) = client.run(peak).values()
    np.testing.assert_allclose(results.estimate, value)
    # Five copies: the message, the pickle, the table, and two on the way to the trial's process.
    assert after - before < 6 * MEGABYTES
