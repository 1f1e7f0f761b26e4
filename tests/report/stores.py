"""Stores with made-up estimates, whose slopes, errors and times are known in advance."""

from dataclasses import dataclass

import numpy as np

from sweep.analysis.reduce import reduce
from sweep.core.chain import Chain
from sweep.store.backlog import Backlog
from sweep.store.growth import open_for_writing
from sweep.store.ledger import closed_form
from sweep.store.reader import Store
from sweep.store.writer import locked
from sweep.workflow.load import load

PRICE = 10.0
ASIAN = {"type": "black_scholes", "S0": 100, "sigma": 0.4, "r": 0.1, "T": 1, "K": 100, "d": 4}
GROWTH = {"type": "growth", "A": 0.1, "B": 1, "d": 2}
OUTLIER = (32**0.5, *[0.001, -0.001] * 15, 0.001)  # one error in 32 carries the RMSE
LABELS = ["<b>a&b</b>", "=1+1", "[red]x", "$x_1$", "../x", "_x", "Größe"]


@dataclass(frozen=True)
class Law:
    """The RMSE is scale * n^slope, and a repetition takes a microsecond a point."""

    scale: float = 1.0
    slope: float = -1.0
    setup: float = 0.01
    failure: str | None = None
    bias: float = 0.0
    errors: tuple[float, ...] = (1.4, -1.4, 0.2, -0.2)  # repeated; the mean square is 1


def usual(cell):
    return Law(slope=-0.5, setup=0.0) if cell.method == "mc" else Law()


def study(models=None, **keys):
    defaults = {"n": "2^4..2^10", "repetitions": 8, "methods": ["mc", "qmc"]}
    return defaults | {"model": models or {"asian": ASIAN}} | keys


def make_store(path, source, law=usual, reference=None, reduced=True):
    """`law` gives each cell's Law, or None to leave it undone. `reference=False` stores none."""
    workflow = load(source)
    with locked(path) as lock:
        backlog = Backlog.of(path, workflow)
        writer = open_for_writing(path, backlog.manifest.with_this_run(), lock, backlog.store)
        for cell in workflow.cells():
            if own := law(cell):
                _fill(writer, workflow, cell, own)
                if reference is not False:
                    writer.ledger.put("reference", cell.problem, reference or closed_form(PRICE))
        writer.flush()
        if reduced:
            reduce(writer)
    return Store(path)


def _fill(writer, workflow, cell, law):
    if law.failure:
        traceback = f"Traceback (most recent call last):\n  in <module>\n{law.failure}"
        writer.ledger.put("failure", cell, {"error": law.failure, "traceback": traceback})
        return
    chain, covered = workflow.methods[cell.method] or Chain(), cell.method != "qmc"
    reason = "a theorem says so" if covered else "a kink is left in"
    preparation = {"chain": chain.record(), "version": 1, "seconds": law.setup}
    writer.ledger.put("preparation", cell, preparation | {"covered": covered, "reason": reason})
    writer.ledger.put("timing", cell, {str(n): [n * 1e-6, 1] for n in workflow.n})
    errors = np.resize(law.errors, workflow.repetitions_of(cell.method))
    values = PRICE + law.scale * np.outer(np.array(workflow.n, float) ** law.slope, errors)
    writer.add(cell, workflow.n, range(len(errors)), values + law.bias)
