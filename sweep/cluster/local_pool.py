"""Keeping a number of workers on this machine, by replacing those that end.

A nanny restarts its worker, but ends if that dies as it starts. Dask's own scaling never replaces
a nanny, and even closes one whose worker is restarting 15 s after an earlier death.
"""

import asyncio
import itertools
from collections.abc import Callable, Set
from typing import Self

from distributed import Client, Nanny, Worker

from sweep.base.errors import IncompleteSweep

_FAILED_STARTS_IN_A_ROW = 3


class LocalPool:
    """Runs `count` workers, each made by `make(name=...)`, on the client's event loop."""

    def __init__(self, client: Client, make: Callable[..., Nanny | Worker], count: int) -> None:
        self.client, self.make, self.count = client, make, count
        self._names, self._closing = itertools.count(), asyncio.Event()

    def __enter__(self) -> Self:
        loop = self.client.loop.asyncio_loop
        self._slots = [
            asyncio.run_coroutine_threadsafe(self._keep_one(), loop) for _ in range(self.count)
        ]
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.loop.add_callback(self._closing.set)
        for slot in self._slots:
            slot.result()

    def maintain(self, paused: Set[str] = frozenset()) -> None:
        """Raise IncompleteSweep if no worker is left, and none will come."""
        if all(slot.done() for slot in self._slots):
            raise IncompleteSweep(
                f"No worker could be started: {self._slots[0].result()}. If memory is short, try "
                "fewer --workers. What was computed is stored; run the same command again to go on."
            )

    async def _keep_one(self) -> BaseException | None:
        """Why workers do not start, or None once the pool has closed."""
        failed_starts = 0
        while not self._closing.is_set():
            try:
                async with self.make(name=next(self._names)) as worker:
                    failed_starts = 0
                    await self._until_either_ends(worker)
            except Exception as error:
                failed_starts += 1
                if failed_starts == _FAILED_STARTS_IN_A_ROW:
                    return error.__cause__ or error
        return None

    async def _until_either_ends(self, worker: Nanny | Worker) -> None:
        ends = [asyncio.create_task(end) for end in (worker.finished(), self._closing.wait())]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        for end in ends:
            end.cancel()
