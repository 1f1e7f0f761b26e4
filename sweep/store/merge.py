"""Joining stores."""

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.base.errors import WorkflowError
from sweep.base.terminal import say
from sweep.core.chain import Chain
from sweep.core.outputs import NORMS, largest
from sweep.store.additions import added_variables
from sweep.store.differences import disagreements, listing
from sweep.store.fields import fields_at, is_field
from sweep.store.growth import carry_kept_files, rebuilt
from sweep.store.ledger import Entry, Ledger, evaluations_in, points_in
from sweep.store.lock import Lock
from sweep.store.manifest import Manifest
from sweep.store.reader import Store, store_if_any
from sweep.store.sources import KeptCode, keep_merged
from sweep.store.spread import computed, is_spread
from sweep.store.writer import Writer
from sweep.workflow.study import Cell

_ROUNDING = 1e-9  # other processors round differently; more than this is another estimate


def merge(sources: Sequence[Store], path: Path, lock: Lock) -> Writer:
    """Everything in the sources and at `path`, at `path`. A conflict changes nothing."""
    target = store_if_any(path)
    stores = [target, *sources] if target else list(sources)
    for first, second in itertools.combinations(stores, 2):
        _refuse(first, second, disagreements(first.manifest, second.manifest))
    kept = {store.path: KeptCode.of(store) for store in stores}
    for first, second in itertools.combinations(stores, 2):
        _refuse(first, second, kept[first.path].disagreements(kept[second.path]))
        _refuse(first, second, [*_other_norms(first, second), *_conflicts(first, second)])
    best = max(store.manifest.best_version for store in ([target] if target else sources))
    manifest, ledger = _joint_manifest(stores, best).within_limit(path), Ledger()
    with rebuilt(path, manifest, ledger, lock, target) as new:
        for store in stores:
            _copy_ledger(store.ledger, ledger)
            new.copy_estimates(store)
        for source in sources:
            carry_kept_files(source, new.path)
        keep_merged(new, kept.values())
        new.drop_settled_failures()
    for store in stores:
        if warning := store.left_out():
            say(warning)
        if store.path != path and (names := added_variables(store)):
            say(f"Note: your own variables are not merged; {store.path} has {', '.join(names)}.")
    return Writer(path, new.manifest, ledger, lock)


def _refuse(first: Store, second: Store, found: list[str]) -> None:
    if found:
        versions = first.manifest.best_version != second.manifest.best_version
        more = " Two versions of `best` cannot share a cell." if versions else ""
        raise WorkflowError(
            f"{second.path} conflicts with {first.path}, so nothing was merged:\n{listing(found)}\n"
            f"Merge only stores with the same seed, in which a label means the same thing.{more}"
        )


def _joint_manifest(stores: Sequence[Store], best: int) -> Manifest:
    """A `best` cell that has begun keeps its version; those to come get `best`."""
    base, *others = (store.manifest for store in stores)
    joint, kept = base, {cell: dict(spans) for cell, spans in base.kept.items()}
    for other in others:
        for workflow in other.workflows:
            joint = joint.including(workflow)
        for cell, spans in other.kept.items():
            held = kept.setdefault(cell, {})
            held |= {n: max(span, held.get(n, 0)) for n, span in spans.items()}
        joint = replace(
            joint,
            runs=joint.runs + [run for run in other.runs if run not in joint.runs],
            withdrawn=joint.withdrawn + [w for w in other.withdrawn if w not in joint.withdrawn],
            best_announced=max(joint.best_announced, other.best_announced),
        )
    versions = {
        cell: store.best_of(cell)
        for store in reversed(stores)
        for cell in store.layout.wanted
        if _is_best(store, cell) and store.best_of(cell) != best and _has_begun(store, cell)
    }
    joint = replace(joint, kept=kept, best_version=best, other_best_versions=versions)
    return joint.but(fit_from=base.fit_from, allowance=base.allowance)


def _is_best(store: Store, cell: Cell) -> bool:
    return store.layout.methods[str(cell.method)] is None


def _has_begun(store: Store, cell: Cell) -> bool:
    return bool(store.ledger.get("preparation", cell) or store.tally(cell)[0])


