"""Modules that a release's manual imported, under the names that it used."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "sweep.chain": "sweep.integrands.chain",
    "sweep.models": "sweep.problems",
    "sweep.models.integrand": "sweep.integrands.integrand",
    "sweep.models.problem": "sweep.problems.problem",
    "sweep.values": "sweep.base.values",
}


class Forwarder:
    """An import hook that answers an old name with the very module that took its place."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


sys.meta_path.insert(0, Forwarder())
