"""`sweep query --format latex`: slopes as a paper sets them, problems against methods."""

from collections.abc import Iterable

from sweep.analysis.formats import plain
from sweep.analysis.labels import Label, Labels
from sweep.analysis.tables import Record
from sweep.base.errors import WorkflowError
from sweep.figures.words import MISSING, fixed
from sweep.report import latex
from sweep.report.table import with_footnotes
from sweep.store.reader import Store
from sweep.store.spread import is_spread
from sweep.workflow.study import Cell

_CAPTION = "Slopes of log RMSE on log $n$, with the half-widths of their 95% intervals."


def slope_table(store: Store, table: str, records: Iterable[Record]) -> str:
    """A LaTeX table with the problems down the side, or the methods if they are more."""
    if table != "slopes":
        raise WorkflowError(
            f"--format latex prints slopes, not {table}; `sweep report` writes more LaTeX tables"
        )
    labels = Labels.in_store(store)
    entries = {Cell(*(r[name] for name in Cell._fields)): _entry(plain(r)) for r in records}
    for cell in entries:
        entries[cell] += "§" * is_spread(store.ledger.get("reference", cell.problem))
    models = list(dict.fromkeys(cell.model for cell in entries))
    problems = sorted({c.problem for c in entries}, key=lambda p: (models.index(p.model), p.d, p.K))
    methods = list(dict.fromkeys(cell.method for cell in entries))
    grid = [["", *map(labels.method, methods)]] + [
        [labels.problem(p), *(entries.get(p._replace(method=m), MISSING) for m in methods)]
        for p in problems
    ]
    if len(methods) > max(len(problems), 4) or len(problems) == 1:
        grid = [list(column) for column in zip(*grid, strict=True)]
    caption = Label(with_footnotes(_CAPTION, entries.values()))
    numeric = [False] + [True] * len(grid[0][1:])
    return latex.floating_table(caption, grid[0], numeric, grid[1:])


def _entry(record: Record) -> str:
    if record["reference_suspect"]:
        return f"{MISSING}‡"
    if record["slope"] is None:
        return "exact" if record["verdict"] == "exact" else MISSING
    half = None if record["slope_high"] is None else record["slope_high"] - record["slope"]
    interval = "" if half is None else f" ± {fixed(max(half, 0.01))}"
    return fixed(record["slope"]) + interval + "†" * bool(record["heavy_tails"])
