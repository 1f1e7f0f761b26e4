"""Finding in a dataset the cells that `sweep.plot` was asked for, or saying what there is."""

import itertools
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.labels import Labels
from sweep.base.errors import WorkflowError
from sweep.base.values import compact
from sweep.figures.words import listing

_AXES = ("model", "K", "d", "method_name", "n")


def check(ds: Any) -> None:
    if not isinstance(ds, xr.Dataset) or "rmse" not in ds:
        raise WorkflowError(
            "sweep.plot needs a dataset with the variable rmse; pass what sweep.open_results or "
            "sweep.run returns, or a selection of it"
        )
    if missing := [name for name in _AXES if name not in ds.coords]:
        raise WorkflowError(
            f"the dataset has lost its coordinate {listing(missing)}; select without drop=True"
        )


def labels_of(ds: xr.Dataset) -> Labels:
    """The labels in the dataset's workflows. Arithmetic may have dropped those attributes."""
    if "workflow" not in ds.attrs:
        return Labels()
    lists = (ds.attrs.get(name, "[]") for name in ("withdrawn_workflows", "earlier_workflows"))
    earlier = [record for text in lists for record in json.loads(text)]
    return Labels.of([*earlier, json.loads(ds.attrs["workflow"])])


def nothing_to_draw(ds: xr.Dataset) -> str:
    if ds.attrs.get("reduced", 1):
        return "the sweep has no cell in this selection; select a model with its own K and d"
    return "the store has no RMSE for this selection yet; finish the run, or use `sweep reduce`"


def values(ds: xr.Dataset, name: str) -> list[Any]:
    return np.atleast_1d(ds[name].values).tolist()


def at(ds: xr.Dataset, name: str, value: Any) -> xr.Dataset:
    """The dataset at one value of an axis, which `sel` may have taken already."""
    return ds.sel({name: value}) if name in ds.dims else ds


def in_sweep(ds: xr.Dataset) -> xr.DataArray:
    return ds.verdict != "" if "verdict" in ds else ds.rmse.notnull()


def swept(ds: xr.Dataset, name: str) -> Iterable[Any]:
    """The values that have cells. Models are read one by one, as all of them can be huge."""
    if name == "model":
        return (value for value in values(ds, name) if in_sweep(at(ds, name, value)).any())
    there = ds.rmse.notnull() if name == "n" else in_sweep(ds)
    there = there.any([dimension for dimension in there.dims if dimension != name])
    return itertools.compress(values(ds, name), np.atleast_1d(there.values))


def choose(name: str, given: Any, known: list[Any], candidates: Iterable[Any]) -> Any:
    """The known value that was given, or if none was, the only candidate."""
    choices = listing([compact(value) for value in known], 100) or "none"
    if given is None:
        first = list(itertools.islice(candidates, 2)) or known[:1]
        if len(first) != 1:
            raise WorkflowError(f"say which {name} to plot, with {name}=...; there are {choices}")
        return first[0]
    if np.ndim(given) or given not in known:
        raise WorkflowError(f"{name}={given!r}: there is no such {name} here; there are {choices}")
    return known[known.index(given)]
