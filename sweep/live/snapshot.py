"""A store under way, as the live page shows it."""

import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from sweep.analysis.labels import Labels
from sweep.analysis.sampling import across_models
from sweep.analysis.summary import reference_of, summarise
from sweep.base.arrays import Array
from sweep.base.errors import WorkflowError
from sweep.figures.styles import styles_of
from sweep.live.sketch import Sketch, marker_path, sketch
from sweep.report import troubles
from sweep.report.templating import render
from sweep.store.reader import Store
from sweep.workflow.study import Cell

MOST = {"panels": 24, "methods": 10, "troubles": 10}

_MOST_NUMBERS = 2**23  # of a problem's fields, which are all read for each picture


@dataclass(frozen=True)
class _Panel:
    problem: Cell
    sketch: Sketch | None
    slopes: dict[str, float]
    note: str


def page(path: Path) -> bytes | None:
    """None while the store is being made or replaced."""
    try:
        return _page(Store(path))
    except (WorkflowError, OSError):
        return None


def waiting(path: Path) -> bytes:
    return render("sweep.live", "live.html", name=path.stem, counts=None)


def _page(store: Store) -> bytes:
    methods = list(store.layout.methods)[: MOST["methods"]]
    problems = dict.fromkeys(cell.problem for cell in store.layout.wanted)
    timed = {cell.problem for cell in store.ledger.entries["timing"] if cell.method}
    place = {label: i for i, label in enumerate(store.layout.models)}
    begun = sorted(problems.keys() & timed, key=lambda p: (place[p.model], p.d, p.K))
    shown = across_models(begun, MOST["panels"], lambda problem: problem.model)
    return render(
        "sweep.live",
        "live.html",
        name=store.folder.stem,
        time=datetime.now().astimezone().strftime("%H:%M:%S %Z"),
        counts=store.counts(),
        problems=len(problems),
        references=len(problems.keys() & store.ledger.entries["reference"].keys()),
        failures=troubles.failures(store),
        panels=[_panel(store, problem, methods) for problem in shown],
        methods=methods,
        labels=Labels(strikeless=Labels.in_store(store).strikeless),  # no formulas here
        other_methods=len(store.layout.methods) - len(methods),
        styles=styles_of(store.layout.methods),
        marker_path=marker_path,
        most=MOST,
    )


def _panel(store: Store, problem: Cell, methods: list[str]) -> _Panel:
    every = {name: problem._replace(method=name) for name in methods}
    cells = {name: cell for name, cell in every.items() if cell in store.layout.wanted}
    size = store.layout.models[problem.model].size
    if size > 1 and size * sum(store.tally(cell)[0] for cell in cells.values()) > _MOST_NUMBERS:
        return _Panel(problem, sketch(store.layout.n, {}), {}, "Too large a field to show live.")
    if math.isnan(reference_of(store, problem)[0]):
        if size > 1:  # whose estimates are norms, which do not show how far the fields spread
            return _Panel(problem, sketch(store.layout.n, {}), {}, "Not measured yet.")
        sound = {name: c for name, c in cells.items() if not store.ledger.get("failure", c)}
        spreads = {name: _deviation(store.estimates(cell)) for name, cell in sound.items()}
        note = "No reference yet: standard deviations."
        return _Panel(problem, sketch(store.layout.n, spreads), {}, note)
    summaries = summarise(store, problem)
    curves = {name: own.curve for name, own in summaries.items() if name in cells}
    errors = {name: curve.rmse for name, curve in curves.items() if not curve.exact}
    slopes = {name: curve.slope for name, curve in curves.items() if math.isfinite(curve.slope)}
    exact = [name for name, curve in curves.items() if curve.exact]
    note = f"Exact: {', '.join(exact)}" if exact else ""
    if any(summary.reference.spread for summary in summaries.values()):
        note = "Standard deviations: a bias cannot be seen."
    if any(summary.check.suspect for summary in summaries.values()):
        note = "The reference is suspect."
    return _Panel(problem, sketch(store.layout.n, errors), slopes, note)


def _deviation(estimates: Array) -> Array:
    """At each n, over repetitions: the RMSE of an unbiased method."""
    rows = [row[np.isfinite(row)] for row in estimates]
    with np.errstate(all="ignore"):
        return np.array([row.std(ddof=1) if len(row) > 1 else np.nan for row in rows])
