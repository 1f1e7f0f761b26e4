"""Where the work of an integral is done and kept. The plain site is this process, with no store."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from sweep.base.clock import wall_time
from sweep.base.deadline import check_deadline, seconds_left, until
from sweep.base.faults import Fault, RemoteError
from sweep.base.terminal import say
from sweep.plan.journal import Journal
from sweep.plan.queues import Queue, Task, Withdrawn
from sweep.plan.series import ATTEMPTS, KILLED

_TASK_SECONDS = 0.1  # in this process; it is what Ctrl-C may lose


class Site:
    """Runs queues of tasks in this process.

    Attributes
    ----------
    journal : where sums and fits are kept, if they are
    run : the name of the run on a cluster, if the tasks go to one
    """

    run: str | None = None

    def __init__(self, journal: Journal | None = None) -> None:
        self.journal = journal
        self._warned: set[str] = set()

    @property
    def threads(self) -> int:
        """How many tasks it can run at once."""
        return 1

    def work(self, queue: Queue) -> None:
        """Run the queue to its end. Raises OutOfTime between two tasks, so that none is lost."""
        while not queue.finished:
            check_deadline()
            task = queue.take(_TASK_SECONDS, budget=min(2 * _TASK_SECONDS, seconds_left()))
            with until(math.inf):
                result = task.function(*task.arguments)
            queue.settle(task, result)
            self.tend()

    def call(self, label: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result of one call, made where the tasks are."""
        results: list[Any] = []
        self.work(Items(label, [arguments], _call, (function,), lambda _, r: results.append(r)))
        if isinstance(results[0], Fault):
            raise RemoteError(results[0])
        return results[0]

    def tend(self) -> None:
        """Called often, to save what is new and to show the progress."""

    def count(self, evaluations: int) -> None:
        """A user's function has just been evaluated at so many points."""

    def reached(self, interval: str) -> None:
        """The integral under way has come to this interval."""

    def warn_of_slowness(self, table: str, seconds: float) -> None:
        """A function that is not `costly` takes so long a point, and is about to be searched."""
        if table not in self._warned:
            self._warned.add(table)
            say(
                f"Warning: the function of {table} takes about {seconds:.2g} s a point. Some "
                "70,000 evaluations are needed for pilots, to search it and to choose a method, "
                "and at least 4,096 for the estimate. To evaluate only the estimate's own points, "
                "from 64 on, set costly = true in its table."
            )


def _call(calls: Sequence[tuple[Any, ...]], budget: float, function: Any) -> list[Any]:
    return [function(*arguments) for arguments in calls]


class Items(Queue):
    """Things that are worked on one by one, in tasks of as many as the measured time allows.

    A task is `function(items, budget, *arguments)`. It returns a result for each item that it has
    reached within `budget` seconds, and at least one. Each is passed to `receive(item, result)`.
    The items of a lost task are tried again singly, and in the end have a Fault for their result.
    """

    FIRST_PACE = 0.01

    def __init__(
        self,
        label: str,
        items: Sequence[Any],
        function: Callable[..., list[Any]],
        arguments: tuple[Any, ...],
        receive: Callable[[Any, Any], None],
    ) -> None:
        super().__init__(label, label, len(items), len(items))
        self._items, self._function, self._arguments = items, function, arguments
        self._receive = receive
        self._waiting = deque(range(len(items)))
        self._taken: dict[Task, list[int]] = {}
        self._losses: Counter[int] = Counter()
        self._timed = (0.0, 0.0)  # seconds and items, with the older ones fading

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    @property
    def is_slow(self) -> bool:
        return self.pace is None or self.pace > 0.5

    def take(self, seconds: float, budget: float) -> Task:
        waiting = self._waiting
        numbers, room = [waiting.popleft()], seconds / self.pace if self.pace else 1
        while waiting and len(numbers) + 1 <= room and not self._losses[numbers[-1]]:
            if self._losses[waiting[0]]:
                break
            numbers.append(waiting.popleft())
        items = [self._as_sent(self._items[number]) for number in numbers]
        arguments = self._function, items, budget, *self._arguments
        task = Task("integrate", f"a part of {self.label}", _timed, arguments)
        self._taken[task] = numbers
        self.running += 1
        return task

    def _as_sent(self, item: Any) -> Any:
        """The item as it is sent."""
        return item

    def settle(self, task: Task, result: Any) -> None:
        self.running -= 1
        numbers = self._taken.pop(task)
        if isinstance(result, BaseException):
            self._losses.update([] if isinstance(result, Withdrawn) else numbers)
            is_killed = type(result).__name__ == "KilledWorker"
            fault = Fault(KILLED) if is_killed else Fault.of(result)
            results = [fault] if self._losses[numbers[0]] >= ATTEMPTS else []
        else:
            results, seconds = result
            self._timed = 0.8 * self._timed[0] + seconds, 0.8 * self._timed[1] + len(results)
            self.pace = max(self._timed[0], 1e-6) / self._timed[1]
        self._waiting.extendleft(reversed(numbers[len(results) :]))
        self.effort_left -= len(results)
        for number, own in zip(numbers, results, strict=False):
            self._receive(self._items[number], own)

    def drop(self) -> None:
        """Give no more tasks."""
        self._waiting.clear()


def _timed(function: Callable[..., list[Any]], *arguments: Any) -> tuple[list[Any], float]:
    started = wall_time()
    return function(*arguments), wall_time() - started