def _conflicts(first: Store, second: Store) -> Iterator[str]:
    _, *rows = np.intersect1d(first.layout.n, second.layout.n, return_indices=True)
    for cell in (cell for cell in first.layout.wanted if cell in second.layout.wanted):
        if not _by_one_estimator(first, second, cell):
            yield f"{cell}: was computed by different algorithms, or versions of one"
            continue
        if is_field(first, cell):
            yield from _conflicts_of_fields(first, second, cell, rows)
            continue
        a, b = first.estimates(cell)[rows[0]], second.estimates(cell)[rows[1]]
        width = min(a.shape[1], b.shape[1])
        if (
            np.abs(a[:, :width] - b[:, :width]) > _ROUNDING * np.nanmax(np.abs(a), initial=0)
        ).any():
            yield f"{cell}: the same repetitions have different estimates"


def _conflicts_of_fields(
    first: Store, second: Store, cell: Cell, rows: Sequence[Integers]
) -> Iterator[str]:
    """The fields themselves are compared, since the two stores may have different norms."""
    for one, other in zip(*(own.tolist() for own in rows), strict=True):
        theirs, number = _each_field(second, cell, other), -1
        for repetition, field in _each_field(first, cell, one):
            while number < repetition:
                number, twin = next(theirs, (sys.maxsize, field))
            if number == repetition and largest(field - twin) > _ROUNDING * largest(field):
                yield f"{cell}: the same repetitions have different fields"
                return


def _each_field(store: Store, cell: Cell, row: int) -> Iterator[tuple[int, Array]]:
    for repetitions, fields in fields_at(store, cell, row):
        yield from zip(repetitions.tolist(), fields, strict=True)


def _other_norms(first: Store, second: Store) -> Iterator[str]:
    """A merge cannot call a function, and so could not give all the estimates one such norm."""
    for label in first.layout.models.keys() & second.layout.models.keys():
        models = [store.layout.models[label] for store in (first, second)]
        names = {model.norm_name for model in models if model.size > 1}
        if len(names) > 1 and names - NORMS.keys():
            cure = "run one of the workflows again with the other's norm, which computes nothing"
            yield f"model.{label}.norm differs; {cure}"


def _by_one_estimator(first: Store, second: Store, cell: Cell) -> bool:
    """By their recorded chains; or where a ledger has lost one, by their versions of `best`."""
    one, other = (store.ledger.get("preparation", cell) for store in (first, second))
    if one and other:
        same_chain = Chain(**one["chain"]) == Chain(**other["chain"])
        return same_chain and one["version"] == other["version"]
    if not _is_best(first, cell) or first.best_of(cell) == second.best_of(cell):
        return True
    return not (_has_begun(first, cell) and _has_begun(second, cell))


def _copy_ledger(source: Ledger, target: Ledger) -> None:
    """The better reference wins, and otherwise the first entry. No two entries are blended."""
    for kind, entries in source.entries.items():
        for cell, entry in entries.items():
            held = target.get(kind, cell)
            if kind == "timing":
                target.put(kind, cell, entry | (held or {}))
            elif kind == "moments":
                target.extend(kind, cell, entry)
            elif kind == "evaluations":  # not their sum, or merging a store twice would double it
                target.put(kind, cell, max(held or entry, entry, key=evaluations_in))
            elif kind == "norms":  # each has a key that says what it is of
                target.put(kind, cell, entry | (held or {}))
            elif held is None:
                target.put(kind, cell, entry)
            elif kind in ("reference", "draft"):
                target.put(kind, cell, _better(held, entry))
            elif entry.get("has_failed"):
                target.put(kind, cell, held | {"has_failed": True})


def _better(held: Entry, entry: Entry) -> Entry:
    """Any computed reference is better than `spread`, which stays only if both stores have it."""
    first, second = computed(held), computed(entry)
    best = second if second and (first is None or _is_better(second, first)) else first
    if is_spread(held) and is_spread(entry):
        return held | {"set_aside": best}
    return best or held


def _is_better(one: Entry, other: Entry) -> bool:
    """A closed form; between two by `best`, the newer version; and then the most points."""
    simulated = math.isfinite(points_in(one) + points_in(other))
    by_best = simulated and one["asked"] is None and other["asked"] is None
    if by_best and one.get("best", 1) != other.get("best", 1):
        return bool(one.get("best", 1) > other.get("best", 1))
    return points_in(one) > points_in(other)
