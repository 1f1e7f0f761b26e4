"""Reading a store cell by cell. It takes no lock, and runs nothing that the store names."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.base.arrays import Array
from sweep.base.errors import WorkflowError
from sweep.base.terminal import counted
from sweep.store.chunks import Damaged, Index, Misplaced
from sweep.store.files import Place, fetched_ahead, read_lines, root_of
from sweep.store.ledger import Ledger
from sweep.store.manifest import Manifest
from sweep.store.opening import LEDGER, SEALS, is_sealed, read_manifest
from sweep.store.remote import Unreachable, Url, is_url, missing, without_secrets
from sweep.store.seals import Seals
from sweep.store.swap import finish_swap
from sweep.workflow.study import Cell, Workflow


class StoreReplaced(WorkflowError):
    """A run grew the store while it was being read."""


@dataclass(frozen=True)
class Counts:
    """In estimates. `failed` are those still missing from cells that failed."""

    done: int
    failed: int
    total: int


def store_path(path: str | os.PathLike[str]) -> Path:
    """The folder of a store that may be written to."""
    if is_url(path):
        raise WorkflowError(
            f"{without_secrets(str(path))} is a URL, where a store can only be read; write to a "
            "local path and upload it. `sweep merge URL --store PATH` makes a local copy."
        )
    if not isinstance(path, str | os.PathLike) or "://" in os.fspath(path):
        raise WorkflowError(f"a store is a folder on a file system; give a path, not {path!r}")
    resolved = Path(path).expanduser().resolve()
    if not resolved.name:
        raise WorkflowError(f"{path} is not an rqmc-sweep store; name another path")
    finish_swap(resolved)
    return resolved


def existing(path: str | os.PathLike[str]) -> Path:
    if not (resolved := store_path(path)).exists():
        close = Path(f"{resolved}.zarr").exists()
        cure = f"did you mean {path}.zarr?" if close else "`sweep run` makes one"
        raise WorkflowError(f"there is no store at {path}; {cure}")
    return resolved


def located(
    path: str | os.PathLike[str] | Url, storage_options: Mapping[str, Any] | None = None
) -> Path | Url:
    """Where a store is to be read."""
    if isinstance(path, Url):
        return path
    if storage_options is not None and not isinstance(storage_options, Mapping):
        raise WorkflowError('storage_options must be a dict, such as {"anon": True}')
    if is_url(path):
        return Url.of(str(path), storage_options)
    if storage_options:
        raise WorkflowError(f"storage_options are for a URL, and {path} is a path; leave them out")
    return existing(path)


def store_for(workflow: Workflow, path: str | os.PathLike[str] | None) -> Path:
    if path is None and workflow.name is None:
        raise WorkflowError('a dict has no name to call its store by; give store="results.zarr"')
    return store_path(Path("results", f"{workflow.name}.zarr") if path is None else path)


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


class Store:
    """A folder or a zip archive, here or at a URL.

    One opened for `mending` makes do with a ledger that is lost.
    """

    def __init__(self, path: str | os.PathLike[str] | Url, mending: bool = False) -> None:
        self.path: Path | Url = located(path)
        self.mending = mending
        self.root = root_of(self.path)
        # A local store is watched by a file that growth replaces. To ask a server as often would
        # double the requests, so it is asked only when a chunk is not as expected.
        self._witness: str | None = None
        if isinstance(self.path, Path):
            self._witness = str(self.path / "estimate/.zarray" if self.path.is_dir() else self.path)
        self._stamp, self._was_republished = _stamp(self._witness), False
        manifest = read_manifest(self.path, self.root)
        seals = Seals(self.root / SEALS, is_sealed(self.root, manifest), is_old=manifest.is_old)
        self._lay_out(manifest, seals)
        if isinstance(self.root, Url):
            # Both now, so that they describe the same store as the manifest does.
            seals.load()
            self.root.names()

    def _lay_out(self, manifest: Manifest, seals: Seals) -> None:
        self.manifest, self.layout, self.seals = manifest, manifest.layout, seals
        self.arrays = self.layout.arrays(self.root, seals)
        self.damaged: set[tuple[Cell, Index]] = set()  # of the chunks read so far

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".zip").removesuffix(".zarr")

    @property
    def folder(self) -> Path:
        """Its path, for those that write to it."""
        assert isinstance(self.path, Path), "a store at a URL is never locked for writing"
        return self.path

    def best_of(self, cell: Cell) -> int:
        return self.manifest.best_of(cell)

    @cached_property
    def _ledger(self) -> Ledger:
        return Ledger(read_lines(self.root / LEDGER))

    @cached_property
    def ledger_is_lost(self) -> bool:
        """A line about a cell is saved before its first estimate, so chunks imply lines."""
        if isinstance(self.root, Url):  # its chunks cannot be listed, but the file must be there
            is_unreadable = self._ledger.damaged_lines > 0 and not self._ledger.sound_lines
            return is_unreadable or not (self.root / LEDGER).exists()
        if self._ledger.sound_lines or not self.arrays["estimate"].others_than(()):
            return False
        del self._ledger  # a run may have just begun
        return not self._ledger.sound_lines

    @property
    def ledger(self) -> Ledger:
        if not self.mending and self.ledger_is_lost:
            raise WorkflowError(
                f"{self.path / LEDGER} is missing or unreadable, and it holds the references. "
                "Nothing has been changed. Restore it from a copy, or run the store's workflow "
                "again, which keeps the estimates and computes the rest."
            )
        return self._ledger

    def chunk_indices(self, cell: Cell) -> list[Index]:
        width = self.arrays["estimate"].chunks[-1]
        count = -(-int(self.layout.wanted[cell].max()) // width)
        return [(*self.layout.position(cell), 0, k) for k in range(count)]

    def field_indices(self, cell: Cell, row: int | None = None) -> list[Index]:
        """The chunks of `field` in which a cell's fields may lie, at one row of n or at all."""
        if self.layout.models[cell.model].size == 1:
            return []
        counts = -(-self.layout.wanted[cell] // self.arrays["field"].chunks[-2])
        rows, position = range(len(counts)) if row is None else [row], self.layout.position(cell)
        return [(*position, i, k, 0) for i in rows for k in range(counts[i])]

    def occupied_chunks(self, name: str) -> dict[Index, Cell]:
        """The chunks of a variable in which some cell lies, each with one such cell."""
        cells, array = self.layout.wanted, self.arrays[name]
        if name in ("estimate", "field"):
            indices_of = self.chunk_indices if name == "estimate" else self.field_indices
            return {index: cell for cell in cells for index in indices_of(cell)}
        rank = 4 if "method_name" in array.dimensions else 3  # of a cell, or of its problem
        leading = self.layout.positions[:, :rank] // array.chunks[:rank]
        indices, firsts = np.unique(leading, axis=0, return_index=True)
        listed = list(cells)
        return {
            index: listed[first]
            for own, first in zip(indices.tolist(), firsts, strict=True)
            for index in array.chunks_under(tuple(own))
        }

    def sound_chunk(self, cell: Cell, index: Index) -> Array:
        """n by repetition. Raises Damaged."""
        chunk = self.summary_chunk("estimate", index)
        unclaimed = not self.seals.required and self._ledger.rules_out(cell)
        if unclaimed and not np.isnan(chunk).all():
            raise Misplaced(f"{self.path} has estimates that were not computed for {cell}")
        if isinstance(self.root, Url) and not self.seals.required and index[-1] == 0:
            # With no list of seals, only the ledger tells a lost chunk from one not computed.
            file = self.arrays["estimate"].file_of(index)
            if self._ledger.get("timing", cell) and not file.exists():
                raise missing(file)
        return chunk.reshape(chunk.shape[-2:])

    def estimate_chunk(self, cell: Cell, index: Index) -> Array:
        """n by repetition. A damaged chunk, or another cell's, counts as not computed."""
        try:
            return self.sound_chunk(cell, index)
        except Damaged:
            self.damaged.add((cell, index))
            return self.arrays["estimate"].blank()[0, 0, 0, 0]

    def in_turn(self, cells: Iterable[Cell]) -> Iterator[Cell]:
        """The cells, for a loop that reads their estimates. At a URL those are fetched ahead."""

        def files_of(cell: Cell) -> Iterable[Place]:
            return map(self.arrays["estimate"].file_of, self.chunk_indices(cell))

        return fetched_ahead(self.root, cells, files_of)

    def estimates(self, cell: Cell) -> Array:
        """n by repetition, with NaN for what is not there."""
        chunks = [self.estimate_chunk(cell, index) for index in self.chunk_indices(cell)]
        whole = np.hstack(chunks) if chunks[1:] else chunks[0]
        return whole[:, : self.layout.wanted[cell].max()]

    def summary_chunk(self, name: str, index: Index) -> NDArray[Any]:
        """A chunk of any variable. Raises Damaged, or StoreReplaced."""
        try:
            chunk = self.arrays[name].read(index)
        except (Misplaced, Unreachable):
            self._ask_if_republished()
            raise
        finally:
            self.confirm_in_place()
        if name == "covered":  # a store may have recorded a promise for a user's function
            models = list(self.layout.models.values())[index[0] * len(chunk) :]
            for own, model in zip(chunk, models, strict=False):
                own[(own == 1) & (model.type == "python")] = 0
        return chunk

    def _ask_if_republished(self) -> None:
        if isinstance(self.root, Url):
            with contextlib.suppress(Unreachable):  # the first failure is the one to report
                self._was_republished = self.root.has_new_metadata()

    def confirm_in_place(self) -> None:
        if self._was_republished or _stamp(self._witness) != self._stamp:
            raise StoreReplaced(f"{self.path} was replaced while it was being read; try again")

    def tally(self, cell: Cell) -> tuple[int, int]:
        """How many of its estimates are there, and how many that are asked for are not."""
        there, asked = np.isfinite(self.estimates(cell)), self.layout.asked[cell]
        lacking = ~there & (np.arange(there.shape[1]) < asked[:, None])
        return int(np.count_nonzero(there)), int(np.count_nonzero(lacking))

    def counts(self) -> Counts:
        done = failed = to_do = 0
        failures = self.ledger.entries["failure"]
        for cell in self.in_turn(self.layout.wanted):
            there, lacking = self.tally(cell)
            done, to_do = done + there, to_do + lacking
            failed += self._failed_estimates(cell, lacking) if cell in failures else 0
        return Counts(done, failed, done + to_do)

    def _failed_estimates(self, cell: Cell, lacking: int) -> int:
        """Those that a failed point is in; or if no point is to blame, all that the cell lacks."""
        entry = self.ledger.get("failed_points", cell)
        if entry is None:
            return lacking
        there = np.isfinite(self.estimates(cell))
        lost = np.zeros_like(there)
        for point in (point for point in entry["points"] if point["rep"] < lost.shape[1]):
            lost[self.layout.n > point["index"], point["rep"]] = True
        asked = np.arange(there.shape[1]) < self.layout.asked[cell][:, None]
        return int(np.count_nonzero(lost & asked & ~there))

    def failures(self) -> list[dict[str, Any]]:
        entries = self.ledger.entries["failure"].items()
        return [{**cell._asdict(), **entry} for cell, entry in entries]

    def failed_points(self) -> list[dict[str, Any]]:
        """The points at which users' functions failed, in repetitions that are still incomplete."""
        found = []
        for cell, entry in self.ledger.entries["failed_points"].items():
            points = entry["points"] if self.ledger.get("failure", cell) else []
            if cell.method is not None and points:  # a merge may have completed some
                there = np.isfinite(self.estimates(cell))
                asked = np.arange(there.shape[1]) < self.layout.asked[cell][:, None]
                lacking = set(np.flatnonzero((asked & ~there).any(axis=0)).tolist())
                points = [point for point in points if point["rep"] in lacking]
            ordered = sorted(points, key=lambda point: (point["rep"], point["index"]))
            found += [{**cell._asdict(), **point} for point in ordered]
        return found

    def left_out(self) -> str | None:
        """A warning about the chunks that have been passed over, if any have."""
        if not self.damaged:
            return None
        return (
            f"Warning: {counted(len(self.damaged), 'damaged chunk')} left out, corrupt or not of "
            f"this store, such as that of {min(self.damaged)[0]}; `sweep run` mends the store."
        )


def store_if_any(path: Path | Url, mending: bool = False) -> Store | None:
    return None if isinstance(path, Path) and is_vacant(path) else Store(path, mending)


def _stamp(path: str | None) -> tuple[int, int] | None:
    """What tells this file from its successor. An inode alone is soon used again."""
    if path is None:
        return None
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
