"""A store's failures and warnings, with the cells that share one gathered under it."""

from dataclasses import dataclass

from sweep.analysis.notes import gravest_first
from sweep.analysis.results import Results
from sweep.analysis.sampling import grouped
from sweep.store.reader import Store
from sweep.workflow.study import Cell

_DAMAGED = "a damaged chunk was left out; run the workflow again to recompute it"


@dataclass(frozen=True)
class Trouble:
    message: str
    cells: list[Cell]
    traceback: str = ""  # of the first cell


def failures(store: Store) -> list[Trouble]:
    entries = store.ledger.entries["failure"]
    return [
        Trouble(error, cells, entries[cells[0]].get("traceback") or "")
        for error, cells in grouped(entries, lambda cell: entries[cell]["error"]).items()
    ]


def warnings(results: Results) -> list[Trouble]:
    """Call it after reading the estimates, which is when damage comes to light."""
    notes = [(_DAMAGED, cell) for cell in sorted({cell for cell, _ in results.store.damaged})]
    notes += [(note, summary.cell) for summary in results.summaries for note in summary.notes()]
    notes += results.levels.notes
    groups = grouped(notes, lambda pair: pair[0])
    return [Trouble(note, [cell for _, cell in pairs]) for note, pairs in gravest_first(groups)]
