"""How a workflow differs from a store's: a label must go on meaning what it meant."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.base.values import shown
from sweep.core.chain import Chain
from sweep.store.manifest import Manifest
from sweep.workflow.study import Workflow

_MOST_SHOWN = 20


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
            yield from _changes(f"method.{name}.", before.identity, now.identity)


def disagreements(first: Manifest, second: Manifest) -> list[str]:
    """The differences of all the second's workflows from the first's."""
    workflows = [*second.withdrawn, *second.workflows]
    return list(dict.fromkeys(line for w in workflows for line in differences(first, w)))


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
