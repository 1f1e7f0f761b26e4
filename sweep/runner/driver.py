"""Rounds of work until every cell of a study is complete or has failed.

Each round is planned afresh from the store, so a retry and a resumed run are the same thing.
"""

import time
from collections import Counter
from collections.abc import Callable

from distributed import KilledWorker

from sweep.analysis.reduce import reduce
from sweep.base.faults import Fault
from sweep.cluster.connection import Connection
from sweep.plan.bundles import Batch, Gap, bundled
from sweep.plan.queues import BatchQueue, Queue
from sweep.plan.requests import in_series
from sweep.plan.series import ATTEMPTS, KILLED
from sweep.plan.simulation import Outcome
from sweep.runner.crew import Crew
from sweep.runner.progress import Progress
from sweep.runner.recorder import Recorder
from sweep.runner.study_series import StudySeries, series_for
from sweep.store.gaps import gaps, missing_estimates
from sweep.store.writer import Writer
from sweep.workflow.study import Cell, Workflow

_REDUCE_SECONDS = 30.0


class Driver:
    """Fills a store's gaps. A user's function goes in series, and anything else in bundles."""

    def __init__(
        self,
        store: Writer,
        workflow: Workflow,
        connection: Connection,
        progress: Progress,
        check_interruption: Callable[[], None],
    ) -> None:
        self.store, self.workflow, self.progress = store, workflow, progress
        self.recorder = Recorder(store, workflow, progress)
        self.crew = Crew(connection, workflow.user_code(), progress, check_interruption, self._save)
        self.failed_attempts: Counter[Cell] = Counter()
        self.suspects: set[Cell] = set()  # cells of tasks that were lost
        self._reduce_at = time.monotonic() + _REDUCE_SECONDS

    def run(self, backlog: list[Gap]) -> None:
        try:
            with self.crew, self.progress:
                self._run_rounds(backlog)
                self.progress.finish()
        finally:
            self.recorder.flush()

    def _run_rounds(self, backlog: list[Gap]) -> None:
        while backlog:
            self.progress.done = self.workflow.estimates - missing_estimates(backlog)
            backlog = [gap for gap in backlog if self.failed_attempts[gap.cell] < ATTEMPTS]
            if backlog:
                self._round(backlog)
                self.recorder.flush()
                backlog = gaps(self.store, self.workflow)
                for cell in self.failed_attempts.keys() - {gap.cell for gap in backlog}:
                    self.store.withdraw_failure(cell)  # a retry has succeeded

    def _round(self, backlog: list[Gap]) -> None:
        """Try the first part of the backlog once.

        A worker that dies loses tasks that were not at fault. So the cells of lost tasks go last
        and in tasks of their own, and on their last attempt one at a time.
        """
        first_rank = min(map(self._rank, backlog))
        backlog, singly = [gap for gap in backlog if self._rank(gap) == first_rank], first_rank == 2
        cuttable, whole = in_series(self.workflow, backlog)
        series = series_for(self.recorder, cuttable, self.crew.name)
        bundles = bundled(self.workflow, whole, alone=first_rank > 0)
        queues: list[Queue] = [*map(BatchQueue, bundles), *series]
        faults: dict[Cell, Fault] = {}
        lost: dict[Cell, Fault] = {}
        advanced: set[Cell] = set()
        self.crew.await_workers()
        allowed = self.crew.monitor.workers.allowed
        for queue, task, value in self.crew.work(queues, singly):
            if not isinstance(queue, BatchQueue):
                continue  # a series records its own results
            batch: Batch = task.arguments[0]
            if isinstance(value, Outcome):
                self.recorder.take_outcome(batch, value)
                faults |= value.faults
                advanced |= value.estimates.keys()
            else:
                fault = Fault(KILLED) if isinstance(value, KilledWorker) else Fault.of(value)
                lost |= dict.fromkeys(batch.cells, fault)
        if faults or lost:
            self.crew.await_workers()
        if self.crew.monitor.workers.allowed != allowed:  # a newcomer with other code is to blame
            lost = {}
        self.suspects |= lost.keys()
        # A cell that advances between its lost tasks is not given up.
        excused = advanced if singly else set()
        self._count_failures({c: fault for c, fault in lost.items() if c not in excused} | faults)
        self._count_failed_series(series)

    def _rank(self, gap: Gap) -> int:
        """0 for an ordinary gap, 1 if a task of its cell was lost, and 2 on its last attempt."""
        if gap.cell not in self.suspects:
            return 0
        return 2 if self.failed_attempts[gap.cell] == ATTEMPTS - 1 else 1

    def _count_failures(self, faults: dict[Cell, Fault]) -> None:
        for cell, fault in faults.items():
            self.failed_attempts[cell] += 1
            if self.failed_attempts[cell] == ATTEMPTS:
                self.recorder.put_failure(cell, fault)

    def _count_failed_series(self, every: list[StudySeries]) -> None:
        """A series has itself retried its points and its lost tasks, so those get no new round."""
        for series in every:
            cells = [gap.cell for gap in series.gaps]
            if series.has_failed_points or series.fault == Fault(KILLED):
                if series.finished:
                    self.failed_attempts.update(dict.fromkeys(cells, ATTEMPTS))
            elif series.fault:
                self._count_failures(dict.fromkeys(cells, series.fault))

    def _save(self) -> None:
        self.recorder.flush()
        if (now := time.monotonic()) >= self._reduce_at:
            reduce(self.store, final=False, workflow=self.recorder.workflow)
            self._reduce_at = now + max(_REDUCE_SECONDS, 50 * (time.monotonic() - now))
