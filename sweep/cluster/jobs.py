"""Workers in a batch system's jobs, which are replaced as they end.

dask-jobqueue writes, submits and cancels each job. Its own scaling does not notice a job that has
gone, and reports a refused submission only in a log, so the jobs are kept here.
"""

import asyncio
import contextlib
import itertools
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security, SpecCluster

from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.terminal import counted, say
from sweep.cluster.cluster_file import ClusterFile
from sweep.cluster.job_script import log_directory, make_job
from sweep.cluster.scheduler import LOOPBACK, dashboard_address, own_cluster, url_of
from sweep.cluster.site import Site

_RESTART_SECONDS = 10  # a job's own supervisor may bring a dead worker back in this time
_QUEUE_SECONDS = 10
_RETRY_SECONDS = 30
_BARREN_ROUNDS = 3  # of jobs that end with no worker having joined


@contextlib.contextmanager
def on_jobs(file: ClusterFile, dashboard: str | None = None) -> Iterator[Site]:
    options = {**dask.config.get(f"jobqueue.{file.type}.scheduler-options", {})}
    options |= file.scheduler_options
    address = dashboard_address(dashboard or options.get("dashboard_address"))
    options["dashboard_address"] = address
    if not options.keys() & {"host", "interface"}:
        default = dask.config.get(f"jobqueue.{file.type}.interface", None)
        options["interface"] = file.job_options.get("interface", default)
    security = Security.temporary()
    with _shared_keys(file, security) as keys, own_cluster(security, options) as (cluster, client):
        keeper, url = _Keeper(file, cluster, keys), url_of(cluster, address)
        try:
            keeper.tend()
            say(f"Keeping {counted(file.jobs, f'{file.type} job')} in the queue.")
            if address.startswith(LOOPBACK):
                port, host = url.rpartition(":")[2], socket.getfqdn()
                say(f"To watch from elsewhere: ssh -N -L {port}:{LOOPBACK}:{port} {host}")
            advice = "the jobs may still be waiting in the queue"
            web = cluster.scheduler.http_application
            yield Site(client, advice, web=web, url=url, tend=keeper.tend)
        finally:
            keeper.cancel_all()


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


class _Keeper:
    def __init__(self, file: ClusterFile, cluster: SpecCluster, keys: Path) -> None:
        self.file, self.cluster, self.keys = file, cluster, keys
        self.jobs: dict[str, Any] = {}
        self.seen: dict[str, float] = {}  # when a job last had a worker
        self.names = (f"sweep-{i}" for i in itertools.count())
        self.barren = self.submitted = 0
        self.next_submission, self.next_look = 0.0, time.monotonic() + _QUEUE_SECONDS

    def tend(self) -> None:
        now = time.monotonic()
        for worker in list(self.cluster.scheduler.workers.values()):
            self.seen["-".join(str(worker.name).split("-")[:2])], self.barren = now, 0
        ended = {name for name in self.jobs if now - self.seen.get(name, now) > _RESTART_SECONDS}
        if now > self.next_look and (unseen := self.jobs.keys() - self.seen.keys()):
            self.next_look, queued = now + _QUEUE_SECONDS, self._queued()
            gone = {n for n in unseen if queued is not None and self.jobs[n].job_id not in queued}
            ended, self.barren = ended | gone, self.barren + len(gone)
        for name in ended:
            say(f"Job {self.jobs[name].job_id} has ended; another takes its place.")
            self.cluster.sync(self.jobs.pop(name).close)
        if self.barren >= _BARREN_ROUNDS * self.file.jobs:
            logs = log_directory(self.file) or "their output files"
            raise IncompleteSweep(
                f"{counted(self.barren, 'job')} ended before any worker joined; see {logs}. Check "
                "job_script_prologue, python and interface, and run the same command again."
            )
        for _ in range(min(self.file.jobs - len(self.jobs), 20)):
            if time.monotonic() >= self.next_submission:
                self._submit()

    def _submit(self) -> None:
        scheduler, name = self.cluster.scheduler, next(self.names)
        job = make_job(self.file, scheduler.contact_address or scheduler.address, name, self.keys)
        try:
            self.cluster.sync(job.start)
        except (OSError, RuntimeError, ValueError) as error:
            command = job.submit_command.split()[0]
            reason = str(error).rpartition("stderr:")[2].strip()
            if isinstance(error, FileNotFoundError):
                reason = "there is no such command here; run on the cluster's login node"
            if not self.submitted:
                raise WorkflowError(
                    f"{self.file.source}: {command} took no job: {reason}\n"
                    "`sweep plan --cluster` shows the job script."
                ) from None
            say(f"{command} refused a job, which will be tried again: {reason}")
            self.next_submission = time.monotonic() + _RETRY_SECONDS
        else:
            self.jobs[name], self.submitted = job, self.submitted + 1

    def cancel_all(self) -> None:
        async def cancel() -> None:
            await asyncio.gather(*(job.close() for job in self.jobs.values()))

        self.cluster.sync(cancel)
        ours, deadline = {job.job_id for job in self.jobs.values()}, time.monotonic() + 10
        while ours and ours & (self._queued() or set()) and time.monotonic() < deadline:
            time.sleep(0.5)

    def _queued(self) -> set[str] | None:
        """The user's jobs, if the system can be asked and answers."""
        if self.file.type != "slurm":
            return None
        command = ["squeue", "--noheader", "--format=%i", f"--user={os.getuid()}"]
        try:
            answer = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True)
        except (OSError, subprocess.SubprocessError):
            return None
        return set(answer.stdout.split())
