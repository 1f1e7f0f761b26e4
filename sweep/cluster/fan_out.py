"""The driver's side of the tasks: a bounded window of futures over a few queues at a time."""

import asyncio
import contextlib
import itertools
import re
import secrets
import time
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future as Fetch
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Self

from distributed import Client, Future

from sweep.cluster.fingerprint import FINGERPRINT
from sweep.cluster.tasks import checked
from sweep.plan.queues import Queue, Task, Withdrawn, Work

# A task lasts a second, or with many workers, long enough to keep the driver under this rate.
# benchmarks/throughput.py measures what it sustains.
TASKS_PER_SECOND = 50
_SHORTEST_SECONDS = 0.1
_FEWEST_OPEN_QUEUES = 8
_LONGEST_WAIT_SECONDS = 3.0  # a point, beyond which the round trip between two tasks is no loss
_SLOW_TASK_SECONDS = 2.5  # which keeps what a killed worker loses under five seconds
_STRANDED_SECONDS = 2.0  # between looks for tasks whose worker has left
_MOST_NAMES = 40  # the dashboard draws a bar for each name


class Result(NamedTuple):
    """A task that has ended, and that its queue has settled. A lost one's value is an exception."""

    queue: Queue
    task: Task
    value: Any


class Running(NamedTuple):
    queue: Queue
    task: Task
    fetch: Fetch[None]
    worker: str | None  # the one that it was meant for, if it is slow


