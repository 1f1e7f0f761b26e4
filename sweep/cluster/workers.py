"""Which workers there are, and which of them can be given work."""

import asyncio
import math
import time
from collections.abc import Set
from dataclasses import dataclass, field
from typing import Self

from distributed import Client

from sweep.cluster.fingerprint import FINGERPRINT, OtherCode
from sweep.cluster.tasks import check_worker, paused_and_idle
from sweep.user_code.code import UserCode
from sweep.user_code.parcels import large_contents, receive

_POLL_SECONDS = 0.25
_PAUSE_SECONDS = 3.0  # a shorter pause may end as memory is freed


@dataclass(frozen=True)
class Workers:
    """A cluster's workers at one moment, by address."""

    time: float = 0.0
    accepted: dict[str, int] = field(default_factory=dict)  # with their numbers of threads
    refused: dict[str, str] = field(default_factory=dict)  # with how their code differs
    paused: frozenset[str] = frozenset()  # by Dask, for want of memory

    @property
    def threads(self) -> int:
        return sum(self.accepted.values())

    @property
    def allowed(self) -> frozenset[str] | None:
        """The workers that tasks must be kept to, if there is any to keep them from."""
        return frozenset(self.accepted) if self.refused else None


class WorkerMonitor:
    """Keeps `workers` current from the client's event loop, so the driver never waits on one.

    A worker with other code is only passed over: the cluster may be someone's own. Each of the
    others is sent the large pickles of the user's `codes`, which no task carries.
    """

    def __init__(self, client: Client, codes: list[UserCode]) -> None:
        self.client, self.workers = client, Workers()
        self._installed = [code for code in codes if code.is_installed]
        self._contents = large_contents(code.pickled for code in codes)
        self.last_stall = -math.inf  # when a paused worker last held tasks, which Dask never moves
        self._not_running_since: dict[str, float] = {}
        self._next_query = -math.inf

    def __enter__(self) -> Self:
        self._watching = asyncio.run_coroutine_threadsafe(
            self._watch(), self.client.loop.asyncio_loop
        )
        return self

    def __exit__(self, *exception: object) -> None:
        self._watching.cancel()

    @property
    def connected(self) -> bool:
        return self.client.status == "running" and not self._watching.done()

    async def _watch(self) -> None:
        faults: dict[str, str | None] = {}
        while self.client.status == "running":
            now = time.monotonic()
            try:
                threads = await self.client.nthreads()
                faults = {address: faults[address] for address in threads.keys() & faults.keys()}
                if new := [address for address in threads if address not in faults]:
                    faults |= await self._check(new)
                paused = await self._paused(threads.keys())
            except OSError:
                threads, faults, paused = {}, {}, frozenset()
            self.workers = Workers(
                now,
                {a: threads[a] for a, fault in faults.items() if not fault and a not in paused},
                {address: fault for address, fault in faults.items() if fault},
                paused,
            )
            await asyncio.sleep(_POLL_SECONDS * (1 + len(threads) / 100))

    async def _check(self, addresses: list[str]) -> dict[str, str | None]:
        """Each worker's fault, or None. One out of reach is left out, to be asked again."""
        answers = await self.client.run(
            check_worker, FINGERPRINT, self._installed, workers=addresses, on_error="return"
        )
        sound = [address for address, answer in answers.items() if answer is None]
        if self._contents and sound:
            answers |= await self.client.run(
                receive, self._contents, workers=sound, on_error="return"
            )
        return {
            a: _fault(answer) for a, answer in answers.items() if not isinstance(answer, OSError)
        }

    async def _paused(self, addresses: Set[str]) -> frozenset[str]:
        """The workers that have been paused for a while, and are not finishing a task.

        The scheduler logs each function that it is given to run, so it gets one only now and then.
        """
        stopped = addresses - (await self.client.scheduler.ncores_running()).keys()
        now = time.monotonic()
        since = self._not_running_since = {a: self._not_running_since.get(a, now) for a in stopped}
        due = {address for address in stopped if now - since[address] > _PAUSE_SECONDS}
        if not due or now < self._next_query:
            return self.workers.paused & stopped
        self._next_query = now + _PAUSE_SECONDS
        holds_tasks = await self.client.run_on_scheduler(paused_and_idle, self.client.id)
        if any(holds_tasks.get(address) for address in due):
            self.last_stall = now
        return frozenset(due & holds_tasks.keys())


def _fault(answer: object) -> str | None:
    if answer is None:
        return None
    return str(answer) if isinstance(answer, OtherCode) else f"{type(answer).__name__}: {answer}"
