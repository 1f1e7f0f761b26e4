"""The models' scalar parameters, as coordinates along `model`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.core.outputs import Outputs
from sweep.workflow.study import Model

# Keys that a model leaves out at their default. Reading a store imports no model, so they are here.
_CONTRACT = {"floating": False, "knock": "out", "output": "price"}
UNSTATED: dict[str, dict[str, Any]] = {
    "black_scholes": _CONTRACT,
    "basket": _CONTRACT | {"asset": 1},
    "heston": _CONTRACT | {"scheme": "euler"},
    "python": {"domain": "normal"},
}


def parameter_columns(models: Sequence[Model]) -> dict[str, NDArray[Any]]:
    """A column for each scalar that some model states. The others give their default or a blank."""
    stated = [_scalars(model) for model in models]
    rows = [UNSTATED.get(m.type, {}) | row for m, row in zip(models, stated, strict=True)]
    columns = {}
    for name in dict.fromkeys(name for row in stated for name in row):
        if any(isinstance(row.get(name), str) for row in rows):
            columns[name] = np.array([str(row.get(name, "")) for row in rows])
        else:
            columns[name] = np.array([row.get(name, np.nan) for row in rows], dtype=float)
    return columns


def rows_of(model: Model) -> slice:
    """Where its estimate lies in the vector that one evaluation serves."""
    output = model.parameters.get("output") if model.type == "python" else None
    return Outputs.of(model.parameters).rows(output) if output else slice(0, 1)


def _scalars(model: Model) -> dict[str, Any]:
    own = model.parameters.get("params") or {}
    safe = {f"params_{k}": v for k, v in own.items() if re.fullmatch(r"\w{1,60}", k, re.ASCII)}
    named = {"type": model.type, **model.parameters, **safe}
    return {
        name: value
        for name, value in named.items()
        if isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e308)
    }
