"""Rounds of work until every cell is complete or has failed.

Each round is planned afresh from the store, so a retry and a resumed run are the same thing.
"""

import time
from collections import Counter
from collections.abc import Callable

from distributed import KilledWorker

from sweep.analysis.reduce import reduce
from sweep.base.faults import Fault
from sweep.cluster.connection import Connection
from sweep.cluster.fan_out import FanOut, Result
from sweep.cluster.workers import WorkerMonitor
from sweep.plan.bundles import Gap, bundled
from sweep.plan.simulation import Outcome
from sweep.runner.progress import Progress
from sweep.runner.recorder import record, record_failure
from sweep.runner.watchdog import Watchdog
from sweep.store.gaps import gaps, missing_estimates
from sweep.store.writer import Writer
from sweep.workflow.study import Cell, Workflow

_ATTEMPTS = 3
_FLUSH_SECONDS = 0.5
_REDUCE_SECONDS = 30.0
_KILLED = "its worker died each time: the code may crash, or need more memory than a worker has"


class Driver:
    def __init__(
        self,
        store: Writer,
        workflow: Workflow,
        connection: Connection,
        check_interruption: Callable[[], None],
    ) -> None:
        self.store, self.workflow, self.connection = store, workflow, connection
        self.check_interruption = check_interruption
        self.monitor = WorkerMonitor(connection.client, workflow.user_code())
        self.watchdog = Watchdog(connection, self.monitor)
        self.progress = Progress(0, workflow.estimates)
        self.failed_attempts: Counter[Cell] = Counter()
        self.suspects: set[Cell] = set()  # cells of tasks that were lost
        self._flush_at, self._reduce_at = 0.0, time.monotonic() + _REDUCE_SECONDS

    def run(self, backlog: list[Gap]) -> None:
        with self.monitor, self.progress:
            while backlog:
                self.progress.done = self.workflow.estimates - missing_estimates(backlog)
                backlog = [gap for gap in backlog if self.failed_attempts[gap.cell] < _ATTEMPTS]
                if backlog:
                    self._round(backlog)
                    self.store.flush()
                    backlog = gaps(self.store, self.workflow)
                    for cell in self.failed_attempts.keys() - {gap.cell for gap in backlog}:
                        self.store.withdraw_failure(cell)  # a retry has succeeded
            self.progress.show(0.0, 0, last=True)

    def _round(self, backlog: list[Gap]) -> None:
        """Try the first part of the backlog once.

        A worker that dies loses tasks that were not at fault. So the cells of lost tasks go last
        and in tasks of their own, and on their last attempt one at a time.
        """
        self._await_workers()
        singly, backlog = self._next_gaps(backlog)
        bundles = bundled(self.workflow, backlog, alone=backlog[0].cell in self.suspects)
        faults: dict[Cell, Fault] = {}
        lost: dict[Cell, Fault] = {}
        advanced: set[Cell] = set()
        allowed, started = self.monitor.workers.allowed, time.monotonic()
        with FanOut(self.connection.client, bundles, allowed) as fan_out:
            while not fan_out.finished:
                workers = self.monitor.workers
                if workers.allowed != allowed or self.monitor.last_stall > started:
                    break  # tasks may be bound to workers that have left, or held by paused ones
                window = 1 if singly else 2 * workers.threads + 2
                for result in fan_out.step(workers.threads, window, timeout=0.1):
                    self._record(result, faults, lost, advanced)
                self._poll()
                self.progress.show(fan_out.effort_left, len(workers.accepted))
        if faults or lost:
            self._await_workers()
        if self.monitor.workers.allowed != allowed:  # a newcomer with other code is to blame
            lost = {}
        self._count_failures(faults, lost, advanced if singly else set())

    def _next_gaps(self, backlog: list[Gap]) -> tuple[bool, list[Gap]]:
        """Whether the gaps to try next must run one task at a time, and those gaps."""

        def rank(gap: Gap) -> int:
            is_last_attempt = self.failed_attempts[gap.cell] == _ATTEMPTS - 1
            return 1 + is_last_attempt if gap.cell in self.suspects else 0

        first = min(map(rank, backlog))
        return first == 2, [gap for gap in backlog if rank(gap) == first]

    def _record(
        self,
        result: Result,
        faults: dict[Cell, Fault],
        lost: dict[Cell, Fault],
        advanced: set[Cell],
    ) -> None:
        batch, outcome = result
        if not isinstance(outcome, Outcome):
            fault = Fault(_KILLED) if isinstance(outcome, KilledWorker) else Fault.of(outcome)
            lost |= dict.fromkeys(batch.cells, fault)
            return
        self.watchdog.note_result()
        record(self.store, self.workflow.reference, batch, outcome)
        for cell, fault in outcome.faults.items():
            record_failure(self.store, cell, fault)
            self.progress.note_failure(f"{cell} failed, and will be tried again", fault.error)
        faults |= outcome.faults
        advanced |= outcome.estimates.keys()
        if not batch.is_reference:
            self.progress.done += sum(values.size for values in outcome.estimates.values())

    def _count_failures(
        self, faults: dict[Cell, Fault], lost: dict[Cell, Fault], excused: set[Cell]
    ) -> None:
        """Count the failed attempts. A cell that advances between lost tasks is not given up."""
        self.suspects |= lost.keys()
        for cell, fault in ({c: f for c, f in lost.items() if c not in excused} | faults).items():
            self.failed_attempts[cell] += 1
            if self.failed_attempts[cell] == _ATTEMPTS:
                record_failure(self.store, cell, fault)

    def _await_workers(self) -> None:
        """Wait for a fresh list of workers, not all turned away: Dask would let any take a task."""
        asked = time.monotonic()
        while (workers := self.monitor.workers).time < asked or workers.allowed == frozenset():
            self._poll()
            time.sleep(0.01)

    def _poll(self) -> None:
        self.check_interruption()
        self.watchdog.check()
        if (now := time.monotonic()) >= self._flush_at:
            self.store.flush()
            self._flush_at = now + max(_FLUSH_SECONDS, min(4 * (time.monotonic() - now), 3))
            self.connection.maintain(self.monitor.workers.paused)
        if (now := time.monotonic()) >= self._reduce_at:
            reduce(self.store, final=False)
            self._reduce_at = now + max(_REDUCE_SECONDS, 50 * (time.monotonic() - now))
