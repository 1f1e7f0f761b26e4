"""Writing to a store, under its lock."""

import contextlib
import errno
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.store.chunks import Damaged, Index
from sweep.store.fields import fields_at, is_field
from sweep.store.files import is_archive
from sweep.store.ledger import Ledger
from sweep.store.lock import Lock
from sweep.store.manifest import FORMAT_VERSION, Manifest
from sweep.store.metadata import write_metadata
from sweep.store.opening import LEDGER, SEALS
from sweep.store.reader import Store
from sweep.store.seals import Seals
from sweep.workflow.study import Cell

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MOST_WAITING = 2**21  # numbers of fields, or 16 MB, before they are written without a flush


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Lock]:
    """Hold the store's lock, and turn the file system's refusals into messages."""
    if is_archive(path):
        raise WorkflowError(f"{path} is a zip archive, which can only be read; unzip it first")
    entered = False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with Lock(path) as lock:
            entered = True
            yield lock
    except OSError as error:
        if error.errno in _FULL:
            raise IncompleteSweep(
                f"{path} cannot be written: {error.strerror}. What was stored is safe; "
                "free some disk space and run the same command again."
            ) from None
        if not entered or error.errno in (errno.EACCES, errno.EROFS):
            cure = "choose a place that you can write to"
            raise WorkflowError(f"{path} cannot be written ({error}); {cure}") from None
        raise


