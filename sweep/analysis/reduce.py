"""Writing every cell's summary into the store."""

import contextlib
import functools
import math
from collections import defaultdict
from typing import Any

import numpy as np

from sweep.analysis.evidence import cells_of, measurements
from sweep.analysis.levels import measured as measured_levels
from sweep.analysis.notes import gravest_first
from sweep.analysis.summary import summaries
from sweep.base.terminal import counted, say
from sweep.core.outputs import NORMS, Norm
from sweep.problems.python_call import OfValues, norm_of
from sweep.store.chunks import Damaged
from sweep.store.fields import discard_unnamed_fields, fields_at, fields_named, is_field, kept_field
from sweep.store.ledger import evaluations_in
from sweep.store.writer import Writer
from sweep.workflow.study import Cell, Workflow

Rows = dict[Cell, dict[str, Any]]

_MOST_NOTES = 12
_DROPPED = "a damaged or misplaced chunk was dropped; run the workflow again to recompute it"
_LOST = "the ledger has lost the reference, so the summaries are as before; run its workflow again"


def reduce(
    store: Writer, final: bool = True, workflow: Workflow | None = None
) -> dict[str, list[Cell]]:
    """Returns each note with the cells it concerns. Without `final`, more estimates may follow.

    Only files that change are written. A `workflow` brings the norms that are functions.
    """
    cells: Rows = {}
    problems: Rows = {}
    notes = _measure_fields(store, workflow) if "field" in store.arrays else {}
    of_levels = []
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
        if store.layout.models[summary.cell.model].level is not None:
            of_levels.append(summary)
    levels = measured_levels(store, of_levels)
    for note, cell in levels.notes:
        notes.setdefault(note, []).append(cell)
    if dropped := sorted({cell for cell, _ in store.damaged}):
        notes[_DROPPED] = [*notes.get(_DROPPED, []), *dropped]
    if lost := _keep_where_reference_is_lost(store, cells, problems):
        notes[_LOST] = lost
    store.discard_damaged()
    store.unmark_whole_cells()
    for rows in filter(None, [cells, problems, levels.variables]):
        positions = list(map(store.layout.position, rows))
        for name in next(iter(rows.values())):
            store.write_summary(name, zip(positions, (r[name] for r in rows.values()), strict=True))
    store.compact()
    if "field" in store.arrays:
        discard_unnamed_fields(store)
    if final:
        store.update(reduced=True)
    return notes


def _measure_fields(store: Writer, workflow: Workflow | None) -> dict[str, list[Cell]]:
    """Bring the fields' norms and their references up to date, and return any notes."""
    notes: dict[str, list[Cell]] = defaultdict(list)
    array, written = store.arrays["field_reference"], []
    problems = dict.fromkeys(cell.problem for cell in store.layout.wanted if is_field(store, cell))
    for problem in problems:
        cells, model = list(cells_of(store, problem).values()), store.layout.models[problem.model]
        norm = NORMS.get(model.norm_name)
        if workflow and problem.model in workflow.models:
            norm = norm_of(model.parameters, workflow.models[problem.model].attachments)
        dropped = _forget_damaged_reference(store, problem)
        try:
            dropped |= bool(norm and [cell for cell in cells if _renew_norms(store, cell, norm)])
            measured = measurements(store, problem, norm)
            measured.reference()
            for cell in cells:
                measured.of(cell)
        except OfValues as error:
            notes[str(error)] += cells
            measured = measurements(store, problem)
        if dropped:
            notes[_DROPPED] += cells
        store.ledger.put("norms", problem, measured.entry or None)
        if (field := measured.reference_field()) is not None:
            chunk = array.blank()
            chunk[..., : field.size] = field
            written.append((*store.layout.position(problem), 0))
            array.write(written[-1], chunk)
    array.keep_only(written)
    return dict(notes)


def _renew_norms(store: Writer, cell: Cell, norm: Norm) -> bool:
    """Make the cell's estimates the norms of its fields. Returns whether any field was lost."""
    there = np.isfinite(store.estimates(cell))
    norms = np.full(there.shape, np.nan)
    for row in np.flatnonzero(there.any(axis=1)).tolist():
        for repetitions, fields in fields_at(store, cell, row):
            asked = repetitions < there.shape[1]
            norms[row, repetitions[asked]] = norm(fields)[asked]
    store.replace_estimates(cell, np.where(there, norms, np.nan))
    return bool(np.isnan(norms[there]).any())


def _forget_damaged_reference(store: Writer, problem: Cell) -> bool:
    """Returns whether it has lost a field, so that the next run must find it again."""
    try:
        for name in fields_named(store.ledger.get("reference", problem)):
            kept_field(store, name)
    except Damaged:
        store.ledger.put("reference", problem, None)
        return True
    return False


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
