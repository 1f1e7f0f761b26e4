"""Reading a store cell by cell. It takes no lock, and runs nothing that the store names."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.errors import WorkflowError
from sweep.store.chunks import Damaged, Index
from sweep.store.layout import Layout
from sweep.store.ledger import Ledger
from sweep.store.manifest import Manifest
from sweep.store.swap import finish_swap
from sweep.workflow.study import Cell, Workflow

LEDGER = Path("_sweep", "ledger")


class StoreReplaced(WorkflowError):
    """A run grew the store while it was being read."""


@dataclass(frozen=True)
class Counts:
    """In estimates. `failed` are those still missing from cells that failed."""

    done: int
    failed: int
    total: int


def store_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path):
        raise WorkflowError(f"a store is a folder on a file system; give a path, not {path!r}")
    resolved = Path(path).expanduser().resolve()
    if not resolved.name:
        raise WorkflowError(f"{path} is not an rqmc-sweep store; name another path")
    finish_swap(resolved)
    return resolved


def store_for(workflow: Workflow, path: str | os.PathLike[str] | None) -> Path:
    if path is None and workflow.name is None:
        raise WorkflowError('a dict has no name to call its store by; give store="results.zarr"')
    return store_path(Path("results", f"{workflow.name}.zarr") if path is None else path)


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


class Store:
    def __init__(self, path: str | os.PathLike[str], manifest: Manifest | None = None) -> None:
        self.path = store_path(path)
        if not self.path.exists():
            close = Path(f"{self.path}.zarr").exists()
            cure = f"did you mean {path}.zarr?" if close else "`sweep run` makes one"
            raise WorkflowError(f"there is no store at {path}; {cure}")
        self._inode = self.path.stat().st_ino
        self.manifest = manifest or Manifest.read(self.path)
        self.layout: Layout = self.manifest.layout
        self.arrays = self.layout.variables(self.path)
        self.damaged: set[tuple[Cell, Index]] = set()

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.path / LEDGER)

    def chunk_indices(self, cell: Cell) -> list[Index]:
        width = self.arrays["estimate"].chunks[-1]
        count = -(-int(self.layout.wanted[cell].max()) // width)
        return [(*self.layout.position(cell), 0, k) for k in range(count)]

    def estimate_chunk(self, cell: Cell, index: Index) -> Array:
        """n by repetition. A damaged chunk counts as not computed."""
        try:
            chunk = self.arrays["estimate"].read(index)
        except Damaged:
            self.damaged.add((cell, index))
            chunk = self.arrays["estimate"].blank()
        self.confirm_in_place()
        return chunk.reshape(chunk.shape[-2:])

    def estimates(self, cell: Cell) -> Array:
        """n by repetition, with NaN for what is not there."""
        chunks = [self.estimate_chunk(cell, index) for index in self.chunk_indices(cell)]
        return np.hstack(chunks)[:, : self.layout.wanted[cell].max()]

    def confirm_in_place(self) -> None:
        if not self.path.exists() or self.path.stat().st_ino != self._inode:
            raise StoreReplaced(f"{self.path} was replaced while it was being read; try again")

    def counts(self) -> Counts:
        done = failed = 0
        for cell, wanted in self.layout.wanted.items():
            there = int(np.isfinite(self.estimates(cell)).sum())
            done += there
            failed += int(wanted.sum()) - there if self.ledger.get("failure", cell) else 0
        return Counts(done, failed, self.layout.total)

    def failures(self) -> list[dict[str, Any]]:
        entries = self.ledger.entries["failure"].items()
        return [{**cell._asdict(), **entry} for cell, entry in entries]


def store_if_any(path: Path) -> Store | None:
    return None if is_vacant(path) else Store(path)
