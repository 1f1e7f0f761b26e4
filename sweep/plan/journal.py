"""The sums of a user's function, kept so that no point need be evaluated twice.

A *series* is one estimator of one problem, and a *stream* is one randomisation of its points. The
journal holds the nodes (see `core/sums.py`) of each stream of each series. All its names are hashes
of what the values depend on, and no label enters them. So the sums serve any cell, study or
integral that asks for the same points of the same estimator.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.sums import Node, Reduction, Sums


class Stream(NamedTuple):
    """A randomisation's key, and for a rule its number of points. A sequence has 0 there."""

    key: int
    rule_size: int = 0


@dataclass
class Known:
    """The known nodes of one stream, and the seconds that each took."""

    nodes: dict[Node, Array] = field(default_factory=dict)
    seconds: dict[Node, float] = field(default_factory=dict)

    def seconds_to(self, n: int) -> float:
        """The time that the first n points took."""
        return sum(self.seconds[node] for node in self._largest(n))

    def _largest(self, n: float = math.inf) -> Iterator[Node]:
        """The nodes within the first n points that lie inside no other."""
        reached = 0
        for start, size in sorted(self.nodes, key=lambda node: (node[0], -node[1])):
            if start >= reached and start + size <= n:
                yield start, size
                reached = start + size

    def merge_neighbours(self, reduction: Reduction, marks: Iterable[int]) -> None:
        """Make one node of every two that allow it, but none that reaches across a mark.

        The end of the first node is a mark too, so that 1, 2, 4, ... points can still be read off.
        """
        nodes, marks = self.nodes, set(marks)
        # Nodes that were saved before they were merged come back beside the merged one.
        if covered := nodes.keys() - set(self._largest()):
            for node in covered.difference(*map(self._largest, marks)):
                del nodes[node], self.seconds[node]
        for start, size in sorted(nodes):
            while start & size and start > size and start not in marks:
                left, whole = (start - size, size), (start - size, 2 * size)
                if left not in nodes or (start, size) not in nodes:
                    break
                nodes[whole] = reduction.combine(nodes.pop(left), nodes.pop((start, size)))
                self.seconds[whole] = self.seconds.pop(left) + self.seconds.pop((start, size))
                start, size = whole


@dataclass(frozen=True)
class Nodes:
    """Nodes of any streams, packed into three arrays to be sent or saved.

    `table` has a row for each node: its stream's key and rule size, its start and size, and the
    length of its vector. `values` has the vectors, one after another.
    """

    table: Integers
    seconds: Array
    values: Array

    @classmethod
    def of(cls, entries: Iterable[tuple[Stream, Node, Array, float]]) -> Self:
        listed = list(entries)
        rows = [(*stream, *node, vector.size) for stream, node, vector, _ in listed]
        values = np.concatenate([entry[2] for entry in listed] or [np.zeros(0)])
        seconds = np.array([entry[3] for entry in listed], dtype=float)
        return cls(np.array(rows, dtype=np.int64).reshape(-1, 5), seconds, values)

    def __iter__(self) -> Iterator[tuple[Stream, Node, Array, float]]:
        end = 0
        for row, seconds in zip(self.table.tolist(), self.seconds.tolist(), strict=True):
            end += row[4]
            vector = self.values[end - row[4] : end]
            # A long vector is copied, or it would keep all the others in memory.
            yield (
                Stream(*row[:2]),
                (row[2], row[3]),
                vector.copy() if row[4] > 64 else vector,
                seconds,
            )


Page = dict[Stream, Known]


def page_of(series: str, stream: Stream, is_wide: bool) -> str:
    """The name of the page that a stream of a series is on."""
    return f"{series}-{stream.key:x}-{stream.rule_size}" if is_wide else series


class Journal:
    """A journal in memory. A store's journal also saves what it is given, and finds it again.

    Streams are kept on named pages. A series of a few outputs has one page. One of large fields has
    a page for each stream, so that only those in use need be in memory.
    """

    def __init__(self) -> None:
        self._pages: dict[str, Page] = {}
        self._notes: dict[str, bytes] = {}

    def page(self, name: str) -> Page:
        return self._pages.setdefault(name, {})

    def known(self, page: str, stream: Stream) -> Known:
        return self.page(page).get(stream) or Known()

    def sums(self, page: str, stream: Stream, reduction: Reduction) -> Sums:
        return Sums(reduction, self.known(page, stream).nodes)

    def add(self, page: str, entries: Iterable[tuple[Stream, Node, Array, float]]) -> None:
        streams = self.page(page)
        for stream, node, vector, seconds in entries:
            if stream not in streams:
                streams[stream] = Known()
            streams[stream].nodes[node], streams[stream].seconds[node] = vector, seconds

    def close(self, page: str) -> None:
        """Say that a page will not be needed soon."""

    def note(self, name: str) -> bytes | None:
        """Something else that was costly to find, such as a fitted rotation."""
        return self._notes.get(name)

    def keep_note(self, name: str, data: bytes) -> None:
        self._notes[name] = data

    def take_over(self, other: "Journal") -> None:
        """Add all that a journal in memory holds."""
        for name, data in other._notes.items():
            self.keep_note(name, data)
        for name, page in other._pages.items():
            for stream, known in page.items():
                nodes = known.nodes.items()
                self.add(name, ((stream, node, own, known.seconds[node]) for node, own in nodes))
            self.close(name)

    def flush(self) -> None:
        """Save what has been added."""
