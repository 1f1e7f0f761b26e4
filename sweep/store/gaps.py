"""What a workflow asks for and a store does not have."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sweep.base.arrays import Integers, Mask
from sweep.core.chain import Chain
from sweep.methods.best import BEST_VERSION
from sweep.plan.bundles import Gap
from sweep.store.ledger import Entry, is_solved, points_in
from sweep.store.moments import lacks_moments
from sweep.store.reader import Store
from sweep.store.spread import computed
from sweep.workflow.study import Cell, Reference, Workflow


def gaps(store: Store | None, workflow: Workflow) -> list[Gap]:
    """A gap for each cell and reference that lacks anything. The store may be of any size."""
    return [gap for gap in _every_gap(store, workflow) if gap.missing.any()]


def missing_estimates(found: Iterable[Gap]) -> int:
    return sum(int(gap.missing.sum()) for gap in found if gap.cell.method is not None)


def _every_gap(store: Store | None, workflow: Workflow) -> Iterator[Gap]:
    sizes = store.layout.n if store else ()
    _, *rows = np.intersect1d(workflow.n, sizes, return_indices=True)
    for problem in workflow.problems():
        model = workflow.models[problem.model]
        reference = workflow.reference_of(model)
        held = computed(store.ledger.get("reference", problem)) if store else None
        if not reference.is_spread and not _serves(held, reference):
            draft = draft_of(store, problem, reference)
            missing = np.array([[value is None for value in draft["estimates"]]])
            chain = _resolved(draft, workflow.chain_of(reference.method, model))
            yield Gap(problem, chain, (draft["n"],), missing, draft.get("best", 1))
        n = workflow.sizes_of(model)
        for method in workflow.methods:
            cell, asked = Cell(*problem[:3], method), workflow.chain_of(method, model)
            chain = _resolved(store.ledger.get("preparation", cell) if store else None, asked)
            best = store.best_of(cell) if store else BEST_VERSION
            missing = _missing(store, workflow, cell, rows)[: len(n)]
            yield Gap(cell, chain, n, missing, best)


def _resolved(entry: Entry | None, asked: Chain | None) -> Chain | None:
    """`best` keeps the chain that it first chose: another processor might choose differently."""
    return asked or (Chain(**entry["chain"]) if entry and "chain" in entry else None)


def _missing(store: Store | None, workflow: Workflow, cell: Cell, rows: Sequence[Integers]) -> Mask:
    """`rows` has the places of the n that they share, in the workflow and in the store."""
    repetitions = workflow.repetitions_of(str(cell.method))
    missing = np.ones((len(workflow.n), repetitions), dtype=bool)
    if store and cell in store.layout.wanted:
        there = store.estimates(cell)[rows[1], :repetitions]
        missing[rows[0], : there.shape[1]] = ~np.isfinite(there)
        # One repetition brings back what a damaged ledger has lost.
        timed = store.ledger.get("preparation", cell) and store.ledger.get("timing", cell)
        missing[:, 0] |= [str(n) not in (timed or {}) for n in workflow.n]
        # But each estimate of a level has moments of its own.
        model = workflow.models[cell.model]
        missing |= lacks_moments(store.ledger, cell, model, list(workflow.n), repetitions)
    return missing


def _asked(reference: Reference) -> Entry | None:
    return reference.chain.identity if reference.chain else None


def _serves(entry: Entry | None, reference: Reference) -> bool:
    if entry is None or is_solved(entry):
        return entry is not None
    enough = points_in(entry) >= reference.n * reference.repetitions
    return enough and entry["asked"] == _asked(reference)


def draft_of(store: Store | None, problem: Cell, reference: Reference) -> Entry:
    """The reference as asked for, with whatever repetitions of it the store has.

    Those bring their chain and version along. A fresh one is by the store's version of `best`, or
    by that of the reference which it replaces, if that is newer.
    """
    draft = {"asked": _asked(reference), "n": reference.n, "method": reference.method}
    blank: list[float | None] = [None] * reference.repetitions
    entries = [store.ledger.get(kind, problem) for kind in ("draft", "reference")] if store else []
    held = [computed(entry) or {} for entry in entries]
    for entry in held:
        if entry.get("n") == reference.n and entry["asked"] == draft["asked"]:
            estimates = [*entry["estimates"], *blank][: reference.repetitions]
            if None in estimates and is_current(entry, reference.chain):
                begun = {key: entry[key] for key in ("chain", "version", "best") if key in entry}
                return draft | begun | {"estimates": estimates}
    own = store.best_of(problem) if store else BEST_VERSION
    best = max([own, *(entry.get("best", 1) for entry in held)])
    return (
        draft | {"estimates": blank} | ({"best": best} if best > 1 and not reference.chain else {})
    )


def is_current(entry: Entry, asked: Chain | None) -> bool:
    """Whether this release computes the entry's chain as the one that wrote the entry did."""
    try:
        recorded = Chain(**entry["chain"])
        # For a costly model, naming the default construction changes the estimator.
        alike = not asked or (asked.construction == "gpca") == (recorded.construction == "gpca")
        return alike and bool(entry["version"] == (asked or recorded).version)
    except KeyError:  # a step that only a later release has
        return False
