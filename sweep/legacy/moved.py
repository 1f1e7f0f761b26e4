"""Modules that a release's manual named, under the names that it used."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From an old name to today's, both without "sweep.". The modules of a package move with it.
MOVED = {
    "chain": "core.chain",
    "contracts": "finance.contracts",
    "contracts.payoff": "finance.payoff",
    "contracts.terms": "finance.contracts.contract",
    "dynamics": "finance.dynamics",
    "dynamics.heston_euler": "finance.dynamics.heston",
    "dynamics.heston_qe": "finance.dynamics.heston",
    "integrands": "core",
    "models": "problems",
    "models.integrand": "core.integrand",
    "models.problem": "core.problem",
    "problems.heston": "finance.models",
    "problems.lognormal": "finance.models",
    "problems.option": "finance.option",
    "problems.option_keys": "finance.option_keys",
    "problems.problem": "core.problem",
    "values": "base.values",
}


def new_name(name: str) -> str | None:
    """Today's name of a module that has moved, or None for any other module."""
    package, *parts = name.split(".")
    for length in range(len(parts), 0, -1) if package == "sweep" else ():
        if new := MOVED.get(".".join(parts[:length])):
            return ".".join([package, new, *parts[length:]])
    return None


class Forwarder:
    """An import hook that answers an old name with the very module that took its place."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if new_name(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(new_name(module.__name__)))
