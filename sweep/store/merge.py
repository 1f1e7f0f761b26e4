"""Joining stores."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.store.compatibility import differences, listing, within_limit
from sweep.store.ledger import Entry, points_in
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.reader import Store, store_if_any
from sweep.store.writer import Writer, rebuilt
from sweep.workflow.study import Cell

_ROUNDING = 1e-9  # other processors round differently; more than this is another estimate


def merge(sources: Sequence[Store], path: Path, lock: Lock) -> Writer:
    """Everything in the sources and at `path`, at `path`. A conflict changes nothing."""
    stores = [store for store in (store_if_any(path), *sources) if store]
    manifest = within_limit(_joint_manifest(stores), path)
    for first, second in itertools.combinations(stores, 2):
        _refuse(first, second, list(_conflicts(first, second)))
    with rebuilt(path, manifest, lock) as new:
        for store in stores:
            _copy_ledger(store, new)
            new.copy_estimates(store)
        for cell in list(new.ledger.entries["failure"]):
            if _is_complete(new, cell):
                new.ledger.put("failure", cell, None)
    return Writer(path, manifest, lock)


def _refuse(first: Store, second: Store, found: list[str]) -> None:
    if found:
        raise WorkflowError(
            f"{second.path} conflicts with {first.path}, so nothing was merged:\n{listing(found)}\n"
            "Merge only stores with the same seed, in which a label means the same thing."
        )


def _joint_manifest(stores: Sequence[Store]) -> Manifest:
    for first, second in itertools.combinations(stores, 2):
        found = [d for w in second.manifest.workflows for d in differences(first.manifest, w)]
        _refuse(first, second, list(dict.fromkeys(found)))
    base, *others = (store.manifest for store in stores)
    joint = base
    for other in others:
        for workflow in other.workflows:
            joint = joint.including(workflow)
        joint = replace(joint, runs=joint.runs + [r for r in other.runs if r not in joint.runs])
    return replace(joint, fit_from=base.fit_from, allowance=base.allowance, reduced=False)


def _conflicts(first: Store, second: Store) -> Iterator[str]:
    _, *rows = np.intersect1d(first.layout.n, second.layout.n, return_indices=True)
    for cell in (cell for cell in first.layout.wanted if cell in second.layout.wanted):
        one, other = (store.ledger.get("preparation", cell) for store in (first, second))
        if one and other and any(one[key] != other[key] for key in ("chain", "version")):
            yield f"{cell}: was computed by different algorithms"
            continue
        a, b = first.estimates(cell)[rows[0]], second.estimates(cell)[rows[1]]
        width = min(a.shape[1], b.shape[1])
        if (
            np.abs(a[:, :width] - b[:, :width]) > _ROUNDING * np.nanmax(np.abs(a), initial=0)
        ).any():
            yield f"{cell}: the same repetitions have different estimates"


def _copy_ledger(source: Store, target: Writer) -> None:
    """The reference with the most points wins; otherwise the first entry does."""
    for kind, entries in source.ledger.entries.items():
        for cell, entry in entries.items():
            held: Entry | None = target.ledger.get(kind, cell)
            if kind == "timing":
                target.ledger.put(kind, cell, entry | (held or {}))
            elif held is None or (kind == "reference" and points_in(entry) > points_in(held)):
                target.ledger.put(kind, cell, entry)


def _is_complete(store: Store, cell: Cell) -> bool:
    if cell.method is None:
        return store.ledger.get("reference", cell) is not None
    return bool(np.isfinite(store.estimates(cell)).sum() == store.layout.wanted[cell].sum())
