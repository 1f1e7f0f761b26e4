"""Tasks a second that the driver and scheduler sustain, with many stand-in workers.

The stand-ins are real Dask workers over TLS, all in one other process, whose tasks return made-up
numbers at once. A task is one repetition of the 12 cells of a bundle of the paper's study. The
driver, the scheduler and the store are the real ones, and share one process and so one core.
"""

import asyncio
import contextlib
import logging
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask.config
import numpy as np
from distributed import Security, Worker

from benchmarks.timing import heading, quietly, row
from sweep.cluster.connection import Connection
from sweep.cluster.fan_out import TASKS_PER_SECOND
from sweep.cluster.scheduler import LOOPBACK, own_cluster
from sweep.plan import queues
from sweep.plan.bundles import Batch
from sweep.plan.preparation import Prepared
from sweep.plan.simulation import Outcome
from sweep.runner.run import execute
from sweep.workflow.load import load

REPETITIONS, BUNDLES = 500, 6


def _made_up(prepared: Prepared, batch: Batch, budget: float) -> Outcome:
    """It claims to be slow, so that the next batch is one repetition too."""
    values = np.random.default_rng().normal(size=(len(batch.n), 1))
    estimates, seconds = (dict.fromkeys(batch.cells, v) for v in (values, np.ones(len(batch.n))))
    records = {cell: prepared.records[cell] for cell in batch.cells}
    return Outcome(1, 1e6, estimates, seconds, records, {}, {}, {})


def _stand_ins(address: str, security: Security, count: int, scratch: str) -> None:
    async def serve() -> None:
        options = {"security": security, "host": LOOPBACK, "local_directory": scratch}
        quiet = {"memory_limit": 0, "dashboard_address": f"{LOOPBACK}:0"}
        workers = [await Worker(address, nthreads=1, **options, **quiet) for _ in range(count)]
        await asyncio.gather(*(worker.finished() for worker in workers))

    logging.disable()
    rarely = ("admin.tick.interval", "admin.system-monitor.interval")
    dask.config.set({f"distributed.{key}": "60s" for key in rarely})
    dask.config.set({"distributed.worker.profile.enabled": False})
    asyncio.run(serve())


def measure(workers: int, folder: str) -> None:
    workflow = load("paper", [f"repetitions={REPETITIONS}", "reference.repetitions=1"])
    security, options = (
        Security.temporary(),
        {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"},
    )
    with own_cluster(security, options) as (cluster, client):
        arguments = cluster.scheduler_address, security, workers, folder
        process = multiprocessing.get_context("spawn").Process(target=_stand_ins, args=arguments)
        process.start()
        try:
            client.wait_for_workers(workers)
            wall, cpu, site = time.perf_counter(), time.process_time(), Connection(client, "")
            with quietly(), mock.patch.object(queues, "simulate", _made_up):
                execute(workflow, Path(folder, "study.zarr"), lambda: contextlib.nullcontext(site))
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        finally:
            process.kill()
    count = REPETITIONS * BUNDLES
    row(f"{workers} workers, with the driver {cpu / wall:.0%} busy", f"{count / wall:.0f} tasks/s")
    measure = "  for each second of the driver's CPU time"
    row(measure, f"{count / cpu:.0f} tasks", f"{TASKS_PER_SECOND}", count / cpu >= TASKS_PER_SECOND)


if __name__ == "__main__":
    heading(__doc__)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for count in (20, 200):
        with tempfile.TemporaryDirectory() as scratch:
            measure(count, scratch)
