"""Making a store fit a manifest: creating it, growing it, or bringing it up to this format."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep.base.terminal import say
from sweep.store.additions import carry_over, make_room
from sweep.store.chunks import Damaged
from sweep.store.fields import REFERENCES
from sweep.store.files import PRIVATE, Place, copy_file, files_under
from sweep.store.ledger import Ledger
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.opening import LEDGER
from sweep.store.reader import Store
from sweep.store.swap import beside, clear_leftovers, confirm_movable, swap_in
from sweep.store.writer import Writer

# Folders of files that are never changed once they are written, and that mean the same whatever
# the axes are: the sums of unfinished repetitions, and the source of users' functions.
SUMS, SOURCES = f"{PRIVATE}/sums", f"{PRIVATE}/sources"


def open_for_writing(
    path: Path, manifest: Manifest, lock: Lock, old: Store | None = None
) -> Writer:
    """The store at `path`, laid out as the manifest says. `old` is the one that is there."""
    ledger = old.ledger if old else Ledger()
    if old is None or old.layout.axes != manifest.layout.axes:
        with rebuilt(path, manifest, ledger, lock, old) as new:
            if old:
                new.copy_estimates(old)
        writer = Writer(path, new.manifest, ledger, lock)
    else:
        clear_leftovers(path)
        (path / PRIVATE).mkdir(exist_ok=True)
        ledger.save(path / LEDGER)  # before any label gets a new meaning
        make_room(old, manifest.layout)
        writer = Writer(path, manifest, ledger, lock)
        if old.manifest.is_old or not old.seals.required:
            _seal_afresh(old, writer)
        writer.update()
    if old and (warning := old.left_out()):
        say(warning.replace("; `sweep run` mends the store", ""))
    return writer


@contextlib.contextmanager
def rebuilt(
    path: Path, manifest: Manifest, ledger: Ledger, lock: Lock, old: Store | None
) -> Iterator[Writer]:
    """An empty store beside `path`, which takes the place of `old` if the block ends well."""
    confirm_movable(path)
    clear_leftovers(path)
    new = beside(path, "new")
    try:
        for folder in (new, new / PRIVATE, new / "estimate"):
            folder.mkdir()
        writer = Writer(new, manifest.but(reduced=False), ledger, lock)
        if "field" in writer.arrays:
            (new / "field").mkdir()
        yield writer
        if old:
            carry_over(old, new, manifest.layout)
            carry_kept_files(old, new, link=True)
        writer.compact()
        writer.update()
    except BaseException:
        clear_leftovers(path)
        raise
    swap_in(path)


def carry_kept_files(store: Store, new: Path, link: bool = False) -> None:
    """Put the store's sums, sources and references' fields into `new`, which keeps those it has.

    With `link` they are hard links, where the file system allows them.
    """
    for folder in (SUMS, SOURCES, REFERENCES):
        for name in files_under(store.root / folder):
            source, target = store.root / folder / name, new / folder / name
            if target.exists() or name.endswith(".partial"):
                continue
            if not (link and _hard_link(source, target)):
                copy_file(source, target)


def _hard_link(source: Place, target: Path) -> bool:
    """Whether it could be made."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(str(source), target)
    except OSError:
        return False
    return True


def _seal_afresh(old: Store, writer: Writer) -> None:
    """Write each chunk again with its seal, as this format keeps it.

    If this is cut short, the store is valid as it was: a chunk means the same in either form, and
    reaches the disk before it replaces the old one.
    """
    for cell in old.layout.wanted:
        for index in old.chunk_indices(cell):
            if not np.isnan(chunk := old.estimate_chunk(cell, index)).all():
                writer.arrays["estimate"].write(index, chunk, durable=True)
    summaries = set(old.manifest.variables) - {"estimate"}
    for name in sorted(summaries) if old.layout.digest == writer.layout.digest else ():
        for index in old.occupied_chunks(name):
            with contextlib.suppress(Damaged, FileNotFoundError):
                writer.arrays[name].write(index, old.arrays[name].read(index), durable=True)
    writer.compact()
