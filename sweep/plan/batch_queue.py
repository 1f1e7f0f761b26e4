"""One bundle under way, cut into batches of about the time asked for."""

from collections import deque
from dataclasses import replace

from sweep.plan.bundles import Batch, Bundle
from sweep.plan.simulation import Outcome
from sweep.workflow.study import Cell

FIRST_PACE = 2e-8  # seconds a unit of effort, until a batch has been timed


class BatchQueue:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.waiting = bundle, deque(bundle.batches)
        self.pace, self.running = FIRST_PACE, 0
        self.effort_left = bundle.total_effort  # waiting or running

    def take(self, seconds: float) -> Batch:
        """The next batch: as many repetitions as fit in `seconds`, and at least one."""
        whole = self.waiting.popleft()
        each = self.pace * self.bundle.effort(whole) / len(whole.repetitions)
        count = max(1, int(seconds / each))
        if count < len(whole.repetitions):
            self.waiting.appendleft(replace(whole, repetitions=whole.repetitions[count:]))
        self.running += 1
        return replace(whole, repetitions=whole.repetitions[:count])

    def settle(self, batch: Batch, outcome: Outcome) -> None:
        """Put back what there was no time for, and drop the cells that need or allow no more."""
        self.running -= 1
        self.effort_left -= self.bundle.effort(batch)
        done, rest = (
            replace(batch, repetitions=part)
            for part in (
                batch.repetitions[: outcome.repetitions],
                batch.repetitions[outcome.repetitions :],
            )
        )
        if len(rest.repetitions):
            self.waiting.appendleft(rest)
            self.effort_left += self.bundle.effort(rest)
        if over := outcome.faults.keys() | outcome.closed_forms.keys():
            self.drop(over)
        else:
            self.pace = max(outcome.busy_seconds, 1e-6) / self.bundle.effort(done)

    def abandon(self, batch: Batch) -> None:
        self.running -= 1
        self.effort_left -= self.bundle.effort(batch)
        self.drop(set(self.bundle.chains))

    def drop(self, cells: set[Cell]) -> None:
        self.effort_left -= sum(map(self.bundle.effort, self.waiting))
        kept = (replace(b, cells=tuple(c for c in b.cells if c not in cells)) for b in self.waiting)
        self.waiting = deque(batch for batch in kept if batch.cells)
        self.effort_left += sum(map(self.bundle.effort, self.waiting))
