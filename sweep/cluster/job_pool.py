"""Keeping a number of jobs in the queue, by replacing those that end or whose workers pause.

dask-jobqueue's own scaling does not notice a job that has gone, and reports a refused submission
only in a log.
"""

import itertools
import time
from collections.abc import Collection, Set
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Scheduler

from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.terminal import counted, say
from sweep.cluster.batch.system import CommandFailed, JobId
from sweep.cluster.cluster_file import ClusterFile
from sweep.cluster.job_script import log_directory, make_job

_RESTART_SECONDS = 10  # a job's own supervisor may bring a dead worker back in this time
_QUEUE_SECONDS = 10
_RETRY_SECONDS = 30
_FAILED_STARTS_PER_JOB = 3
_SUBMISSIONS_AT_ONCE = 20


@dataclass
class _Submitted:
    job: Any
    id: JobId
    last_seen: float | None = None  # when it last had a worker


class JobPool:
    def __init__(self, file: ClusterFile, scheduler: Scheduler, keys: Path) -> None:
        self.file, self.scheduler, self.keys = file, scheduler, keys
        self._jobs: dict[str, _Submitted] = {}
        self._names = (f"sweep-{i}" for i in itertools.count())
        self._failed_starts, self._any_submitted = 0, False
        self._next_submission, self._next_look = 0.0, time.monotonic() + _QUEUE_SECONDS

    def maintain(self, paused: Set[str] = frozenset()) -> None:
        """Replace the jobs that have ended, and those of the workers at the `paused` addresses."""
        now, ended = time.monotonic(), {}
        for address, worker in list(self.scheduler.workers.items()):
            if (name := "-".join(str(worker.name).split("-")[:2])) in self._jobs:
                self._jobs[name].last_seen, self._failed_starts = now, 0
                if address in paused:
                    ended[name] = "is short of memory"
        silent = [
            n for n, job in self._jobs.items() if now - (job.last_seen or now) > _RESTART_SECONDS
        ]
        ended |= dict.fromkeys([*silent, *self._never_started()], "has ended")
        for name, what in ended.items():
            say(f"Job {self._jobs[name].id} {what}; another takes its place.")
        self._cancel([self._jobs.pop(name) for name in ended])
        if self._failed_starts >= _FAILED_STARTS_PER_JOB * self.file.jobs:
            logs = log_directory(self.file) or "their output files"
            raise IncompleteSweep(
                f"{counted(self._failed_starts, 'job')} ended before any worker joined; see "
                f"{logs}. Check job_script_prologue, python and interface, and run the same "
                "command again."
            )
        for _ in range(min(self.file.jobs - len(self._jobs), _SUBMISSIONS_AT_ONCE)):
            if time.monotonic() >= self._next_submission:
                self._submit()

    def cancel_all(self) -> None:
        """Cancel every job, and wait a little for the queue to drop them."""
        self._cancel(self._jobs.values())
        deadline = time.monotonic() + _QUEUE_SECONDS
        while self._jobs and self._queued(self._jobs.values()) and time.monotonic() < deadline:
            time.sleep(0.5)

    def _never_started(self) -> list[str]:
        """The names of the jobs that have left the queue with no worker having joined."""
        unseen = {name: job for name, job in self._jobs.items() if job.last_seen is None}
        if not unseen or time.monotonic() < self._next_look:
            return []
        self._next_look, queued = time.monotonic() + _QUEUE_SECONDS, self._queued(unseen.values())
        gone = [name for name, job in unseen.items() if queued is not None and job.id not in queued]
        self._failed_starts += len(gone)
        return gone

    def _submit(self) -> None:
        name, address = next(self._names), self.scheduler.contact_address or self.scheduler.address
        job = make_job(self.file, address, name, self.keys)
        try:
            self._jobs[name] = _Submitted(job, self.file.system.submit(job))
            self._any_submitted = True
        except (CommandFailed, OSError) as reason:
            command = job.submit_command.split()[0]
            if not self._any_submitted:
                raise WorkflowError(
                    f"{self.file.source}: {command} took no job: {reason}\n"
                    "`sweep plan --cluster` shows the job script."
                ) from None
            say(f"{command} refused a job, which will be tried again: {reason}")
            self._next_submission = time.monotonic() + _RETRY_SECONDS

    def _cancel(self, jobs: Collection[_Submitted]) -> None:
        with ThreadPoolExecutor(_SUBMISSIONS_AT_ONCE) as threads:
            list(threads.map(lambda each: self.file.system.cancel(each.job, each.id), jobs))

    def _queued(self, jobs: Collection[_Submitted]) -> set[JobId] | None:
        try:
            return self.file.system.queued([job.id for job in jobs])
        except CommandFailed:
            return None
