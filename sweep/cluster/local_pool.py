"""Keeping a number of workers on this machine, by replacing those that end.

Dask's own scaling never replaces a nanny that has ended, and even closes one whose worker is
restarting 15 s after an earlier death.
"""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Set
from typing import Self

import psutil
from distributed import Client, Nanny, Status, Worker

from sweep.base.errors import RESUME, IncompleteSweep
from sweep.base.terminal import counted, say

_FAILED_STARTS_IN_A_ROW = 3
_WATCH_SECONDS, _CLOSE_SECONDS = 0.25, 0.02


class SingleUseNanny(Nanny):
    """Leaves restarts to the pool. Dask's are not counted, and differ between its versions."""

    async def instantiate(self) -> Status:
        return await super().instantiate() if self.process is None else self.process.status


class LocalPool:
    """Runs `count` workers, each made by `make(name=...)`, on the client's event loop."""

    def __init__(self, client: Client, make: Callable[..., Nanny | Worker], count: int) -> None:
        self.make, self.count, self._loop = make, count, client.loop.asyncio_loop
        self._names, self._closing = itertools.count(), asyncio.Event()
        self._workers: dict[int, Nanny | Worker] = {}  # by slot

    def __enter__(self) -> Self:
        self._slots = [
            asyncio.run_coroutine_threadsafe(self._keep_filled(slot), self._loop)
            for slot in range(self.count)
        ]
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        except KeyboardInterrupt:
            asyncio.run_coroutine_threadsafe(self._close(at_once=True), self._loop).result()
            raise

    def maintain(self, paused: Set[str] = frozenset()) -> None:
        """Say so when a slot is given up, and raise IncompleteSweep when the last one is."""
        for slot in [slot for slot in self._slots if slot.done()]:
            self._slots.remove(slot)
            if not self._slots:
                raise IncompleteSweep(
                    f"No worker could be started: {slot.result()}. If memory is short, try fewer "
                    f"--workers. {RESUME}"
                )
            left = counted(len(self._slots), "worker")
            say(f"A worker could not be started: {slot.result()}. The run goes on with {left}.")

    async def _keep_filled(self, slot: int) -> BaseException | None:
        """Why the slot's workers do not start, or None once the pool has closed."""
        failed_starts = 0
        while not self._closing.is_set():
            try:
                worker = self._workers[slot] = self.make(name=next(self._names))
                async with worker:
                    failed_starts = 0
                    while _is_alive(worker) and not self._closing.is_set():
                        with contextlib.suppress(TimeoutError):
                            await asyncio.wait_for(self._closing.wait(), _WATCH_SECONDS)
            except Exception as error:
                failed_starts += 1
                if failed_starts == _FAILED_STARTS_IN_A_ROW:
                    return error.__cause__ or error
        return None

    async def _close(self, at_once: bool = False) -> None:
        """Starting workers are killed, as a nanny would wait for them however long they took."""
        self._closing.set()
        while not all(slot.done() for slot in self._slots):
            for worker in self._workers.values():
                process = worker.process if isinstance(worker, Nanny) else None
                if process and (at_once or process.status == Status.starting):
                    _kill(process.pid)
            await asyncio.sleep(_CLOSE_SECONDS)


def _is_alive(worker: Nanny | Worker) -> bool:
    return bool(worker.is_alive() if isinstance(worker, Nanny) else worker.status != Status.closed)


def _kill(pid: int | None) -> None:
    if pid is not None:
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(pid).kill()