class Writer(Store):
    """Estimates wait in memory until `flush`. A finite estimate is its own record of completion.

    It is given the manifest and the ledger, and reads neither again.
    """

    path: Path

    def __init__(self, path: Path, manifest: Manifest, ledger: Ledger, lock: Lock) -> None:
        self.path = self.root = path
        self.lock, self._ledger, self.mending = lock, ledger, True
        seals = Seals(path / SEALS, required=True, writing=True)
        if manifest.is_old:  # it lacks some summaries
            manifest = manifest.but(format_version=FORMAT_VERSION, reduced=False)
        self._lay_out(manifest, seals)
        self._waiting: dict[Cell, list[tuple[Integers, Integers, Array]]] = defaultdict(list)
        # By chunk: each field that is waiting, with its place in the chunk.
        self._waiting_fields: dict[Index, dict[int, Array]] = defaultdict(dict)
        self._waiting_numbers = 0

    def confirm_in_place(self) -> None:
        """No one else may replace a store that is locked."""

    def add(self, cell: Cell, n: Sequence[int], repetitions: Sequence[int], values: Array) -> None:
        """`values` is n by repetition. Estimates already there stay as they are."""
        self._waiting[cell].append((self.layout.n.searchsorted(n), np.array(repetitions), values))

    def add_field(self, cell: Cell, n: int, repetition: int, field: Array) -> None:
        """It counts for nothing until its norm is added too. One already there stays as it is."""
        number, place = divmod(repetition, self.arrays["field"].chunks[-2])
        index = (*self.layout.position(cell), int(self.layout.n.searchsorted(n)), number, 0)
        self._waiting_fields[index].setdefault(place, field)
        self._waiting_numbers += field.size
        if self._waiting_numbers > _MOST_WAITING:
            self.lock.confirm()
            self._write_waiting_fields()

    def _write_waiting_fields(self) -> None:
        for index in list(self._waiting_fields):
            array = self.arrays["field"]
            try:
                chunk = array.read(index)
            except Damaged:
                chunk = array.blank()
            rows = chunk.reshape(array.chunks[-2:])
            for place, field in self._waiting_fields.pop(index).items():
                if np.isnan(rows[place, 0]):
                    rows[place, : field.size] = field
            array.write(index, chunk)
        self._waiting_numbers = 0

    def replace_estimates(self, cell: Cell, values: Array) -> None:
        """Put these, n by repetition, in place of all the cell's: a field's norms may change."""
        self.lock.confirm()
        array, width = self.arrays["estimate"], self.arrays["estimate"].chunks[-1]
        for k, index in enumerate(self.chunk_indices(cell)):
            chunk, part = array.blank()[0, 0, 0, 0], values[:, k * width : (k + 1) * width]
            chunk[:, : part.shape[1]] = part
            if not np.array_equal(chunk, self.estimate_chunk(cell, index), equal_nan=True):
                array.write(index, chunk)

    def flush(self) -> None:
        self.lock.confirm()
        self.ledger.save(self.path / LEDGER)  # first, so that no estimate is without its chain
        self._write_waiting()
        self.seals.save()

    def _write_waiting(self) -> None:
        self._write_waiting_fields()
        array = self.arrays["estimate"]
        for cell in list(self._waiting):
            indices, chunks = self.chunk_indices(cell), {}
            for rows, repetitions, values in self._waiting[cell]:
                numbers, columns = np.divmod(repetitions, array.chunks[-1])
                for k in set(numbers.tolist()):
                    if k not in chunks:
                        chunks[k] = self.estimate_chunk(cell, indices[k])
                    place = rows[:, None], columns[numbers == k]
                    old = chunks[k][place]
                    chunks[k][place] = np.where(np.isnan(old), values[:, numbers == k], old)
            for k, chunk in chunks.items():
                array.write(indices[k], chunk)
                self.damaged.discard((cell, indices[k]))
            del self._waiting[cell]

    def copy_estimates(self, source: Store) -> None:
        """Into a store that is being built, which needs no flush on the way."""
        for cell in source.in_turn(source.layout.wanted):
            there = np.isfinite(values := source.estimates(cell))
            if there.any():
                rows, columns = (np.flatnonzero(there.any(axis=axis)) for axis in (1, 0))
                n = source.layout.n[rows].tolist()
                for row in rows.tolist() if is_field(source, cell) else ():
                    self._copy_fields(source, cell, row)
                self.add(cell, n, columns.tolist(), values[rows[:, None], columns])
                self._write_waiting()

    def _copy_fields(self, source: Store, cell: Cell, row: int) -> None:
        n = int(source.layout.n[row])
        for repetitions, fields in fields_at(source, cell, row):
            for repetition, field in zip(repetitions.tolist(), fields, strict=True):
                self.add_field(cell, n, repetition, field)

    def drop_settled_failures(self) -> None:
        """Those of references that are now known, and of cells that have all that is asked."""
        for cell in list(self.ledger.entries["failure"]):
            if cell.method is None:
                settled = self.ledger.get("reference", cell) is not None
            else:
                settled = bool(self.layout.asked[cell].any()) and not self.tally(cell)[1]
            if settled:
                self.withdraw_failure(cell)

    def withdraw_failure(self, cell: Cell) -> None:
        """For a retry, or as it is settled. A cell that is still incomplete keeps a mark.

        Without the mark, the repetitions that did not fail would pass for a random sample.
        """
        preparation = self.ledger.get("preparation", cell)
        if preparation and self.ledger.get("failure", cell) and not self._is_whole(cell):
            self.ledger.put("preparation", cell, preparation | {"has_failed": True})
        self.ledger.put("failure", cell, None)
        self.ledger.put("failed_points", cell, None)

    def unmark_whole_cells(self) -> None:
        """Take the mark of a failure from the cells that have since been completed."""
        for cell, entry in list(self.ledger.entries["preparation"].items()):
            if "has_failed" in entry and self._is_whole(cell):
                rest = {key: value for key, value in entry.items() if key != "has_failed"}
                self.ledger.put("preparation", cell, rest)

    def _is_whole(self, cell: Cell) -> bool:
        """Whether it has every estimate that is asked for, and keeps none besides."""
        asked, wanted = self.layout.asked[cell], self.layout.wanted[cell]
        return bool((asked == wanted).all()) and not self.tally(cell)[1]

    def discard_damaged(self) -> None:
        """And chunks that belong to no cell, so that other readers see NaN there."""
        own = {index for cell in self.layout.wanted for index in self.chunk_indices(cell)}
        self.arrays["estimate"].keep_only(own - {index for _, index in self.damaged})
        if "field" in self.arrays:
            self.arrays["field"].keep_only(self.occupied_chunks("field"))
        self.damaged.clear()

    def write_summary(self, name: str, values: Iterable[tuple[Index, Any]]) -> None:
        """Replace a whole variable by these values at these positions, a chunk at a time."""
        self.lock.confirm()
        array = self.arrays[name]
        parts: dict[Index, list[tuple[Index, Any]]] = defaultdict(list)
        for position, value in values:
            index, within = array.locate(position)
            parts[index].append((within, value))
        for index, entries in parts.items():
            chunk = array.blank()
            for within, value in entries:
                chunk[within] = value
            array.write(index, chunk)
        array.keep_only(parts)

    def compact(self) -> None:
        """Write the ledger and the list of seals afresh."""
        self.lock.confirm()
        self.ledger.rewrite(self.path / LEDGER)
        self.seals.rewrite()

    def update(self, **changes: Any) -> None:
        """Write the metadata, with any changes that do not bear on the layout."""
        self.lock.confirm()
        self.manifest = self.manifest.but(**changes)
        write_metadata(self.path, self.manifest, self.arrays)
