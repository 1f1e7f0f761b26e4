"""Withdrawing requests, while keeping every estimate that they have led to."""

from dataclasses import replace

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.store.differences import differences, listing
from sweep.store.growth import open_for_writing
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.reader import Store
from sweep.store.sources import KeptCode, tidy
from sweep.store.writer import Writer
from sweep.workflow.rules import with_generators
from sweep.workflow.study import Cell, Workflow


def prune(store: Store, workflow: Workflow, lock: Lock) -> Writer:
    """The store, now asked only for what both it and the workflow asked for."""
    manifest = _pruned(store, KeptCode.of(store).recognised(workflow))
    layout, ledger = manifest.layout, store.ledger
    # A reference is kept while its model is, as asking for its strike again will need it.
    ledger.forget(lambda c: c not in layout.wanted if c.method else c.model not in layout.models)
    asked = {problem for w in manifest.workflows for problem in w.problems()}
    for cell in list(ledger.entries["failure"]):
        if cell.method is None and cell not in asked:
            ledger.put("failure", cell, None)
    writer = open_for_writing(store.folder, manifest, lock, store)
    writer.drop_settled_failures()
    tidy(writer)
    return writer


def _pruned(store: Store, workflow: Workflow) -> Manifest:
    old = store.manifest
    if found := list(differences(old, workflow)):
        raise WorkflowError(
            f"{store.path} was made with other settings, and has been left as it is:\n"
            f"{listing(found)}\nPrune it with a workflow that could be run into it."
        )
    shared: list[Workflow] = []
    for part in (_common(workflow, other) for other in old.workflows):
        if part.estimates and not any(other.covers(part) for other in shared):
            shared = [*(other for other in shared if not part.covers(other)), part]
    if not shared:
        raise WorkflowError(
            f"this workflow asks for nothing that {store.path} was asked for, so the store has "
            "been left as it is; give the workflow that you mean to finish"
        )
    shared = [with_generators(part, [*old.withdrawn, *old.workflows]) for part in shared]
    kept = _beyond(store, shared)
    models = {cell.model for cell in kept}.union(*(w.models for w in shared))
    methods = {str(cell.method) for cell in kept}.union(*(w.methods for w in shared))
    return replace(
        old,
        workflows=shared,
        models=[label for label in store.layout.models if label in models],
        methods=[name for name in store.layout.methods if name in methods],
        kept=kept,
        withdrawn=_defining(
            [*old.withdrawn, *old.workflows],
            models.difference(*(w.models for w in shared)),
            methods.difference(*(w.methods for w in shared)),
        ),
        reduced=False,
    )


def _common(workflow: Workflow, other: Workflow) -> Workflow:
    """The part of the workflow that the other asks for too."""
    models = {}
    for label in (label for label in workflow.models if label in other.models):
        own, theirs = workflow.models[label], other.models[label]
        K, d = tuple(K for K in own.K if K in theirs.K), tuple(d for d in own.d if d in theirs.d)
        if K and d:
            models[label] = replace(own, K=K, d=d)
    # Pruning asks for nothing new, so no reference is to be simulated where the store has `spread`.
    is_new = any(
        other.reference_of(model).is_spread and not workflow.reference_of(model).is_spread
        for model in models.values()
    )
    return replace(
        workflow,
        reference=other.reference if is_new else workflow.reference,
        repetitions=min(workflow.repetitions, other.repetitions),
        n=tuple(n for n in workflow.n if n in other.n),
        methods={name: chain for name, chain in workflow.methods.items() if name in other.methods},
        models=models,
        reduce=other.reduce,
    )


def _beyond(store: Store, workflows: list[Workflow]) -> dict[Cell, dict[int, int]]:
    """Where there are estimates that these do not ask for: how many repetitions span them."""
    asked, kept = Manifest(workflows).layout, {}
    for cell in store.layout.wanted:
        there = np.isfinite(store.estimates(cell))
        spans = (there * np.arange(1, there.shape[1] + 1)).max(axis=1).tolist()
        counts = dict(zip(asked.axes["n"], asked.asked.get(cell, ()), strict=False))
        sizes = zip(store.layout.axes["n"], spans, strict=True)
        if beyond := {n: span for n, span in sizes if span > counts.get(n, 0)}:
            kept[cell] = beyond
    return kept


def _defining(workflows: list[Workflow], models: set[str], methods: set[str]) -> list[Workflow]:
    """The latest of the workflows to have each of these labels, cut down to them."""
    found = []
    for workflow in reversed(workflows):
        own_models = {k: model for k, model in workflow.models.items() if k in models}
        own_methods = {k: chain for k, chain in workflow.methods.items() if k in methods}
        if own_models or own_methods:
            found.append(replace(workflow, models=own_models, methods=own_methods))
        models, methods = models - own_models.keys(), methods - own_methods.keys()
    return found[::-1]
