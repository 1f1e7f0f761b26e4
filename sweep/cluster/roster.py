"""Which workers there are, and which of them may be given work."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Self

from distributed import Client

from sweep.cluster.fingerprint import FINGERPRINT, OtherCode
from sweep.cluster.tasks import vet
from sweep.user_code.code import UserCode

_POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Census:
    taken: float = 0.0
    accepted: dict[str, int] = field(default_factory=dict)  # address: threads
    refused: dict[str, str] = field(default_factory=dict)  # address: why

    @property
    def threads(self) -> int:
        return sum(self.accepted.values())

    @property
    def allowed(self) -> frozenset[str] | None:
        """The workers that tasks must be kept to, if there is any to keep them from."""
        return frozenset(self.accepted) if self.refused else None


class Roster:
    """Keeps `census` current from the client's event loop, so the driver never waits on a worker.

    A worker with other code is only passed over: the cluster may be someone's own.
    """

    def __init__(self, client: Client, functions: list[UserCode]) -> None:
        self.client, self.functions, self.census = client, functions, Census()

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
            taken = time.monotonic()
            try:
                threads = await self.client.nthreads()
                faults = {address: faults[address] for address in threads.keys() & faults.keys()}
                if new := [address for address in threads if address not in faults]:
                    faults |= await self._vet(new)
            except OSError:
                threads, faults = {}, {}
            self.census = Census(
                taken,
                {address: threads[address] for address, fault in faults.items() if not fault},
                {address: fault for address, fault in faults.items() if fault},
            )
            await asyncio.sleep(_POLL_SECONDS * (1 + len(threads) / 100))

    async def _vet(self, addresses: list[str]) -> dict[str, str | None]:
        """A worker that cannot be reached is left out, to be asked again."""
        answers = await self.client.run(
            vet, FINGERPRINT, self.functions, workers=addresses, on_error="return"
        )
        return {
            a: _fault(answer) for a, answer in answers.items() if not isinstance(answer, OSError)
        }


def _fault(answer: object) -> str | None:
    if answer is None:
        return None
    return str(answer) if isinstance(answer, OtherCode) else f"{type(answer).__name__}: {answer}"
