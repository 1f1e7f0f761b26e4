"""Pickles of users' functions, of which the large ones reach each worker once.

A function may refer to a large table, and is part of every task's arguments. So a large pickle is
left out of those, and the driver delivers it to each worker that joins.
"""

import hashlib
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

_MOST_BYTES_IN_A_TASK = 2**18  # sending as much takes about as long as scheduling a task
_WAIT_SECONDS = 300  # a gigabyte to many workers at once, over a slow network

_arrival = threading.Condition()
_delivered: dict[str, bytes] = {}


@dataclass(frozen=True)
class Parcel:
    """The pickle of one function. A large parcel loses its content when it is pickled."""

    name: str
    content: bytes | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, reference: str, content: bytes) -> Self:
        return cls(f"{reference} {hashlib.sha256(content).hexdigest()}", content)

    @property
    def is_large(self) -> bool:
        return self.content is None or len(self.content) > _MOST_BYTES_IN_A_TASK

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.name, None if self.is_large else self.content)

    def read(self) -> bytes:
        """The content. A task may start before its worker has been served, and then waits."""
        if self.content is not None:
            return self.content
        with _arrival:
            if not _arrival.wait_for(lambda: self.name in _delivered, _WAIT_SECONDS):
                raise TimeoutError("the data of a function did not reach this worker")
            return _delivered[self.name]


def large_contents(parcels: Iterable[Parcel | None]) -> dict[str, bytes]:
    """By name, what must be delivered to each worker."""
    return {p.name: p.content for p in parcels if p and p.content and p.is_large}


def receive(contents: Mapping[str, bytes]) -> None:
    """On a worker: keep the contents, for itself and for any process that calls their functions."""
    with _arrival:
        _delivered.update(contents)
        _arrival.notify_all()
