"""The memory that a cell will take, and the refusal of one that would not fit."""

import bisect
import heapq
from collections.abc import Iterable
from dataclasses import dataclass, replace

from sweep import legacy
from sweep.base.errors import WorkflowError
from sweep.base.system import available_memory, usable_cores
from sweep.core.chain import Chain
from sweep.core.problem import Problem
from sweep.finance.option import Option
from sweep.methods.best import BEST_VERSION
from sweep.methods.compose import moves_no_point

WORKER_BYTES = 250e6  # of a worker that has loaded its kernels, and has no task

LEAST = 20e6  # a task is allowed so much on any machine: swapping may serve, and no d is the cure

# Peaks of resident memory, in numbers, measured at dimensions D from 1,024 to 4,096.
_ROWS = 3200  # times D: blocks of points and of pilot paths
_PLAIN, _ROTATED, _SEARCHED = 3, 7, 17  # times D², besides


@dataclass(frozen=True)
class Need:
    """A method on a problem, up to n points."""

    name: str
    problem: Problem
    chain: Chain | None
    n: int = 1
    best_version: int = BEST_VERSION

    @property
    def is_linear(self) -> bool:
        """Whether no square matrix is formed."""
        if self.problem.is_users:
            return moves_no_point(self.chain) if self.chain else self.problem.takes_plain_points
        if not isinstance(self.problem, Option):
            return False
        if self.chain is None:
            return self.best_version > 1 or not legacy.older_best(self.problem, self.best_version)
        return self.chain.rank is not None

    @property
    def kept_numbers(self) -> int:
        """Roughly the size of its estimator."""
        size = self.problem.dimension
        return size * (min(size, 64) if self.is_linear else size)

    @property
    def bytes(self) -> float:
        """Roughly the most that it takes at any time, to prepare or to simulate."""
        size, chain = self.problem.dimension, self.chain
        squares = _SEARCHED if chain is None else _ROTATED
        if chain and (chain.rank or chain.construction == "cholesky"):
            squares = _ROTATED if chain.importance != "none" else _PLAIN
        rows = _ROWS + (2 * self.n if chain and "points" in chain.own else 0)
        return 8.0 * size * (rows + (0 if self.is_linear else squares * size))

    def at(self, d: int) -> "Need":
        """Only its size means anything, as its fixings stay as they were."""
        return replace(self, problem=replace(self.problem, d=d))


@dataclass(frozen=True)
class Room:
    """Memory that so many tasks share."""

    bytes: float
    tasks: int = 1
    cure: str = "free some memory"

    @classmethod
    def for_workers(cls, workers: int | None) -> "Room":
        """On this machine."""
        count = workers or usable_cores()
        spare = max(available_memory() - count * WORKER_BYTES, count * LEAST)
        return cls(spare, count, "use fewer --workers" if count > 1 else cls.cure)

    def admit(self, needs: Iterable[Need]) -> None:
        """Raises WorkflowError unless the largest of these fit side by side."""
        largest = heapq.nlargest(self.tasks, needs, key=lambda need: need.bytes)
        if sum(need.bytes for need in largest) <= self.bytes:
            return
        need, share = largest[0], max(self.bytes, 0) / len(largest)
        d = bisect.bisect(range(1, need.problem.d), share, key=lambda d: need.at(d).bytes)
        smaller = {f"d = {d}": need.at(d)} if d else {}
        for k in range(need.n.bit_length()):
            if replace(need, n=1 << k).bytes <= share < replace(need, n=2 << k).bytes:
                smaller[f"n = 2^{k}"] = replace(need, n=1 << k)
        if need.chain and need.chain.construction == "gpca":
            smaller['rank = "auto"'] = replace(need, chain=replace(need.chain, rank="auto"))
        fitting = " or ".join(text for text, other in smaller.items() if other.bytes <= share)
        cure = f"it would fit with {fitting}; or {self.cure}" if fitting else self.cure
        sharing = f" for each of {len(largest)} tasks at once" if largest[1:] else ""
        raise WorkflowError(
            f"{need.name} needs about {need.bytes / 1e6:,.0f} MB of memory, and there is "
            f"{share / 1e6:,.0f} MB{sharing}; {cure}"
        )
