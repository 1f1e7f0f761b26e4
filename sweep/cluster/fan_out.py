"""The driver's side of the tasks: a bounded window of futures over a few queues at a time."""

import asyncio
import contextlib
import itertools
import re
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Sequence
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
    since: float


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
        self.work = Work(queues)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for future, running in self.running.items():
            running.fetch.cancel()
            future.release()
            running.queue.settle(running.task, Withdrawn())
        for futures in self._shared.values():
            for future in futures.values():
                future.release()

    @property
    def finished(self) -> bool:
        return not self._unopened and not self._open

    def step(self, threads: int, timeout: float, singly: bool = False) -> list[Result]:
        """The results of the tasks that have ended, after giving so many threads new ones."""
        self._fill(max(threads, 1), singly)
        results = []
        with contextlib.suppress(Empty):
            results.append(self._settle(*self._arrived.get(timeout=timeout)))
            while True:
                results.append(self._settle(*self._arrived.get_nowait()))
        if results:  # at once, as the caller may now be busy with the store
            self._fill(max(threads, 1), singly)
        return results

    def _fill(self, threads: int, singly: bool) -> None:
        """Each thread has a task and the next one ready, unless tasks are slow.

        A task that waited behind a slow one would leave another worker idle, perhaps for hours.
        """
        window = 1 if singly else 2 * threads + 2
        if any(queue.is_slow for queue in self._open):
            window = min(window, threads)
        if len(self.running) >= window:
            return
        # Tasks shrink towards the end, so that the workers finish together.
        longest, left = max(1.0, threads / TASKS_PER_SECOND), self.work.seconds()[0]
        seconds = min(max(left / (4 * threads), _SHORTEST_SECONDS * longest), longest)
        while len(self.running) < window:
            if (queue := self._next_queue(1 if singly else _FEWEST_OPEN_QUEUES)) is None:
                return
            task = queue.take(seconds, budget=1.5 * longest)
            future, loop = self._submit(queue, task), self.client.loop.asyncio_loop
            fetch = asyncio.run_coroutine_threadsafe(self._fetch(future), loop)
            self.running[future] = Running(queue, task, fetch, time.monotonic())
            window = min(window, threads) if queue.is_slow else window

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

    def _submit(self, queue: Queue, task: Task) -> Future:
        arguments = task.arguments
        if task.shared:
            if task.shared not in self._shared[queue]:
                self._shared[queue][task.shared] = self._submit(queue, task.shared)
            arguments = self._shared[queue][task.shared], *arguments
        key = f"{task.stage}_{queue.type if self._by_type else _stem(queue.label)}"
        return self.client.submit(
            *(checked, FINGERPRINT, task.function, *arguments),
            key=f"{key}-{next(self._keys)}",
            workers=None if self.workers is None else list(self.workers),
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
