"""`sweep.plot`: the report's figure of RMSE against n, from a dataset."""

import itertools
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis.fit import fit
from sweep.analysis.sampling import spread
from sweep.base.arrays import Array
from sweep.base.errors import WorkflowError
from sweep.base.values import compact
from sweep.figures.curves import Line, Panel, draw_curves
from sweep.figures.styles import styles_of
from sweep.figures.words import listing

_MOST_STRIKES = 30
_AXES = ("model", "K", "d", "method_name", "n")


def plot(ds: xr.Dataset, model: str | None = None, d: int | None = None) -> Figure:
    """RMSE against n for one model and d, with a panel per strike and a line per method.

    >>> ds = sweep.open_results("results/paper.zarr")
    >>> sweep.plot(ds, model="heston", d=15).savefig("heston.pdf")
    >>> sweep.plot(ds.sel(model="asian", K=100, method_name=["mc", "cqmc_is"]))

    `model` and `d` may be left out where there is only one. Bands are 95% intervals, and hollow
    points were left out of the slope's fit. Of more than 30 strikes, 30 are drawn, evenly picked.
    The figure shows in a notebook, and pyplot does not hold on to it.

    Raises WorkflowError, listing the known values, for a model or d that the dataset lacks.
    """
    _check(ds)
    models = _values(ds, "model")
    model = _choose("model", model, models, _swept(ds, "model", models))
    ds = _at(ds, "model", model)
    if not (dates := list(_swept(ds, "d", _values(ds, "d")))):
        raise WorkflowError(_nothing_to_draw(ds))
    d = _choose("d", d, dates, dates)
    ds = _at(ds, "d", d)
    strikes = list(_swept(ds, "K", _values(ds, "K")))
    panels = [_panel(_at(ds, "K", K), K) for K in spread(strikes, _MOST_STRIKES)]
    title = f"{model}, d = {d}"
    if len(panels) < len(strikes):
        title += f" ({len(panels)} of {len(strikes):,} strikes; choose others with ds.sel)"
    _, in_store = json.loads(ds.attrs.get("label_order", "[[], []]"))
    return draw_curves(title, panels, styles_of([*in_store, *_values(ds, "method_name")]))


def _check(ds: Any) -> None:
    if not isinstance(ds, xr.Dataset) or "rmse" not in ds:
        raise WorkflowError(
            "sweep.plot needs a dataset with the variable rmse; pass what sweep.open_results or "
            "sweep.run returns, or a selection of it"
        )
    if missing := [name for name in _AXES if name not in ds.coords]:
        raise WorkflowError(
            f"the dataset has lost its coordinate {listing(missing)}; select without drop=True"
        )


def _nothing_to_draw(ds: xr.Dataset) -> str:
    if ds.attrs.get("reduced", 1):
        return "the sweep has no cell in this selection; select a model with its own K and d"
    return "the store has no RMSE for this selection yet; finish the run, or use `sweep reduce`"


def _values(ds: xr.Dataset, name: str) -> list[Any]:
    return np.atleast_1d(ds[name].values).tolist()


def _at(ds: xr.Dataset, name: str, value: Any) -> xr.Dataset:
    """`sel` may have taken the dimension already."""
    return ds.sel({name: value}) if name in ds.dims else ds


def _in_sweep(ds: xr.Dataset) -> xr.DataArray:
    return ds.verdict != "" if "verdict" in ds else ds.rmse.notnull()


def _swept(ds: xr.Dataset, name: str, values: list[Any]) -> Iterable[Any]:
    """The values that have cells. Models are read one by one, as all of them can be huge."""
    if name == "model":
        return (value for value in values if _in_sweep(_at(ds, name, value)).any())
    there = _in_sweep(ds)
    there = there.any([dimension for dimension in there.dims if dimension != name])
    return itertools.compress(values, np.atleast_1d(there.values))


def _choose(name: str, given: Any, known: list[Any], swept: Iterable[Any]) -> Any:
    choices = listing([compact(value) for value in known], 100) or "none"
    if given is None:
        candidates = list(itertools.islice(swept, 2)) or known[:1]
        if len(candidates) != 1:
            raise WorkflowError(f"say which {name} to plot, with {name}=...; there are {choices}")
        return candidates[0]
    if np.ndim(given) or given not in known:
        raise WorkflowError(f"{name}={given!r}: there is no such {name} here; there are {choices}")
    return known[known.index(given)]


def _panel(problem: xr.Dataset, K: float) -> Panel:
    panel = Panel(f"K = {compact(K)}")
    for method in _values(problem, "method_name"):
        cell = _at(problem, "method_name", method)
        if _in_sweep(cell).any():
            panel.add(_line(cell, method), str(cell.verdict.values) if "verdict" in cell else "")
    return panel


def _line(cell: xr.Dataset, method: str) -> Line:
    n, rmse = (np.array(_values(cell, name), dtype=float) for name in ("n", "rmse"))
    fitted = np.array(_values(cell, "fitted")) == 1 if "fitted" in cell else np.isfinite(rmse)
    band = _band(cell)
    return Line(method, n, rmse, rmse / band, rmse * band, fitted)


def _band(cell: xr.Dataset) -> Array:
    """The factor either side of the RMSE. The store keeps none, so it comes from the estimates."""
    n = np.array(_values(cell, "n"))
    if "estimate" not in cell or "reference" not in cell or not cell.estimate.size:
        return np.full(len(n), np.nan)
    estimates = cell.estimate.transpose("n", ..., missing_dims="ignore").values
    curve = fit(n, estimates.reshape(len(n), -1), float(cell.reference), 0.0)
    with np.errstate(all="ignore"):
        return curve.rmse_high / curve.rmse
