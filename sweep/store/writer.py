"""Creating, growing and writing to a store, under its lock."""

import contextlib
import errno
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.store.chunks import ChunkedArray, Index, write_json
from sweep.store.layout import DIMENSIONS
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.reader import LEDGER, Store, store_if_any
from sweep.store.swap import beside, clear_leftovers, swap_in
from sweep.workflow.study import Cell

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Lock]:
    """Hold the store's lock, and turn the file system's refusals into messages."""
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
    """Estimates wait in memory until `flush`. A finite estimate is its own record of completion."""

    def __init__(self, path: Path, manifest: Manifest, lock: Lock) -> None:
        super().__init__(path, manifest)
        self.lock = lock
        self._waiting: dict[Cell, list[tuple[Integers, Integers, Array]]] = defaultdict(list)

    def add(self, cell: Cell, n: Sequence[int], repetitions: Sequence[int], values: Array) -> None:
        """`values` is n by repetition. Estimates already there stay as they are."""
        self._waiting[cell].append((self.layout.n.searchsorted(n), np.array(repetitions), values))

    def flush(self) -> None:
        self.lock.confirm()
        self.ledger.save()  # first, so that no estimate is without its method's version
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

    def discard_damaged(self) -> None:
        """So that other readers see NaN there, not an error."""
        for _, index in self.damaged:
            Path(self.arrays["estimate"].path(index)).unlink(missing_ok=True)
        self.damaged.clear()

    def write_summary(self, name: str, values: Iterable[tuple[Cell, Any]]) -> None:
        """Replace a whole variable, holding one chunk of it at a time."""
        self.lock.confirm()
        array = self.arrays[name]
        parts: dict[Index, list[tuple[Index, Any]]] = defaultdict(list)
        for cell, value in values:
            index, within = array.locate(self.layout.position(cell))
            parts[index].append((within, value))
        for index, entries in parts.items():
            chunk = array.blank()
            for within, value in entries:
                chunk[within] = value
            array.write(index, chunk)
        array.keep_only(set(parts))

    def update(self, **changes: Any) -> None:
        """Change attributes that do not bear on the layout."""
        self.lock.confirm()
        self.manifest = replace(self.manifest, **changes)
        self.write_metadata()

    def write_metadata(self) -> None:
        """All of it, coordinates too, which mends any that was damaged."""
        arrays, coordinates = dict(self.arrays), self.layout.coordinates()
        for name, values in coordinates.items():
            along, shape = (name if name in DIMENSIONS else "model",), values.shape
            arrays[name] = ChunkedArray(
                self.path / name, along, shape, shape, values.dtype.str, name, is_coordinate=True
            )
        parameters = " ".join(name for name in coordinates if name not in DIMENSIONS)
        files = {f"{k}/{file}": v for k, a in arrays.items() for file, v in a.metadata().items()}
        files |= {f"{LEDGER.parent}/.zgroup": {"zarr_format": 2}, ".zgroup": {"zarr_format": 2}}
        files[".zattrs"] = {**self.manifest.attributes(), "coordinates": parameters}
        for name, content in files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            write_json(self.path / name, content)
        for name, values in coordinates.items():
            arrays[name].write((0,), values)
        write_json(self.path / ".zmetadata", {"zarr_consolidated_format": 1, "metadata": files})

    def copy_estimates(self, source: Store) -> None:
        for cell in source.layout.wanted:
            values = source.estimates(cell)
            if not np.isnan(values).all():
                self.add(cell, source.layout.axes["n"], range(values.shape[1]), values)
                self.flush()


@contextlib.contextmanager
def rebuilt(path: Path, manifest: Manifest, lock: Lock) -> Iterator[Writer]:
    """An empty store beside `path`, which takes its place if the block ends well."""
    clear_leftovers(path)
    new = beside(path, "new")
    try:
        new.mkdir()
        writer = Writer(new, manifest, lock)
        writer.write_metadata()
        yield writer
        writer.flush()
        if path.exists():
            _keep_foreign_files(path, new)
    except BaseException:
        clear_leftovers(path)
        raise
    swap_in(path)


def open_for_writing(path: Path, manifest: Manifest, lock: Lock) -> Writer:
    """The store at `path`, created or grown as far as the manifest needs."""
    old = store_if_any(path)
    if old is None or old.layout.axes != manifest.layout.axes:
        with rebuilt(path, manifest, lock) as new:
            if old:
                old.ledger.rewrite(new.ledger.path)
                new.copy_estimates(old)
    clear_leftovers(path)
    writer = Writer(path, manifest, lock)
    writer.write_metadata()
    return writer


def _keep_foreign_files(old: Path, new: Path) -> None:
    shutil.copymode(old, new)
    for name in set(os.listdir(old)) - set(os.listdir(new)):
        if (old / name).is_dir():
            shutil.copytree(old / name, new / name, symlinks=True)
        elif not name.endswith(".partial"):
            shutil.copy2(old / name, new / name, follow_symlinks=False)
