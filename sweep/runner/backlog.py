"""What a workflow asks for and a store does not have."""

from collections.abc import Iterable, Iterator

import numpy as np

from sweep.base.arrays import Mask
from sweep.base.errors import WorkflowError
from sweep.integrands.chain import ALGORITHM_VERSION, Chain
from sweep.plan.bundles import Gap
from sweep.store.compatibility import listing
from sweep.store.ledger import CLOSED_FORM, Entry, points_in
from sweep.store.reader import Store
from sweep.workflow.study import Cell, Reference, Workflow


def gaps(store: Store | None, workflow: Workflow) -> list[Gap]:
    """The store may be smaller than the workflow, or larger."""
    found = [gap for gap in _every_gap(store, workflow) if gap.missing.any()]
    if store:
        _refuse_other_algorithms(store, found)
    return found


def missing_estimates(found: Iterable[Gap]) -> int:
    return sum(int(gap.missing.sum()) for gap in found if gap.cell.method is not None)


def _every_gap(store: Store | None, workflow: Workflow) -> Iterator[Gap]:
    for problem in workflow.problems():
        if not store or not _serves(store.ledger.get("reference", problem), workflow.reference):
            draft = draft_of(store, problem, workflow.reference)
            missing = np.array([[value is None for value in draft["estimates"]]])
            yield Gap(problem, _resolved(draft, workflow.reference.chain), (draft["n"],), missing)
        for method, chain in workflow.methods.items():
            cell = problem._replace(method=method)
            preparation = store.ledger.get("preparation", cell) if store else None
            yield Gap(
                cell, _resolved(preparation, chain), workflow.n, _missing(store, workflow, cell)
            )


def _resolved(entry: Entry | None, asked: Chain | None) -> Chain | None:
    """`best` keeps the chain that it first chose: another processor might choose differently."""
    return asked or (Chain(**entry["chain"]) if entry and "chain" in entry else None)


def _missing(store: Store | None, workflow: Workflow, cell: Cell) -> Mask:
    missing = np.ones((len(workflow.n), workflow.repetitions), dtype=bool)
    if store and cell in store.layout.wanted:
        _, ours, theirs = np.intersect1d(workflow.n, store.layout.n, return_indices=True)
        there = store.estimates(cell)[theirs, : workflow.repetitions]
        missing[ours, : there.shape[1]] = ~np.isfinite(there)
        # One repetition brings back what a damaged ledger has lost.
        timed = store.ledger.get("preparation", cell) and store.ledger.get("timing", cell)
        missing[:, 0] |= [str(n) not in (timed or {}) for n in workflow.n]
    return missing


def _asked(reference: Reference) -> Entry | None:
    return reference.chain.record() if reference.chain else None


def _serves(entry: Entry | None, reference: Reference) -> bool:
    if entry is None or entry["method"] == CLOSED_FORM:
        return entry is not None
    enough = points_in(entry) >= reference.n * reference.repetitions
    return enough and entry["asked"] == _asked(reference)


def draft_of(store: Store | None, problem: Cell, reference: Reference) -> Entry:
    """The reference as asked for, with whatever repetitions of it the store has."""
    draft = {"asked": _asked(reference), "n": reference.n, "version": ALGORITHM_VERSION}
    estimates = [None] * reference.repetitions
    for entry in (store.ledger.get(k, problem) for k in ("draft", "reference")) if store else ():
        if entry and all(entry.get(key) == value for key, value in draft.items()):
            estimates = [*entry["estimates"], *estimates][: reference.repetitions]
            if None in estimates:
                return {
                    **draft,
                    "method": reference.method,
                    "chain": entry["chain"],
                    "estimates": estimates,
                }
            estimates = [None] * reference.repetitions
    return {**draft, "method": reference.method, "estimates": estimates}


def _refuse_other_algorithms(store: Store, found: list[Gap]) -> None:
    entries = ((gap.cell, store.ledger.get("preparation", gap.cell)) for gap in found)
    if cells := [str(c) for c, entry in entries if entry and entry["version"] != ALGORITHM_VERSION]:
        raise WorkflowError(
            f"{store.path} has estimates by another version of the algorithm, which must not be "
            f"mixed with this one's in an RMSE:\n{listing(cells)}\nFinish them with the release "
            "that began them, give the model a new label, or use another --store."
        )
