"""Carrying to workers the classes that a user's script has registered, as they never run it."""

import functools
from dataclasses import dataclass, replace
from typing import Any

from sweep.base.steps import STEP_KINDS, registry
from sweep.base.values import Invalid
from sweep.finance.contracts import CONTRACTS
from sweep.finance.dynamics import SCHEMES
from sweep.problems import MODEL_TYPES
from sweep.user_code.code import UserCode, code_of
from sweep.user_code.in_memory import Walk, is_part_of_package
from sweep.user_code.pickling import pickled
from sweep.workflow.findings import Findings
from sweep.workflow.study import Model

# By the key of a model's table that chooses from them.
_CHOICES: dict[str, dict[str, Any]] = {"type": MODEL_TYPES, "average": CONTRACTS, "scheme": SCHEMES}


@dataclass(frozen=True)
class Registered:
    """A model's type, with the user's classes that it may look up, by key and name."""

    type: str
    codes: dict[tuple[str, str], UserCode]

    def load(self) -> Any:
        """The type's class, once all are registered in this process."""
        for (key, name), code in self.codes.items():
            _registry(key)[name] = code.load()
        return MODEL_TYPES[self.type]

    def pickled(self, thing: Any) -> bytes:
        """A pickle of something made of these classes, for a worker that lacks their files."""
        walk = Walk()
        walk.digest([code.bare() for code in self.codes.values()])
        return pickled(thing, walk)[0]


def with_registered_code(models: dict[str, Model], findings: Findings) -> dict[str, Model]:
    """The models, each with the user's classes that it uses. Their code enters its identity."""
    code, shipped = functools.cache(code_of), {}
    for label, model in models.items():
        named = model.parameters | {"type": model.type}
        chosen = {key: named[key] for key in _CHOICES if _is_users(key, named.get(key))}
        # For `best`, a class of the user's may offer chains with steps of the user's.
        steps = [(k, n) for k in STEP_KINDS for n in registry(k) if chosen and _is_users(k, n)]
        try:
            codes = {(k, n): code(_registry(k)[n]) for k, n in (*chosen.items(), *steps)}
        except Invalid as fault:
            findings.add(f"model.{label}", f"a class that was registered for it {fault}")
            continue
        if chosen:
            digests = {key: codes[key, name].digest for key, name in chosen.items()}
            parameters = model.parameters | {"code": model.parameters.get("code", {}) | digests}
            shipped[label] = replace(
                model, parameters=parameters, kind=Registered(model.type, codes)
            )
    return models | shipped


def _is_users(key: str, name: Any) -> bool:
    kind = _registry(key).get(name) if isinstance(name, str) else None
    return kind is not None and not is_part_of_package(kind)


def _registry(key: str) -> dict[str, Any]:
    return _CHOICES[key] if key in _CHOICES else registry(key)
