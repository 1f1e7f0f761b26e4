"""Work that waits to be done, and is cut into tasks of about the length asked for.

A queue knows nothing of where its tasks run. Whoever runs them calls `take` while it is `waiting`,
and hands each result to `settle`, until it is `finished`.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.preparation import prepare
from sweep.plan.simulation import Outcome, simulate
from sweep.workflow.study import Cell


@dataclass(frozen=True, eq=False)
class Task:
    """A call to make on a worker.

    The result of a `shared` task is passed before the arguments. That task runs once for all that
    name it, and its result stays on the workers. `stage` is what the dashboard shows, and `what`
    says in words what the task is for.
    """

    stage: str
    what: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    shared: "Task | None" = None


class Withdrawn(Exception):
    """The result of a task that was called back, through no fault of its own."""


class Queue(ABC):
    """Its work is measured in a unit of `effort` that is the same for all queues of its class.

    Attributes
    ----------
    label, type : its model's
    effort, effort_left : of all its work, and of that which is waiting or running
    pace : seconds for a unit of effort, once a task has been timed
    running : how many of its tasks are out
    """

    FIRST_PACE: ClassVar[float]  # a guess, until some queue of this class has a pace

    def __init__(self, label: str, type: str, effort: float, effort_left: float) -> None:
        self.label, self.type, self.effort, self.effort_left = label, type, effort, effort_left
        self.pace: float | None = None
        self.running = 0

    @property
    @abstractmethod
    def waiting(self) -> bool:
        """Whether it has a task to give now."""

    @property
    def finished(self) -> bool:
        return not self.waiting and not self.running

    @property
    def is_slow(self) -> bool:
        """Whether a task may take much longer than asked, so that none should wait behind one."""
        return False

    @property
    def least_seconds(self) -> float:
        """For a slow queue, about how long its shortest task takes, if that is known."""
        return math.inf

    @abstractmethod
    def take(self, seconds: float, budget: float) -> Task:
        """A task of about `seconds`. It returns early if it finds that it has taken `budget`."""

    @abstractmethod
    def settle(self, task: Task, result: Any) -> None:
        """Take in a task's result, which is an exception if the task was lost."""

    def close(self) -> None:  # noqa: B027
        """Let go of whatever it holds, now that it is finished."""


class BatchQueue(Queue):
    """A bundle's whole repetitions. A task that is lost takes the rest of the bundle with it."""

    FIRST_PACE = 2e-8

    def __init__(self, bundle: Bundle) -> None:
        effort = bundle.total_effort
        super().__init__(bundle.label, bundle.model.type, effort, effort)
        self.bundle, self._batches = bundle, deque(bundle.batches)
        arguments = (replace(bundle, batches=()),)
        self._prepare = Task("prepare", f"the preparation of {bundle.label}", prepare, arguments)

    @property
    def waiting(self) -> bool:
        return bool(self._batches)

    @property
    def is_slow(self) -> bool:
        """A user's function, under their own `estimator`, may take any time."""
        return self.bundle.is_users and (self.pace or 1.0) > 100 * self.FIRST_PACE

    def take(self, seconds: float, budget: float) -> Task:
        """As many repetitions as fit in `seconds`, and at least one."""
        whole = self._batches.popleft()
        each = (self.pace or self.FIRST_PACE) * self.bundle.effort(whole) / len(whole.repetitions)
        count = 1 if self.pace is None and self.is_slow else max(1, int(seconds / each))
        if count < len(whole.repetitions):
            self._batches.appendleft(replace(whole, repetitions=whole.repetitions[count:]))
        self.running += 1
        batch = replace(whole, repetitions=whole.repetitions[:count])
        stage = "reference" if batch.is_reference else "simulate"
        what = f"one repetition of {batch.cells[0]}"
        return Task(stage, what, simulate, (batch, budget), self._prepare)

    def settle(self, task: Task, result: Any) -> None:
        """Put back what there was no time for, and drop the cells that need or allow no more."""
        batch: Batch = task.arguments[0]
        self.running -= 1
        self.effort_left -= self.bundle.effort(batch)
        if not isinstance(result, Outcome):
            return self._drop(set(self.bundle.chains))
        done = replace(batch, repetitions=batch.repetitions[: result.repetitions])
        rest = replace(batch, repetitions=batch.repetitions[result.repetitions :])
        if len(rest.repetitions):
            self._batches.appendleft(rest)
            self.effort_left += self.bundle.effort(rest)
        if over := result.faults.keys() | result.closed_forms.keys():
            self._drop(over)
        else:
            self.pace = max(result.busy_seconds, 1e-6) / self.bundle.effort(done)

    def _drop(self, cells: set[Cell]) -> None:
        batches, effort = self._batches, self.bundle.effort
        kept = (replace(b, cells=tuple(c for c in b.cells if c not in cells)) for b in batches)
        self._batches = deque(batch for batch in kept if batch.cells)
        self.effort_left += sum(map(effort, self._batches)) - sum(map(effort, batches))


class Work:
    """How many seconds of one worker some queues need, by the paces that have been measured.

    A queue that has no pace yet is taken to go at the mean pace of its class. Only the open queues
    are looked at, so an answer costs the same however many there are in all.
    """

    def __init__(self, queues: Iterable[Queue]) -> None:
        self._open: set[Queue] = set()
        self.is_timed = False  # whether an answer has yet rested on a measured pace
        # By class: the effort left and in all of the unopened, and the closed ones' seconds and
        # effort.
        self._unopened: dict[type[Queue], Array] = defaultdict(lambda: np.zeros(2))
        self._closed: dict[type[Queue], Array] = defaultdict(lambda: np.zeros(2))
        for queue in queues:
            self._unopened[type(queue)] += queue.effort_left, queue.effort

    def open(self, queue: Queue) -> None:
        self._open.add(queue)
        self._unopened[type(queue)] -= queue.effort_left, queue.effort

    def close(self, queue: Queue) -> None:
        self._open.remove(queue)
        if queue.pace:
            self._closed[type(queue)] += queue.pace * queue.effort, queue.effort

    def seconds(self) -> tuple[float, float]:
        """Those that are left, and those of the whole work, with what earlier runs did of it."""
        totals = np.zeros(2)
        for kind, unopened in self._unopened.items():
            (closed, effort), untimed, timed = self._closed[kind], unopened.copy(), np.zeros(2)
            for queue in (queue for queue in self._open if type(queue) is kind):
                if queue.pace is None:
                    untimed += queue.effort_left, queue.effort
                else:
                    timed += queue.pace * queue.effort_left, queue.pace * queue.effort
                    effort += queue.effort
            pace = (closed + timed[1]) / effort if effort else kind.FIRST_PACE
            self.is_timed |= bool(effort)
            totals += timed + pace * untimed + [0.0, closed]
        return max(float(totals[0]), 0.0), float(totals[1])
