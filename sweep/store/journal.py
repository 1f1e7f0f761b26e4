"""A journal of sums in a folder, which outlives the run that wrote it.

A file is named `NAME.HASH`, after its page or note and after its own content. It is never changed,
so two such folders merge by copying, and damage shows as a wrong hash. A page is the union of its
files. Each flush adds a file of the nodes that are new, and now and then a page's files are
replaced by one. Nothing in them is a pickle.

A file of a page is 64-bit words, little-endian: the number k of nodes, the k rows of `Nodes.table`,
the k times, and the vectors.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sweep.base.arrays import Array
from sweep.core.sums import Node
from sweep.plan.journal import Journal, Nodes, Page, Stream
from sweep.store.files import names_in, read_file, write_whole

_MOST_FILES = 16  # of one page, before they are replaced by one
_MOST_NUMBERS = 2**24  # in memory at once, over all pages: 128 MB


class FolderJournal(Journal):
    """Anyone may read through one, but only the holder of the store's lock may add to it."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._files: dict[str, set[str]] = defaultdict(set)  # by page or note
        for file in names_in(folder):
            if file.count(".") == 1:
                self._files[file.partition(".")[0]].add(file)
        self._unsaved: dict[str, set[tuple[Stream, Node]]] = defaultdict(set)
        self._numbers: dict[str, int] = {}  # of each page in memory, the last used last

    def page(self, name: str) -> Page:
        if name not in self._pages:
            self._make_room()
            self._pages[name], self._numbers[name] = {}, 0
            for file in sorted(self._files[name]):
                if data := self._read(file):
                    super().add(name, nodes := _unpacked(data))
                    self._numbers[name] += nodes.values.size
        self._numbers[name] = self._numbers.pop(name)
        return self._pages[name]

    def add(self, page: str, entries: Iterable[tuple[Stream, Node, Array, float]]) -> None:
        listed = list(entries)
        super().add(page, listed)
        self._numbers[page] += sum(entry[2].size for entry in listed)
        self._unsaved[page].update((entry[0], entry[1]) for entry in listed)

    def close(self, page: str) -> None:
        if page in self._pages:
            if len(self._files[page]) + (page in self._unsaved) > 1:
                self._save(page, whole=True)
            self._drop(page)

    def note(self, name: str) -> bytes | None:
        """After a merge there may be two of one name. The same one is always taken."""
        return next(filter(None, map(self._read, sorted(self._files[name]))), None)

    def keep_note(self, name: str, data: bytes) -> None:
        self._replace(name, data)

    def flush(self) -> None:
        for page in list(self._unsaved):
            self._save(page, whole=len(self._files[page]) >= _MOST_FILES)
        self._make_room()

    def _save(self, name: str, whole: bool) -> None:
        """Write the page's new nodes, or all of them. A new node may since have been merged."""
        page, new = self._pages[name], self._unsaved.get(name, set())
        ends: dict[Stream, list[int]] = defaultdict(list)
        for stream, (start, _) in new:
            ends[stream].append(start)
        nodes = Nodes.of(
            (stream, (start, size), vector, page[stream].seconds[start, size])
            for stream in (page if whole else ends)
            for (start, size), vector in page[stream].nodes.items()
            if whole or any(start <= point < start + size for point in ends[stream])
        )
        (self._replace if whole else self._write)(name, _packed(nodes))
        self._unsaved.pop(name, None)
        self._numbers[name] = sum(v.size for known in page.values() for v in known.nodes.values())

    def _make_room(self) -> None:
        while len(self._numbers) > 1 and sum(self._numbers.values()) > _MOST_NUMBERS:
            self._drop(next(iter(self._numbers)))

    def _drop(self, page: str) -> None:
        if page in self._unsaved:
            self._save(page, whole=len(self._files[page]) >= _MOST_FILES)
        del self._pages[page], self._numbers[page]

    def _read(self, file: str) -> bytes | None:
        data = read_file(self.folder / file)
        return data if data and _hash(data) == file.partition(".")[2] else None

    def _write(self, name: str, data: bytes, durable: bool = False) -> str:
        self.folder.mkdir(parents=True, exist_ok=True)
        file = f"{name}.{_hash(data)}"
        write_whole(self.folder / file, data, durable)
        self._files[name].add(file)
        return file

    def _replace(self, name: str, data: bytes) -> None:
        """The new file reaches the disk before the old ones go."""
        kept = self._write(name, data, durable=bool(self._files[name]))
        for file in self._files[name] - {kept}:
            (self.folder / file).unlink(missing_ok=True)
        self._files[name] = {kept}


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _packed(nodes: Nodes) -> bytes:
    whole_numbers = np.append(len(nodes.table), nodes.table).astype("<i8")
    return b"".join([whole_numbers.data, nodes.seconds.astype("<f8").data, nodes.values.data])


def _unpacked(data: bytes) -> Nodes:
    count = int.from_bytes(data[:8], "little")
    table = np.frombuffer(data, "<i8", 5 * count, 8).reshape(count, 5)
    numbers = np.frombuffer(data, "<f8", offset=8 + 40 * count).astype(float)
    return Nodes(table, numbers[:count], numbers[count:])