class FanOut:
    """Call `step` until `finished`. With `workers`, tasks go only to those addresses."""

    def __init__(
        self, client: Client, queues: Sequence[Queue], workers: frozenset[str] | None = None
    ) -> None:
        self.client, self.workers = client, workers
        self.running: dict[Future, Running] = {}
        self._unopened = deque(queues)
        self._open: deque[Queue] = deque()  # they take turns, so that their curves form together
        self._shared: dict[Queue, dict[Task, Future]] = defaultdict(dict)
        self._arrived: SimpleQueue[tuple[Future, Any]] = SimpleQueue()
        self._by_type = len({_stem(queue.label) for queue in queues}) > _MOST_NAMES
        self._keys = (f"0{token}{i}" for token in [secrets.token_hex(6)] for i in itertools.count())
        self.work, self._next_look = Work(queues), 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for future in list(self.running):
            self._withdraw(future)
        for futures in self._shared.values():
            for future in futures.values():
                future.release()

    @property
    def finished(self) -> bool:
        return not self._unopened and not self._open

    def step(
        self, threads: Mapping[str, int], timeout: float, singly: bool = False
    ) -> list[Result]:
        """The results of the tasks that have ended, after giving the workers new ones.

        `threads` has the number of threads of each worker, by its address.
        """
        self._withdraw_stranded(threads)
        self._fill(threads, singly)
        results: list[Result] = []
        with contextlib.suppress(Empty):
            while True:
                future, value = self._arrived.get(block=not results, timeout=timeout)
                if future in self.running:  # and has not been withdrawn
                    results.append(self._settle(future, value))
        if results:  # at once, as the caller may now be busy with the store
            self._fill(threads, singly)
        return results

    def _withdraw(self, future: Future) -> None:
        running = self.running.pop(future)
        running.fetch.cancel()
        future.release()
        running.queue.settle(running.task, Withdrawn())

    def _withdraw_stranded(self, threads: Mapping[str, int]) -> None:
        """Take back each task that was meant for a worker that has left, and that no other has.

        Dask moves such a task only if another worker is there at that moment. It never gives it to
        one that joins later, as the next batch job's does.
        """
        left = [f for f, own in self.running.items() if own.worker and own.worker not in threads]
        if not left or time.monotonic() < self._next_look or self.client.status != "running":
            return
        self._next_look = time.monotonic() + _STRANDED_SECONDS
        try:
            held = set[Any]().union(*self.client.processing().values())
        except OSError:  # the scheduler is lost, which the watchdog will report
            return
        for future in left:
            if future.key not in held and not future.done():
                self._withdraw(future)

    def _fill(self, by_worker: Mapping[str, int], singly: bool) -> None:
        """Give each thread a task, and have the next one ready so that it never waits for us.

        A task that waits behind a slow one may leave another worker idle, perhaps for hours. So
        slow tasks are each sent to a worker of our choice, and wait only if that does no harm.
        """
        threads = max(sum(by_worker.values()), 1)
        if len(self.running) >= (1 if singly else 2 * threads + 2):
            return
        # Tasks shrink towards the end, so that the workers finish together.
        longest, left = max(1.0, threads / TASKS_PER_SECOND), self.work.seconds()[0]
        taken = Counter(running.worker for running in self.running.values())
        while len(self.running) < (1 if singly else self._window(threads, left)):
            if (queue := self._next_queue(1 if singly else _FEWEST_OPEN_QUEUES)) is None:
                return
            # A task of slow points is cut to a power of two of them, so it is given more room.
            most = max(longest, _SLOW_TASK_SECONDS) if queue.is_slow else longest
            seconds = min(max(left / (4 * threads), _SHORTEST_SECONDS * longest), most)
            task, worker = queue.take(seconds, budget=most + longest / 2), None
            if queue.is_slow and by_worker and self.workers is None:
                worker = min(by_worker, key=lambda address: taken[address] / by_worker[address])
                taken[worker] += 1
            future, loop = self._submit(queue, task, worker), self.client.loop.asyncio_loop
            fetch = asyncio.run_coroutine_threadsafe(self._fetch(future), loop)
            self.running[future] = Running(queue, task, fetch, worker)

    def _window(self, threads: int, seconds_left: float) -> int:
        """How many tasks may be out. Slow ones wait only if short beside what is left."""
        paces = [queue.least_seconds for queue in self._open if queue.is_slow]
        if not paces:
            return 2 * threads + 2
        may_wait = max(paces) < min(_LONGEST_WAIT_SECONDS, seconds_left / (3 * threads))
        return 2 * threads if may_wait else threads

    def _next_queue(self, fewest: int) -> Queue | None:
        """The next open queue that has a task to give. More are opened only as they are needed."""
        while self._unopened and len(self._open) < fewest:
            self._open_another()
        for _ in range(len(self._open)):
            self._open.rotate(-1)
            if self._open[-1].waiting:
                return self._open[-1]
        while self._unopened:
            if (queue := self._open_another()).waiting:
                return queue
        return None

    def _open_another(self) -> Queue:
        self._open.append(queue := self._unopened.popleft())
        self.work.open(queue)
        return queue

    def _submit(self, queue: Queue, task: Task, worker: str | None = None) -> Future:
        """A task that is meant for a `worker` runs elsewhere if that one leaves or is busy."""
        allowed = None if self.workers is None else list(self.workers)
        arguments = task.arguments
        if task.shared:
            if task.shared not in self._shared[queue]:
                self._shared[queue][task.shared] = self._submit(queue, task.shared)
            arguments = self._shared[queue][task.shared], *arguments
        key = f"{task.stage}_{queue.type if self._by_type else _stem(queue.label)}"
        return self.client.submit(
            *(checked, FINGERPRINT, task.function, *arguments),
            key=f"{key}-{next(self._keys)}",
            workers=[worker] if worker else allowed,
            allow_other_workers=worker is not None,
        )

    async def _fetch(self, future: Future) -> None:
        try:
            result = await future
        except BaseException as error:  # Dask's cancellations are not Exceptions
            result = error.with_traceback(None)
        self._arrived.put((future, result))

    def _settle(self, future: Future, value: Any) -> Result:
        queue, task, *_ = self.running.pop(future)
        future.release()
        queue.settle(task, value)
        if queue.finished:
            for shared in self._shared.pop(queue, {}).values():
                shared.release()
            self._open.remove(queue)
            self.work.close(queue)
            queue.close()
        return Result(queue, task, value)


def _stem(label: str) -> str:
    """A model's label without its `vary` values, as one word: Dask cuts names at a dash."""
    return re.sub(r"\W+", "_", label.partition("[")[0])[:40]
