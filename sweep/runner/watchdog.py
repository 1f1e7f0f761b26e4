"""Saying so, or stopping the run, when no worker can do the work."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep.base.errors import RESUME, IncompleteSweep
from sweep.base.terminal import duration, say
from sweep.cluster.connection import Connection
from sweep.cluster.fan_out import Running
from sweep.cluster.workers import WorkerMonitor, Workers

_FIRST_NOTICE_SECONDS = 10.0
_MOST_WORKERS_NAMED = 10
_PAUSES_PER_WORKER = 3  # with no result between them, before the run gives up
_LIVES_PER_WORKER = 8  # that end at work with no result between them, likewise
_MEMORY = "give each worker more memory; `sweep plan` says how much it needs"


class _Held(NamedTuple):
    """A task on a worker: when the worker joined, and when the task was first and last there."""

    what: str
    address: str
    joined: float
    since: float
    last_seen: float


class Watchdog:
    def __init__(self, connection: Connection, monitor: WorkerMonitor) -> None:
        self.connection, self.monitor = connection, monitor
        self._named: set[str] = set()
        self._paused: frozenset[str] = frozenset()
        self._pauses, self._wasted_lives, self._most_workers = 0, 0, 1
        self._last_seen, self._next_notice = time.monotonic(), _FIRST_NOTICE_SECONDS
        self._joined: dict[str, float] = {}  # when each worker was first seen
        self._held: dict[str, _Held] = {}  # by a task's key
        self._overruns: Counter[str] = Counter()
        self._next_look = 0.0

    def check_walltime(self, running: Mapping[Any, Running]) -> None:
        """Raise IncompleteSweep if a task that cannot be cut outlasts the jobs that run it.

        A task that begins late in a job is simply tried again. It counts against the task only if
        it had nearly the whole life of a worker, and that was over half the walltime. That must
        happen twice, since a job may also be pre-empted. Shorter lives stop the run only if there
        are many in a row, as when starting takes most of the walltime.
        """
        now, walltime = time.monotonic(), self.connection.walltime
        if walltime == math.inf or now < self._next_look:
            return
        self._next_look = now + min(walltime / 40, 30)
        tasks = {future.key: own.task.what for future, own in running.items()}
        processing, before = self.connection.client.processing(), self._held
        self._joined, self._held = {a: self._joined.get(a, now) for a in processing}, {}
        for address, keys in processing.items():
            for key in tasks.keys() & set(keys):
                since = (
                    before[key].since if key in before and before[key].address == address else now
                )
                self._held[key] = _Held(tasks[key], address, self._joined[address], since, now)
        cut_short = [held for held in before.values() if held.address not in processing]
        self._wasted_lives += len({held.address for held in cut_short})
        if self._wasted_lives >= _LIVES_PER_WORKER * self._most_workers:
            raise IncompleteSweep(
                f"The run has stopped, as {self._wasted_lives} workers in a row have ended before "
                f"they finished anything. Their walltime is {duration(walltime)}, which includes "
                f"starting; raise `walltime` in the cluster file, and see the jobs' logs. {RESUME}"
            )
        for held in cut_short:
            life = held.last_seen - held.joined
            if life > walltime / 2 and held.last_seen - held.since > 0.75 * life:
                self._overruns[held.what] += 1
                if self._overruns[held.what] == 2:
                    raise IncompleteSweep(
                        f"The run has stopped, as {held.what} takes longer than a job lasts: its "
                        f"walltime is {duration(walltime)}, and workers retire a little before "
                        "that. Raise `walltime` in the cluster file, or set a `timeout` to let "
                        f"such points fail. {RESUME}"
                    )

    def note_result(self) -> None:
        self._pauses = self._wasted_lives = 0

    def check(self) -> None:
        """Raise IncompleteSweep if waiting longer would not help."""
        workers = self.monitor.workers
        if not self.monitor.connected:
            raise IncompleteSweep(f"The connection to the scheduler is lost. {RESUME}")
        for address, reason in workers.refused.items():
            self._say_once(address, f"is turned away, as it has other code: {reason}")
        self._count_pauses(workers)
        if workers.accepted:
            self._last_seen, self._next_notice = time.monotonic(), _FIRST_NOTICE_SECONDS
        else:
            self._wait(workers)

    def _say_once(self, address: str, text: str) -> None:
        if address not in self._named and len(self._named) < _MOST_WORKERS_NAMED:
            self._named.add(address)
            say(f"Worker {address} {text}")

    def _count_pauses(self, workers: Workers) -> None:
        for address in workers.paused - self._paused:
            self._pauses += 1
            self._say_once(address, "is paused for want of memory, so its work is moved.")
        self._paused = workers.paused
        self._most_workers = max(self._most_workers, len(workers.accepted) + len(workers.paused))
        if self._pauses >= _PAUSES_PER_WORKER * self._most_workers:
            raise IncompleteSweep(f"Workers pause before any task ends: {_MEMORY}. {RESUME}")

    def _wait(self, workers: Workers) -> None:
        waited = time.monotonic() - self._last_seen
        if workers.refused and not workers.paused and waited > _FIRST_NOTICE_SECONDS / 2:
            raise IncompleteSweep(
                f"Every worker has other code: {next(iter(workers.refused.values()))}. Install the "
                "same packages there, start the workers again, and run the same command again."
            )
        advice = f"they are paused; {_MEMORY}" if workers.paused else self.connection.advice
        text = f"There have been no workers for {duration(waited)}: {advice}."
        if waited > self.connection.timeout:
            raise IncompleteSweep(f"{text} {RESUME}")
        if waited > self._next_notice:
            self._next_notice = min(3 * waited, waited + 600)
            say(f"{text} Waiting; Ctrl-C stops, and loses nothing.")
