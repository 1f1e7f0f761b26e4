"""Writing every cell's summary into the store."""

from typing import Any

from sweep.analysis.notes import gravest_first
from sweep.analysis.summary import reference_of, summaries
from sweep.base.terminal import counted, say
from sweep.store.writer import Writer
from sweep.workflow.study import Cell

_MOST_NOTES = 12


def reduce(store: Writer, final: bool = True) -> dict[str, list[Cell]]:
    """Returns each note with the cells it concerns. Without `final`, more estimates may follow."""
    if store.manifest.reduced:
        store.update(reduced=False)
    rows: dict[Cell, dict[str, Any]] = {}
    notes: dict[str, list[Cell]] = {}
    suspect: dict[Cell, float] = {}
    for summary in summaries(store):
        cell = summary.cell
        suspect[cell.problem] = summary.reference_suspect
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
    store.write_summary("reference_suspect", suspect.items())
    store.ledger.rewrite()
    if final:
        store.update(reduced=True)
    return notes


def tell(notes: dict[str, list[Cell]]) -> None:
    for note, cells in gravest_first(notes)[:_MOST_NOTES]:
        more = f" (and {counted(len(cells) - 1, 'more cell')})" if cells[1:] else ""
        say(f"Warning: {cells[0]}{more}: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"`sweep report` has {counted(len(notes) - _MOST_NOTES, 'more warning')}.")
