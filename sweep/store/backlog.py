"""Whether a store can take a workflow. The answer is a refusal, or else what is missing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.methods.best import BEST_VERSION
from sweep.plan.bundles import Gap
from sweep.plan.disk import admit_to_disk
from sweep.store.differences import differences, listing
from sweep.store.gaps import gaps, is_current
from sweep.store.ledger import is_solved
from sweep.store.manifest import Manifest
from sweep.store.reader import Store, store_if_any
from sweep.store.remote import Url
from sweep.store.sources import KeptCode, Use
from sweep.store.spread import computed
from sweep.store.swap import confirm_movable
from sweep.workflow.rules import with_generators
from sweep.workflow.study import Cell, Workflow


@dataclass(frozen=True)
class Backlog:
    store: Store | None  # as it is now; asking changes nothing on disk
    manifest: Manifest  # as it will be, with the workflow in it
    # The one to run. Its functions have the digests that the store knows them by, and its methods
    # the generating vectors that the store has, or is about to record.
    workflow: Workflow
    gaps: list[Gap]
    remarks: list[str]  # for the user

    @classmethod
    def of(cls, path: Path | Url, workflow: Workflow) -> Self:
        """Raises WorkflowError if the store at `path` cannot take the workflow."""
        if (store := store_if_any(path, mending=True)) is None:
            confirm_movable(path)
            empty = Manifest([], best_version=BEST_VERSION, best_announced=BEST_VERSION)
            workflow = with_generators(workflow)
            return cls(None, empty.including(workflow), workflow, gaps(None, workflow), [])
        remarks = _on_lost_ledger(store)
        kept = KeptCode.of(store)
        workflow = kept.recognised(workflow)
        manifest = _making_room(store, workflow, kept.changes(workflow))
        workflow = with_generators(workflow, [*manifest.withdrawn, *manifest.workflows])
        manifest = manifest.including(workflow).within_limit(store.path)
        if manifest.layout.axes != store.layout.axes:
            _confirm_it_can_grow(store, manifest)
        found = gaps(store, workflow)
        _refuse_other_versions(store, found)
        if not found and _differ_in_nothing(manifest, store.manifest):
            manifest = manifest.but(reduced=store.manifest.reduced)
        if manifest.best_announced < BEST_VERSION and _uses_best(store, workflow):
            manifest = manifest.but(best_announced=BEST_VERSION)
            remarks.append(
                f"Note: a newer `best` exists (version {BEST_VERSION}), with smaller errors. "
                f"{path} goes on with version {manifest.best_version}, references included, so "
                "that its numbers stay as they are. To get the newer one, run into a new --store."
            )
        return cls(store, manifest, workflow, found, remarks)

    def admit(self, path: Path) -> None:
        """Raises WorkflowError if what is missing would not fit on the disk."""
        grows = self.store is not None and self.store.layout.axes != self.manifest.layout.axes
        admit_to_disk(self.workflow, self.gaps, path, is_rebuilt=grows)

    def untried(self) -> list[str]:
        """The models whose functions are worth a trial; a costly one only in a new store."""
        labels = dict.fromkeys(gap.cell.model for gap in self.gaps)
        return [k for k in labels if self.store is None or not self.workflow.models[k].is_costly]


def _making_room(store: Store, workflow: Workflow, edits: dict[Use, str]) -> Manifest:
    """The manifest without the labels that the workflow redefines. Refuses any other change."""
    models, methods = _redefined(store, workflow, edits)
    manifest = store.manifest.without(models, methods)
    redefined = {"model": models, "method": methods}
    found = list(differences(manifest, workflow))
    found += [line for use, line in edits.items() if use.label not in redefined[use.section]]
    if found:
        raise WorkflowError(
            f"{store.path} was made with other settings, and has been left as it is:\n"
            f"{listing(found)}\n"
            "Restore them, give the changed model or method a new label, or use another --store."
        )
    store.ledger.forget(lambda cell: cell.model in models or cell.method in methods)
    return manifest


def _redefined(
    store: Store, workflow: Workflow, edits: dict[Use, str]
) -> tuple[set[str], set[str]]:
    """Changed models and methods with no results yet, such as a function that always raised."""
    old = store.layout
    models = {k for k, m in workflow.models.items() if old.models.get(k, m).identity != m.identity}
    methods = {k for k, chain in workflow.methods.items() if old.methods.get(k, chain) != chain}
    models |= {use.label for use in edits if use.section == "model"}
    methods |= {use.label for use in edits if use.section == "method"}
    for cell in old.wanted if models or methods else ():
        if cell.model in models and _has_simulated_reference(store, cell):
            models.remove(cell.model)
        if (cell.model in models or cell.method in methods) and (
            np.isfinite(store.estimates(cell)).any() or store.damaged
        ):
            models.discard(cell.model)
            methods.discard(str(cell.method))
    return models, methods


def _has_simulated_reference(store: Store, cell: Cell) -> bool:
    entries = (store.ledger.get(kind, cell.problem) for kind in ("reference", "draft"))
    return any("estimates" in (computed(entry) or {}) for entry in entries)


def _on_lost_ledger(store: Store) -> list[str]:
    text = f"Warning: the ledger of {store.path} is lost, so references and times are found again."
    return [text] if store.ledger_is_lost else []


def _confirm_it_can_grow(store: Store, manifest: Manifest) -> None:
    confirm_movable(store.path)
    if store.ledger_is_lost and (manifest.workflows[1:] or manifest.kept):
        raise WorkflowError(
            f"the ledger of {store.path} is missing or unreadable, and growing would lose the "
            "summaries too. Restore it from a copy, or first run each of its workflows again."
        )


def _refuse_other_versions(store: Store, found: list[Gap]) -> None:
    entries = ((gap, store.ledger.get("preparation", gap.cell)) for gap in found)
    if cells := [str(g.cell) for g, entry in entries if entry and not is_current(entry, g.chain)]:
        raise WorkflowError(
            f"{store.path} has estimates by another version of the algorithm, which must not be "
            f"mixed with this one's in an RMSE:\n{listing(cells)}\nFinish them with the release "
            "that began them, give the model a new label, or use another --store."
        )


def _differ_in_nothing(new: Manifest, old: Manifest) -> bool:
    return new.but(reduced=old.reduced).attributes() == old.attributes()


def _uses_best(store: Store, workflow: Workflow) -> bool:
    references = (
        store.ledger.get("reference", problem)
        for problem in workflow.problems()
        if not workflow.reference_of(workflow.models[problem.model]).is_spread
    )
    simulated = not all(map(is_solved, references))
    return None in workflow.methods.values() or (workflow.reference.chain is None and simulated)
