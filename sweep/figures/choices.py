"""Finding in a dataset the cells that `sweep.plot` was asked for, or saying what there is."""

import itertools
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.labels import Labels
from sweep.analysis.levels import Hierarchy, hierarchies
from sweep.base.errors import WorkflowError
from sweep.base.values import compact
from sweep.figures.words import listing
from sweep.store.layout import OF_LEVELS
from sweep.workflow.study import Cell
from sweep.workflow.vary import without_pair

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


def hierarchies_in(ds: xr.Dataset, model: Any) -> list[Hierarchy]:
    """One model's levels, for each method. `model` may also be the label of any one of them."""
    if "level" not in ds.coords or not OF_LEVELS.keys() <= ds.keys():
        raise WorkflowError("the dataset has no levels; give a python model the key `levels`")
    pairs = zip(values(ds, "model"), values(ds, "level"), strict=True)
    levels = {label: int(level) for label, level in pairs if math.isfinite(level)}
    names = {label: without_pair(label, "level", level) for label, level in levels.items()}
    known = list(dict.fromkeys(names.values()))
    name = choose(
        "model", names.get(model, model) if isinstance(model, str) else model, known, known
    )
    rows = []
    for label in (label for label in names if names[label] == name):
        own = at(ds[[*OF_LEVELS, "rmse"]], "model", label)
        own = own.expand_dims([axis for axis in _AXES[1:] if axis not in own.dims])
        arrays = {key: own[key].transpose(*_AXES[1:4], ...).values for key in own}
        arrays = {
            key: array[..., 0] if array.ndim > 3 and "rmse" not in str(key) else array
            for key, array in arrays.items()
        }
        for place in map(tuple, np.argwhere(np.isfinite(arrays["correction_mean"]))):
            cell = Cell(
                label, *(values(own, axis)[i] for axis, i in zip(_AXES[1:4], place, strict=True))
            )
            rows.append(
                (cell, levels[label], {str(key): array[place] for key, array in arrays.items()})
            )
    if not rows:
        raise WorkflowError(nothing_to_draw(ds))
    found = hierarchies(np.array(values(ds, "n")), rows)
    if len(strikes := sorted({own.K for own in found})) > 1:
        there = listing([compact(K) for K in strikes], 100)
        raise WorkflowError(f"say which K to plot, with ds.sel(K=...); there are {there}")
    return found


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
