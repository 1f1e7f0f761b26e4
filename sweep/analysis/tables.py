"""A store's results as flat records, reading only what is selected."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.evidence import reference_entry
from sweep.base.errors import WorkflowError
from sweep.base.values import Invalid, compact, exact_number, spelling
from sweep.core.chain import BUILT_IN, Chain
from sweep.store.chunks import Damaged, Index
from sweep.store.reader import Store
from sweep.workflow.study import Cell
from sweep.workflow.vary import without_pair

Record = dict[str, Any]

_CELL = ("model", "K", "d", "method")
_SLOPES = ("slope", "slope_low", "slope_high", "theory_slope", "epsilon", "covered", "verdict")
_PRICES = ("reference", "reference_se", "reference_method", "reference_n", "reference_repetitions")
BRIEF_SLOPES = (*_CELL, *_SLOPES)
# Programs read these by position, so a new column goes last.
COLUMNS = {
    "slopes": (
        *(*BRIEF_SLOPES, "setup_seconds", "chain"),
        *("heavy_tails", "median_slope", "reference_suspect"),
    ),
    "rmse": (*_CELL, "n", "rmse", "seconds", "fitted", "biased", "median_error"),
    "estimates": (*_CELL, "n", "rep", "estimate"),
    "prices": (*_CELL[:3], *_PRICES, "reference_suspect"),
    "levels": (
        *(*_CELL, "level", "cost", "mean", "variance", "kurtosis"),
        *(rate + end for rate in ("alpha", "beta", "gamma") for end in ("", "_low", "_high")),
        *("mean_se", "mismatch"),
    ),
    "complexity": (
        *("model", "K", "method", "tolerance", "cost", "n", "exponent"),
        *("level", "bias", "single_level_cost"),
    ),
}


@dataclass(frozen=True)
class Selection:
    cells: list[Cell]
    n: frozenset[int]


def select(store: Store, filters: Mapping[str, Sequence[str]] | None = None) -> Selection:
    """`filters` has the values to keep, as typed, for any of model, K, d, method and n."""
    axes, filters = store.layout.axes, filters or {}
    kept = {}
    for name in (*_CELL, "n"):
        axis = axes["method_name" if name == "method" else name]
        typed = filters.get(name)
        kept[name] = {v for t in typed for v in _match(name, t, axis)} if typed else set(axis)
    rows = np.isin(store.layout.n, list(kept["n"]))
    cells = [
        cell
        for cell, wanted in store.layout.wanted.items()
        if all(value in kept[name] for name, value in zip(_CELL, cell, strict=True))
        and wanted[rows].any()
    ]
    return Selection(cells, frozenset(kept["n"]))


def _match(name: str, typed: str, axis: Sequence[Any]) -> list[Any]:
    """The values that `typed` selects: a name also names its `vary` grid, and `a..b` is a range."""
    if name in ("model", "method"):
        built_in = spelling(typed) if name == "method" and spelling(typed) in BUILT_IN else None
        found = [v for v in axis if v in (typed, built_in)]
        found = found or [v for v in axis if v.startswith(f"{typed}[")]
        found = found or [v for v in axis if _is_level_of(typed, v)]
    else:
        try:
            ends = [float(exact_number(end)) for end in typed.split("..", 1)]
        except (Invalid, OverflowError):
            ends = [np.nan]
        found = [v for v in axis if ends[0] <= v <= ends[-1]]
    if not found:
        more = f", and {len(axis) - 100} more" if len(axis) > 100 else ""
        known = ", ".join(map(compact, axis[:100])) + more
        raise WorkflowError(f"--{name} {typed}: the store has no such {name}; it has {known}")
    return found


def _is_level_of(name: str, label: str) -> bool:
    level = re.search(r"level=(\d+)", label)
    return level is not None and without_pair(label, "level", level[1]) == name


def records(store: Store, table: str, selection: Selection) -> Iterator[Record]:
    """The rows of `slopes`, `rmse`, `estimates` or `prices`, with that table's COLUMNS."""
    read, sizes = _summary_reader(store), store.layout.axes["n"]
    if table == "prices":
        for problem, cell in {cell.problem: cell for cell in selection.cells}.items():
            yield price_record(store, problem) | read(cell, ("reference_suspect",))
        return
    for cell in selection.cells:
        wanted, labels = store.layout.wanted[cell], cell._asdict()
        rows = [(i, n) for i, n in enumerate(sizes) if wanted[i] and n in selection.n]
        if table == "slopes":
            yield labels | read(cell, COLUMNS[table][4:])
        elif table == "rmse":
            curves = read(cell, COLUMNS[table][5:])
            for i, n in rows:
                yield labels | {"n": n} | {name: curve[i] for name, curve in curves.items()}
        else:
            estimates = store.estimates(cell)
            for i, n in rows:
                for rep in np.flatnonzero(np.isfinite(estimates[i])).tolist():
                    yield labels | {"n": n, "rep": rep, "estimate": float(estimates[i, rep])}


def price_record(store: Store, problem: Cell) -> Record:
    """A problem's reference, and how it was found."""
    entry = reference_entry(store, problem)
    method = entry.get("method")
    if method == "best":
        method = f"best: {Chain(**entry['chain'])}"
    repetitions = len(entry.get("estimates", ())) or entry.get("repetitions")
    values = entry.get("value"), entry.get("se"), method, entry.get("n"), repetitions
    return dict(zip((*_CELL[:3], *_PRICES), (*problem[:3], *values), strict=True))


def _summary_reader(store: Store) -> Callable[[Cell, tuple[str, ...]], Record]:
    """A reader of a cell's variables: as stored if they are current and sound, or else refitted."""

    @functools.lru_cache(maxsize=1)
    def refitted(problem: Cell) -> dict[str, Record]:
        from sweep.analysis.summary import summarise  # SciPy is slow to import

        return {
            method: summary.variables() | {"reference_suspect": summary.reference_suspect}
            for method, summary in summarise(store, problem).items()
        }

    @functools.lru_cache(maxsize=32)
    def chunks(names: tuple[str, ...], index: Index) -> list[tuple[str, Any, int]]:
        """A problem's variable has a dimension less than its cells'."""
        ranks = {name: len(store.arrays[name].shape) for name in names}
        return [(name, store.summary_chunk(name, index[:k]), k) for name, k in ranks.items()]

    def read(cell: Cell, names: tuple[str, ...]) -> Record:
        if store.manifest.reduced:
            first = store.arrays[names[0]]
            index, within = first.locate(store.layout.position(cell)[: len(first.shape)])
            try:
                return {
                    name: values[within].tolist() if rank > 4 else values.item(within[:rank])
                    for name, values, rank in chunks(names, index)
                }
            except Damaged:
                pass
        variables = refitted(cell.problem)[str(cell.method)]
        return {name: np.asarray(variables[name]).tolist() for name in names}

    return read
