"""Writing every cell's summary into the store."""

import contextlib
import functools
import math
from typing import Any

from sweep.analysis.notes import gravest_first
from sweep.analysis.summary import summaries
from sweep.base.terminal import counted, say
from sweep.store.chunks import Damaged
from sweep.store.ledger import evaluations_in
from sweep.store.writer import Writer
from sweep.workflow.study import Cell

Rows = dict[Cell, dict[str, Any]]

_MOST_NOTES = 12
_DROPPED = "a damaged or misplaced chunk was dropped; run the workflow again to recompute it"
_LOST = "the ledger has lost the reference, so the summaries are as before; run its workflow again"


def reduce(store: Writer, final: bool = True) -> dict[str, list[Cell]]:
    """Returns each note with the cells it concerns. Without `final`, more estimates may follow.

    Only files that change are written.
    """
    cells: Rows = {}
    problems: Rows = {}
    notes: dict[str, list[Cell]] = {}
    for summary in summaries(store):
        evaluations = evaluations_in(store.ledger.get("evaluations", summary.cell))
        cells[summary.cell] = summary.variables() | {"evaluations": evaluations}
        problems[summary.cell.problem] = {
            "reference": summary.reference.value,
            "reference_se": summary.reference.se,
            "reference_suspect": summary.reference_suspect,
        }
        for note in summary.notes():
            notes.setdefault(note, []).append(summary.cell)
    if dropped := sorted({cell for cell, _ in store.damaged}):
        notes[_DROPPED] = dropped
    if lost := _keep_where_reference_is_lost(store, cells, problems):
        notes[_LOST] = lost
    store.discard_damaged()
    store.unmark_whole_cells()
    for rows in (cells, problems):
        positions = list(map(store.layout.position, rows))
        for name in next(iter(rows.values())):
            store.write_summary(name, zip(positions, (r[name] for r in rows.values()), strict=True))
    store.compact()
    if final:
        store.update(reduced=True)
    return notes


def _keep_where_reference_is_lost(store: Writer, cells: Rows, problems: Rows) -> list[Cell]:
    """The cells whose rows it has set to the stored ones, which NaN must not overwrite."""
    chunk = functools.lru_cache(maxsize=256)(store.summary_chunk)

    def stored(cell: Cell, names: Any) -> dict[str, Any]:
        places = {name: store.arrays[name].locate(store.layout.position(cell)) for name in names}
        return {name: chunk(name, index)[within] for name, (index, within) in places.items()}

    unknown = {problem for problem in problems if not store.ledger.get("reference", problem)}
    lost = []
    for cell in (cell for cell in cells if cell.problem in unknown):
        with contextlib.suppress(Damaged):
            if math.isfinite(stored(cell.problem, ["reference"])["reference"]):
                for rows, key in [(problems, cell.problem), (cells, cell)]:
                    rows[key] = stored(key, rows[key])
                lost.append(cell)
    return lost


def tell(notes: dict[str, list[Cell]]) -> None:
    for note, cells in gravest_first(notes)[:_MOST_NOTES]:
        more = f" (and {counted(len(cells) - 1, 'more cell')})" if cells[1:] else ""
        say(f"Warning: {cells[0]}{more}: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"`sweep report` has {counted(len(notes) - _MOST_NOTES, 'more warning')}.")
