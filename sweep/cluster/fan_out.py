"""The driver's side of the tasks: a bounded window of futures over a few bundles at a time."""

import asyncio
import contextlib
import itertools
import re
import secrets
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future as Fetch
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, Self

from distributed import Client, Future

from sweep.cluster.fingerprint import FINGERPRINT
from sweep.cluster.tasks import prepare_task, simulate_task
from sweep.plan.batch_queue import FIRST_PACE, BatchQueue
from sweep.plan.bundles import Batch, Bundle
from sweep.plan.simulation import Outcome

# A batch lasts a second, or with many workers, long enough to keep the driver under this rate.
# benchmarks/throughput.py measures what it sustains.
TASKS_PER_SECOND = 50
_SHORTEST_SECONDS = 0.1
_FEWEST_OPEN_BUNDLES = 8
_MOST_NAMES = 40  # the dashboard draws a bar for each name

Result = tuple[Batch, Outcome | BaseException]


class FanOut:
    """Call `step` until `finished`. A task that is lost takes the rest of its bundle with it."""

    def __init__(
        self, client: Client, bundles: Sequence[Bundle], workers: frozenset[str] | None = None
    ) -> None:
        self.client, self.workers = client, workers
        self._unopened = deque(bundles)
        self._unopened_effort = sum(bundle.total_effort for bundle in bundles)
        self._queues: dict[BatchQueue, Future] = {}
        self._turns: deque[BatchQueue] = deque()
        self._running: dict[Future, tuple[BatchQueue, Batch, Fetch[None]]] = {}
        self._arrived: SimpleQueue[tuple[Future, Any]] = SimpleQueue()
        self._by_type = len({_stem(bundle.label) for bundle in bundles}) > _MOST_NAMES
        self._keys = (f"0{token}{i}" for token in [secrets.token_hex(6)] for i in itertools.count())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for _, _, fetch in self._running.values():
            fetch.cancel()
        for future in [*self._running, *self._queues.values()]:
            future.release()

    @property
    def finished(self) -> bool:
        return not self._unopened and not self._queues

    @property
    def effort_left(self) -> float:
        return self._unopened_effort + sum(queue.effort_left for queue in self._queues)

    def step(self, threads: int, window: int, timeout: float) -> list[Result]:
        """The results of the tasks that have ended, after topping them up to `window`."""
        self._fill(max(threads, 1), window)
        results = []
        with contextlib.suppress(Empty):
            results.append(self._settle(*self._arrived.get(timeout=timeout)))
            while True:
                results.append(self._settle(*self._arrived.get_nowait()))
        return results

    def _fill(self, threads: int, window: int) -> None:
        if len(self._running) >= window:
            return
        # Batches shrink towards the end, so that the workers finish together.
        left = self._unopened_effort * FIRST_PACE
        left += sum(queue.effort_left * queue.pace for queue in self._queues)
        longest = max(1.0, threads / TASKS_PER_SECOND)
        seconds = min(max(left / (4 * threads), _SHORTEST_SECONDS * longest), longest)
        while len(self._running) < window and (
            queue := self._next_queue(min(window, _FEWEST_OPEN_BUNDLES))
        ):
            batch = queue.take(seconds)
            stage = "reference" if batch.is_reference else "simulate"
            arguments = self._queues[queue], batch, 1.5 * longest
            future = self._submit(stage, queue.bundle, simulate_task, *arguments)
            loop = self.client.loop.asyncio_loop
            self._running[future] = (
                queue,
                batch,
                asyncio.run_coroutine_threadsafe(self._fetch(future), loop),
            )

    def _next_queue(self, fewest: int) -> BatchQueue | None:
        """A queue with work waiting. They take turns, so that all their curves form together."""
        if self._unopened and len(self._queues) < fewest:
            return self._open()
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            if self._turns[-1].waiting:
                return self._turns[-1]
        return self._open() if self._unopened else None

    def _open(self) -> BatchQueue:
        queue = BatchQueue(bundle := self._unopened.popleft())
        self._unopened_effort -= queue.effort_left
        self._queues[queue] = self._submit(
            "prepare", bundle, prepare_task, replace(bundle, batches=())
        )
        self._turns.append(queue)
        return queue

    def _submit(self, stage: str, bundle: Bundle, task: Any, *arguments: Any) -> Future:
        name = bundle.model.type if self._by_type else _stem(bundle.label)
        workers = None if self.workers is None else list(self.workers)
        key = f"{stage}_{name}-{next(self._keys)}"
        return self.client.submit(task, FINGERPRINT, *arguments, key=key, workers=workers)

    async def _fetch(self, future: Future) -> None:
        try:
            result = await future
        except BaseException as error:  # Dask's cancellations are not Exceptions
            result = error.with_traceback(None)
        self._arrived.put((future, result))

    def _settle(self, future: Future, result: Outcome | BaseException) -> Result:
        queue, batch, _ = self._running.pop(future)
        future.release()
        if isinstance(result, Outcome):
            queue.settle(batch, result)
        else:
            queue.abandon(batch)
        if not queue.waiting and not queue.running:
            self._queues.pop(queue).release()
            self._turns.remove(queue)
        return batch, result


def _stem(label: str) -> str:
    """A model's label without its `vary` values, as one word: Dask cuts names at a dash."""
    return re.sub(r"\W+", "_", label.partition("[")[0])[:40]
