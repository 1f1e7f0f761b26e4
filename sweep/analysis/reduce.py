"""Writing every cell's summary into the store."""

from typing import Any

from sweep.analysis.summary import reference_of, summarise
from sweep.store.writer import Writer
from sweep.workflow.study import Cell


def reduce(store: Writer, final: bool = True) -> dict[str, list[Cell]]:
    """Returns each note with the cells it concerns. Without `final`, more estimates may follow."""
    if store.manifest.reduced:
        store.update(reduced=False)
    rows: dict[Cell, dict[str, Any]] = {}
    notes: dict[str, list[Cell]] = {}
    for cell in store.layout.wanted:
        summary = summarise(store, cell)
        rows[cell] = summary.variables()
        for note in summary.notes():
            notes.setdefault(note, []).append(cell)
    for cell, _ in store.damaged:
        note = "a damaged chunk was dropped; run the workflow again to recompute it"
        notes.setdefault(note, []).append(cell)
    store.discard_damaged()
    for name in next(iter(rows.values())):
        store.write_summary(name, ((cell, row[name]) for cell, row in rows.items()))
    references = {cell.problem: reference_of(store, cell) for cell in rows}
    for place, name in enumerate(["reference", "reference_se"]):
        store.write_summary(name, ((cell, pair[place]) for cell, pair in references.items()))
    if final:
        store.ledger.rewrite()
        store.update(reduced=True)
    return notes
