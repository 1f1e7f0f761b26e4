"""Workers on this machine."""

import contextlib
import functools
import logging
import multiprocessing
import tempfile
from collections.abc import Iterator

import dask.config
from distributed import Security, Worker

from sweep.base.system import usable_cores
from sweep.cluster.connection import Connection
from sweep.cluster.local_pool import LocalPool, SingleUseNanny
from sweep.cluster.scheduler import (
    LOOPBACK,
    dashboard_address,
    dashboard_link,
    own_cluster,
    reserve_files,
)
from sweep.kernels.compile import announce_compiling

_START_SECONDS = 90


@contextlib.contextmanager
def on_this_machine(
    workers: int | None = None, dashboard: str | None = None
) -> Iterator[Connection]:
    """A connection to a new cluster with one worker process for each usable core, or `workers`.

    A daemonic process, such as one of a `multiprocessing.Pool`, may start none, and gets threads.
    """
    security, address = Security.temporary(), dashboard_address(dashboard)
    count, in_process = workers or usable_cores(), multiprocessing.current_process().daemon
    processes, threads = (1, count) if in_process else (count, 1)
    reserve_files(processes)
    announce_compiling()
    with tempfile.TemporaryDirectory(prefix="rqmc-sweep-", ignore_cleanup_errors=True) as scratch:
        options = {
            "host": LOOPBACK,
            "protocol": "tls://",
            "security": security,
            "nthreads": threads,
            "memory_limit": 0,  # there is nothing to spill, and a paused worker helps no one
            "dashboard": False,
            "dashboard_address": f"{LOOPBACK}:0",
            "local_directory": scratch,
            "silence_logs": logging.CRITICAL + 1,
        }
        scheduler = {"host": LOOPBACK, "dashboard_address": address}
        with own_cluster(security, scheduler) as (cluster, client):
            kind = Worker if in_process else SingleUseNanny
            if not in_process:
                users = dask.config.get("distributed.worker.preload")
                options["preload"] = [*users, "sweep.cluster.preload"]
            make = functools.partial(kind, cluster.scheduler_address, **options)
            with LocalPool(client, make, processes) as pool:
                yield Connection(
                    client,
                    "they may be short of memory; try fewer --workers",
                    _START_SECONDS,
                    cluster.scheduler.http_application,
                    dashboard_link(cluster, address),
                    pool.maintain,
                )
