"""A scheduler here, and workers in a batch system's jobs."""

import contextlib
import math
import os
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dask.config
from distributed import Security

from sweep.base.errors import WorkflowError
from sweep.base.terminal import counted, say
from sweep.cluster.cluster_file import ClusterFile
from sweep.cluster.connection import Connection
from sweep.cluster.job_pool import JobPool
from sweep.cluster.job_script import log_directory, walltime_of
from sweep.cluster.scheduler import (
    LOOPBACK,
    dashboard_address,
    dashboard_link,
    own_cluster,
    reserve_files,
)


@contextlib.contextmanager
def on_jobs(file: ClusterFile, dashboard: str | None = None) -> Iterator[Connection]:
    """A connection to a new cluster of the file's jobs, which are cancelled on leaving."""
    reserve_files(file.workers)
    options = {**dask.config.get(f"jobqueue.{file.type}.scheduler-options", {})}
    options |= file.scheduler_options
    address = dashboard_address(dashboard or options.get("dashboard_address"))
    options["dashboard_address"] = address
    if not options.keys() & {"host", "interface"}:
        default = dask.config.get(f"jobqueue.{file.type}.interface", None)
        options["interface"] = file.job_options.get("interface", default)
    security = Security.temporary()
    with _shared_keys(file, security) as keys, own_cluster(security, options) as (cluster, client):
        pool = JobPool(file, cluster.scheduler, keys)
        try:
            pool.maintain()
            say(f"Keeping {counted(file.jobs, f'{file.type} job')} in the queue.")
            if address.startswith(LOOPBACK):
                port, host = cluster.scheduler.http_server.port, socket.getfqdn()
                say(f"To watch from elsewhere: ssh -N -L {port}:{LOOPBACK}:{port} {host}")
            yield Connection(
                client,
                "the jobs may still be waiting in the queue",
                web=cluster.scheduler.http_application,
                dashboard_link=dashboard_link(cluster, address),
                maintain=pool.maintain,
                walltime=walltime_of(file) or math.inf,
            )
        finally:
            pool.cancel_all()


@contextlib.contextmanager
def _shared_keys(file: ClusterFile, security: Security) -> Iterator[Path]:
    """This run's certificate, in a private folder that the jobs can read. Also the logs' folder."""
    default = dask.config.get(f"jobqueue.{file.type}.shared-temp-directory", None) or "."
    parent = Path(os.path.expandvars(file.shared_temp_directory or default)).expanduser().absolute()
    try:
        for folder in filter(None, (parent, log_directory(file))):
            folder.mkdir(parents=True, exist_ok=True)
        keys = tempfile.TemporaryDirectory(prefix=".sweep-tls-", dir=parent)
    except OSError as error:
        raise WorkflowError(
            f"{file.source}: {error}; set shared_temp_directory and log_directory to folders "
            "that you can write to and that the jobs can see"
        ) from None
    with keys:
        Path(keys.name, "certificate.pem").write_text(security.tls_worker_cert)
        Path(keys.name, "key.pem").write_text(security.tls_worker_key)
        yield Path(keys.name)
