"""The fields in a store: each repetition's, and those that references are made of.

A repetition's field is in the variable `field`. It is written before its norm is, and that norm in
`estimate` is the record that it is complete, as any other estimate is.

A reference's fields are too large for the ledger. Each is a file of 64-bit floats that is named
after its content, and the ledger has that name where it would have a number.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.problem import CLOSED_FORM
from sweep.store.chunks import Damaged
from sweep.store.files import PRIVATE, names_in, read_file, write_whole
from sweep.store.ledger import Entry, closed_form
from sweep.store.reader import Store
from sweep.workflow.study import Cell

REFERENCES = f"{PRIVATE}/references"


def is_field(store: Store, cell: Cell) -> bool:
    return store.layout.models[cell.model].size > 1


def fields_at(store: Store, cell: Cell, row: int) -> Iterator[tuple[Integers, Array]]:
    """The cell's fields at the n of this row, a few at a time, with their repetitions.

    Each array has the shape (repetitions, components). A damaged chunk counts as not computed.
    """
    size, width = store.layout.models[cell.model].size, store.arrays["field"].chunks[-2]
    for index in store.field_indices(cell, row):
        try:
            chunk = store.summary_chunk("field", index).reshape(width, -1)[:, :size]
        except Damaged:
            continue
        there = np.flatnonzero(~np.isnan(chunk[:, 0]))
        if len(there):
            yield there + index[-2] * width, chunk[there]


def keep_field(folder: Path, field: Array) -> str:
    """Save one of a reference's fields in the store at `folder`, and return its name."""
    data = field.astype("<f8").tobytes()
    (folder / REFERENCES).mkdir(parents=True, exist_ok=True)
    write_whole(folder / REFERENCES / _name_of(data), data, durable=True)
    return _name_of(data)


def kept_field(store: Store, name: str) -> Array:
    """Raises Damaged."""
    data = read_file(store.root / f"{REFERENCES}/{name}") if name.isalnum() else None
    if data is None or _name_of(data) != name:
        raise Damaged(f"{store.path} has lost a field of a reference; run its workflow again")
    return np.frombuffer(data, "<f8").astype(float)


def _name_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def exact_entry(folder: Path, value: float | Array) -> Entry:
    """The ledger's entry for a closed form, which may be a field."""
    if isinstance(value, np.ndarray):
        return {"method": CLOSED_FORM, "field": keep_field(folder, value)}
    return closed_form(value)


def fields_named(entry: Entry | None) -> list[str]:
    """The names of the fields whose mean is a reference, or so far is a draft of one."""
    names = [entry.get("field"), *entry.get("estimates", ())] if entry else []
    return [name for name in names if isinstance(name, str)]


def discard_unnamed_fields(store: Store) -> None:
    """Delete the fields of references that have been replaced or forgotten."""
    entries = [*store.ledger.entries["reference"].values(), *store.ledger.entries["draft"].values()]
    named = {name for entry in entries for name in fields_named(entry.get("set_aside", entry))}
    for name in names_in(store.folder / REFERENCES) - named:
        (store.folder / REFERENCES / name).unlink(missing_ok=True)
