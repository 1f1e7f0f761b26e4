"""What the analysis takes from a store: the estimates that it may use, and their references."""

import math

import numpy as np

from sweep.analysis.norms import Measurements
from sweep.base.arrays import Array
from sweep.core.outputs import Norm
from sweep.store.fields import is_field
from sweep.store.ledger import Entry
from sweep.store.reader import Store
from sweep.store.spread import is_spread
from sweep.workflow.study import SPREAD, Cell


def cells_of(store: Store, problem: Cell) -> dict[str, Cell]:
    """A problem's cells, by method."""
    every = {method: problem._replace(method=method) for method in store.layout.methods}
    return {method: cell for method, cell in every.items() if cell in store.layout.wanted}


def usable_estimates(store: Store, cell: Cell) -> tuple[Array, int]:
    """The estimates, n by repetition, with NaN for the survivors of a failure; and their number.

    A repetition fails where it meets a hard point, so those that are left are no random sample.
    While a cell stands as failed, none is used. Once the failure is withdrawn, for a retry or by
    pruning, an n is used if it has all the repetitions that are asked for.
    """
    estimates = store.estimates(cell)
    there = np.isfinite(estimates)
    if store.ledger.get("failure", cell):
        usable = np.zeros_like(there)
    elif (store.ledger.get("preparation", cell) or {}).get("has_failed"):
        asked = np.arange(there.shape[1]) < store.layout.asked[cell][:, None]
        usable = asked & (there | ~asked).all(axis=1, keepdims=True)
    else:
        return estimates, 0
    return np.where(usable, estimates, np.nan), int((there & ~usable).sum())


def reference_entry(store: Store, problem: Cell, measured: Measurements | None = None) -> Entry:
    """The ledger's entry, or an empty one. For `spread` it has the pooled mean as its value.

    For a field, its value and standard error are norms, which may have been `measured` already.
    """
    entry = store.ledger.get("reference", problem) or {}
    if is_spread(entry):
        estimates = [usable_estimates(store, cell)[0] for cell in _cells_to_pool(store, problem)]
        entry = entry | _pooled(store, estimates)
    if is_field(store, problem):
        norms = (measured or measurements(store, problem)).reference()
        entry = {key: value for key, value in entry.items() if key not in ("value", "se")} | norms
    return entry


def measurements(store: Store, problem: Cell, norm: Norm | None = None) -> Measurements:
    """Those of a problem whose output is a field."""
    cells = cells_of(store, problem).values()
    usable = {cell: np.isfinite(usable_estimates(store, cell)[0]) for cell in cells}
    return Measurements(store, problem, usable, _cells_to_pool(store, problem), norm)


def _cells_to_pool(store: Store, problem: Cell) -> list[Cell]:
    cells, chains = cells_of(store, problem), store.layout.methods
    # A deterministic rule's error is in no standard error, so it is pooled only with its like.
    rules = {method for method, chain in chains.items() if chain and not chain.is_randomized}
    pooled = [cell for method, cell in cells.items() if method not in rules] or cells.values()
    return sorted(pooled) if is_field(store, problem) else list(pooled)


def _pooled(store: Store, estimates: list[Array]) -> Entry:
    """The mean of all methods' estimates at the largest n that has any, and its standard error."""
    stacked = np.full((len(estimates), len(store.layout.n), len(store.layout.axes["rep"])), np.nan)
    for own, values in zip(stacked, estimates, strict=True):
        own[:, : values.shape[1]] = values
    rows = np.flatnonzero(np.isfinite(stacked).any(axis=(0, 2)))
    if not len(rows):
        return {}
    last = stacked[:, rows[-1]]  # method by repetition
    there = np.isfinite(last)
    last = last[there.any(axis=1)]
    # Methods share their points within a repetition, so only whole repetitions are independent.
    sums = np.nansum(last - np.nanmean(last, axis=1, keepdims=True), axis=0)
    count, total = int(there.any(axis=0).sum()), int(there.sum())
    se = math.hypot(*sums) * math.sqrt(count / (count - 1)) / total if count > 1 else None
    return {
        "method": SPREAD,
        "value": float(np.nanmean(last)),
        "se": se,
        "n": int(store.layout.n[rows[-1]]),
        "repetitions": total,
    }
