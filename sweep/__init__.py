"""Randomized quasi-Monte Carlo studies, fanned out by Dask into one xarray dataset.

The names in `__all__` are the whole public interface. Every module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep import legacy
from sweep.base.errors import IncompleteSweep, WorkflowError

if TYPE_CHECKING:
    from sweep.figures.plot import plot
    from sweep.integration.integrate import integrate, price
    from sweep.methods.own.integrand import Integrand
    from sweep.runner.run import run
    from sweep.store.dataset import open_results

__all__ = [
    "IncompleteSweep",
    "Integrand",
    "WorkflowError",
    "integrate",
    "open_results",
    "plot",
    "price",
    "run",
]

legacy.forward_moved_modules()

# Imported on first use, so that `sweep --help` waits for no library.
_HOMES = {
    "Integrand": "sweep.methods.own.integrand",
    "integrate": "sweep.integration.integrate",
    "open_results": "sweep.store.dataset",
    "plot": "sweep.figures.plot",
    "price": "sweep.integration.integrate",
    "run": "sweep.runner.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
