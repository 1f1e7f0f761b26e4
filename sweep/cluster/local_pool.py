"""Keeping a number of workers on this machine, by replacing those that end.

Dask's own scaling never replaces a nanny that has ended, and even closes one whose worker is
restarting 15 s after an earlier death.
"""

import asyncio
import contextlib
import copy
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Set
from importlib.machinery import ModuleSpec
from typing import Any, Self

import dask.config
import psutil
from distributed import Client, Nanny, Status, Worker

from sweep.base.errors import RESUME, IncompleteSweep
from sweep.base.terminal import counted, say
from sweep.cluster.scheduler import Borrowing, our_settings, remove_log_handler

_FAILED_STARTS_IN_A_ROW = 3
_WATCH_SECONDS, _CLOSE_SECONDS = 0.25, 0.02


@contextlib.contextmanager
def _environment_kept() -> Iterator[None]:
    """A nanny hands variables to its worker by setting them in this process, for good."""
    with our_settings:
        names = {*dask.config.get("distributed.nanny.pre-spawn-environ")}
    names |= {"PYTHONHASHSEED", "__DASK_PARENT_PID"}
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _main_is_not_rerun() -> Iterator[None]:
    """A new process runs its parent's script again, unless that is a package's `__main__`.

    Workers need nothing from the script, so it needs no `if __name__ == "__main__"`.
    """
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


_environment, _main = Borrowing(_environment_kept), Borrowing(_main_is_not_rerun)


class SingleUseNanny(Nanny):
    """Leaves restarts to the pool. Dask's are not counted, and differ between its versions."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # Dask's own copy is shallow, and would lose `our_settings` before the worker starts.
        self.config: dict[str, Any] = copy.deepcopy(self.config)

    async def instantiate(self) -> Status:
        if self.process is not None:
            return self.process.status
        with _environment, _main:
            return await super().instantiate()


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
                with our_settings:
                    worker = self._workers[slot] = self.make(name=next(self._names))
                remove_log_handler(worker)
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
