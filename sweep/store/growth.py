"""Making a store fit a manifest: creating it, growing it, or bringing it up to this format."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep.base.terminal import say
from sweep.store.additions import carry_over, make_room
from sweep.store.chunks import Damaged
from sweep.store.files import PRIVATE
from sweep.store.layout import NOT_IN_FORMAT_1
from sweep.store.ledger import Ledger
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.opening import LEDGER
from sweep.store.reader import Store
from sweep.store.swap import beside, clear_leftovers, confirm_movable, swap_in
from sweep.store.writer import Writer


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
        if not old.seals.required:
            _seal(old, writer)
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
        yield writer
        if old:
            carry_over(old, new, manifest.layout)
        writer.compact()
        writer.update()
    except BaseException:
        clear_leftovers(path)
        raise
    swap_in(path)


def _seal(old: Store, writer: Writer) -> None:
    """Write each chunk again with its seal. If this is cut short, the store is valid as it was."""
    for cell in old.layout.wanted:
        for index in old.chunk_indices(cell):
            if not np.isnan(chunk := old.estimate_chunk(cell, index)).all():
                writer.arrays["estimate"].write(index, chunk)
    positions = list(map(old.layout.position, old.layout.wanted))
    summaries = old.arrays.keys() - {"estimate"} - NOT_IN_FORMAT_1
    for name in sorted(summaries) if old.layout.digest == writer.layout.digest else ():
        array = old.arrays[name]
        for index in {array.locate(position[: len(array.shape)])[0] for position in positions}:
            with contextlib.suppress(Damaged, FileNotFoundError):
                writer.arrays[name].write(index, array.read(index))
    writer.compact()
