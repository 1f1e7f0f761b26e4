"""Whether a workflow may add to a store: a label must go on meaning what it meant."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.errors import WorkflowError
from sweep.base.values import shown
from sweep.integrands.chain import Chain
from sweep.store.manifest import Manifest
from sweep.store.reader import Store, store_if_any
from sweep.workflow.study import MAX_ESTIMATES, Workflow

_MOST_SHOWN = 20


def extended(path: Path, workflow: Workflow) -> Manifest:
    """The manifest that the store at `path` would have with this workflow in it."""
    if (store := store_if_any(path)) is None:
        return Manifest([]).including(workflow)
    manifest = store.manifest.without(redefined(store, workflow))
    if found := list(differences(manifest, workflow)):
        raise WorkflowError(
            f"{path} was made with other settings, and has been left as it is:\n{listing(found)}\n"
            "Restore them, give the changed model or method a new label, or use another --store."
        )
    return within_limit(manifest.including(workflow), path)


def redefined(store: Store, workflow: Workflow) -> set[str]:
    """Changed models that nothing has been computed for, such as a function that always raised."""
    old = store.layout.models
    labels = {k for k, m in workflow.models.items() if k in old and old[k].identity != m.identity}
    for cell in store.layout.wanted:
        if cell.model in labels:
            references = (store.ledger.get(kind, cell.problem) for kind in ("reference", "draft"))
            simulated = any("estimates" in (entry or {}) for entry in references)
            if simulated or np.isfinite(store.estimates(cell)).any() or store.damaged:
                labels.remove(cell.model)
    return labels


def within_limit(manifest: Manifest, path: Path) -> Manifest:
    if (total := manifest.layout.total) > MAX_ESTIMATES:
        raise WorkflowError(
            f"{path} would hold {total:,} estimates, past the limit of {MAX_ESTIMATES:,}; "
            "use another --store"
        )
    return manifest


def listing(found: list[str]) -> str:
    more = [f"... and {len(found) - _MOST_SHOWN} more"] if len(found) > _MOST_SHOWN else []
    return "\n".join(f"  {line}" for line in [*found[:_MOST_SHOWN], *more])


def differences(manifest: Manifest, workflow: Workflow) -> Iterator[str]:
    old, layout = manifest.workflows[-1], manifest.layout
    settings = [{"seed": w.seed, "share_points": w.share_points} for w in (old, workflow)]
    yield from _changes("", *settings)
    for label, model in workflow.models.items():
        if label in layout.models:
            yield from _changes(f"model.{label}.", layout.models[label].identity, model.identity)
    for name, chain in workflow.methods.items():
        if name in layout.methods:
            before, now = layout.methods[name] or Chain(), chain or Chain()
            yield from _changes(f"method.{name}.", before.record(), now.record())


def _changes(prefix: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for key in {**before, **now}:
        old, new = before.get(key), now.get(key)
        if old == new:
            continue
        if key == "code" and old and new:
            for part in (part for part in {**old, **new} if old.get(part) != new.get(part)):
                if part == "gets_K":
                    yield f"{prefix}K was {'given' if old[part] else 'absent'}, and now is not"
                else:
                    yield f"{prefix}{part}: its code has changed"
        elif isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(f"{prefix}{key}.", old, new)
        else:
            was, became = ("absent" if value is None else shown(value) for value in (old, new))
            yield f"{prefix}{key} was {was}, and is now {became}"
