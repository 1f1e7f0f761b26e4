"""All that a store can say of one cell, worked out from its estimates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.fit import Curve, fit, verdict
from sweep.base.arrays import Array, Integers
from sweep.integrands.chain import Chain
from sweep.store.reader import Store
from sweep.workflow.study import Cell


@dataclass(frozen=True)
class Summary:
    cell: Cell
    n: Integers  # the store's whole axis, which the curve and `seconds` follow
    curve: Curve
    seconds: Array
    setup_seconds: float
    theory_slope: float
    covered: float  # NaN until the cell has been prepared
    reason: str  # why it is covered, or not
    verdict: str
    chain: str
    warning: str | None
    failure: str | None

    def variables(self) -> dict[str, Any]:
        """By the names of the store's variables."""
        curve = self.curve
        outside = np.where(curve.repetitions > 0, 0.0, np.nan)
        named = ("seconds", "setup_seconds", "theory_slope", "covered", "verdict", "chain")
        return {
            **{name: getattr(curve, name) for name in ("rmse", "slope", "slope_low", "slope_high")},
            **{name: getattr(self, name) for name in named},
            "epsilon": curve.slope - self.theory_slope,
            "fitted": curve.fitted + outside,
            "biased": curve.biased + outside,
        }

    def notes(self) -> list[str]:
        """What a reader should know before trusting the slope."""
        notes = [self.warning] if self.warning else []
        if self.curve.biased.any():
            sizes = _sizes(self.n[self.curve.biased])
            notes.append(f"the mean is over 5 standard errors from the reference at {sizes}")
        if self.curve.unresolved.any():
            notes.append(
                f"the fit leaves out {_sizes(self.n[self.curve.unresolved])}, where the RMSE is "
                "under 3 standard errors of the reference; raise reference.n to use it"
            )
        return notes


def _sizes(n: Integers) -> str:
    return "n = " + ", ".join(f"2^{int(size).bit_length() - 1}" for size in n)


def reference_of(store: Store, cell: Cell) -> tuple[float, float]:
    """The value and its standard error, or NaN for what is not known."""
    entry = store.ledger.get("reference", cell.problem) or {}
    value, se = entry.get("value"), entry.get("se")
    return math.nan if value is None else value, math.nan if se is None else se


def summarise(store: Store, cell: Cell) -> Summary:
    """A failed cell has no errors: the repetitions that did not fail would flatter it."""
    manifest, n = store.manifest, store.layout.n
    preparation = store.ledger.get("preparation", cell) or {}
    failure = store.ledger.get("failure", cell)
    reference, se = (math.nan, math.nan) if failure else reference_of(store, cell)
    curve = fit(n, store.estimates(cell), reference, se, manifest.fit_from)
    chain = store.layout.methods[str(cell.method)] or Chain()
    theory = -0.5 if chain.points == "random" else -1.0
    theory = theory if preparation.get("finite_variance", True) else math.nan
    timing = store.ledger.get("timing", cell) or {}
    spent, count = np.array([timing.get(str(size), (math.nan, 1)) for size in n.tolist()]).T
    return Summary(
        cell,
        n,
        curve,
        spent / count,
        preparation.get("seconds", math.nan),
        theory,
        float(preparation.get("covered", math.nan)),
        preparation.get("reason", ""),
        verdict(curve, theory, manifest.allowance),
        str(Chain(**preparation["chain"])) if preparation else "",
        preparation.get("warning"),
        failure["error"] if failure else None,
    )
