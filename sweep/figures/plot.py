"""`sweep.plot`: RMSE against n or the dimension, or the figures of levels, from a dataset."""

import json
import math
import warnings
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis.fit import ROUNDING, fit
from sweep.analysis.sampling import spread
from sweep.base.arrays import Array
from sweep.base.errors import WorkflowError
from sweep.figures import choices
from sweep.figures.choices import at, choose, in_sweep, swept, values
from sweep.figures.curves import Line, Panel, draw_curves
from sweep.figures.formulas import complaints
from sweep.figures.levels import draw_cost, draw_levels
from sweep.figures.styles import styles_of
from sweep.figures.words import size
from sweep.workflow.study import Cell

_MOST_STRIKES = 30
_WIDTHS = 2, 30  # inches


def plot(
    ds: xr.Dataset,
    model: str | None = None,
    d: int | None = None,
    *,
    x: Literal["n", "d", "level", "cost"] = "n",
    n: int | None = None,
    width: float | None = None,
) -> Figure:
    """A figure of one model's RMSE, with a panel per strike and a line per method.

    >>> ds = sweep.open_results("results/paper.zarr")
    >>> sweep.plot(ds, model="heston", d=15).savefig("heston.pdf")
    >>> sweep.plot(ds, model="heston", x="d", n=2**12)
    >>> sweep.plot(ds.sel(model="asian", K=100, method_name=["mc", "cqmc_is"]))
    >>> sweep.plot(sweep.open_results("results/local_volatility.zarr"), x="level")

    It is drawn against n at one `d`, or with `x="d"` against d at one `n`, by default the largest.
    `model` and `d` may be left out where there is only one. Bands are 95% intervals, and hollow
    points were left out of the slope's fit. Of more than 30 strikes, 30 are drawn, evenly picked.

    For a model with `levels`, named without its level, `x="level"` draws the corrections' means,
    variances and kurtosis, and each level's errors against n. `x="cost"` draws the cost of each
    tolerance, with a single level's beside it, and the points by level.

    `width` is in inches. By default one panel fills a journal's column, 3.3, and more fill two, 7.
    PDF and EPS files embed TrueType fonts. The figure shows in a notebook, and pyplot does not
    hold on to it.

    Raises WorkflowError, listing the known values, for a model, d or n that the dataset lacks.
    """
    choices.check(ds)
    _check_arguments(x, d, n, width)
    labels = choices.labels_of(ds)
    for complaint in complaints(labels):
        warnings.warn(complaint, stacklevel=2)
    _, in_store = json.loads(ds.attrs.get("label_order", "[[], []]"))
    styles = styles_of([*in_store, *values(ds, "method_name")])
    if x == "level" or x == "cost":
        draw = draw_levels if x == "level" else draw_cost
        return draw(choices.hierarchies_in(ds, model), styles, labels, width and float(width))
    model = choose("model", model, values(ds, "model"), swept(ds, "model"))
    ds = at(ds, "model", model)
    if not (known := list(swept(ds, "d" if x == "n" else "n"))):
        raise WorkflowError(choices.nothing_to_draw(ds))
    if x == "n":
        d = choose("d", d, known, known)
        ds, title = at(ds, "d", d), f"{labels.model(model)}, d = {d}"
    else:
        n = choose("n", n, known, [max(known)])
        ds, title = at(ds, "n", n), f"{labels.model(model)}, n = {size(n)}"
    strikes = list(swept(ds, "K"))
    panels = [
        _panel(at(ds, "K", K), labels.strike(Cell(model, K, 0)), x)
        for K in spread(strikes, _MOST_STRIKES)
    ]
    if len(panels) < len(strikes):
        title += f" ({len(panels)} of {len(strikes):,} strikes; choose others with ds.sel)"
    return draw_curves(title, panels, styles, labels, x, width and float(width))


def _check_arguments(x: Any, d: Any, n: Any, width: Any) -> None:
    if not isinstance(x, str) or x not in ("n", "d", "level", "cost"):
        known = 'errors are drawn against x="n" or x="d", and levels with x="level" or x="cost"'
        raise WorkflowError(f"x={x!r}: {known}")
    if x in ("level", "cost"):
        if d is not None or n is not None:
            raise WorkflowError(f'x="{x}" draws every level at every n, so leave d and n out')
    elif (n if x == "n" else d) is not None:
        other = "d" if x == "n" else "n"
        raise WorkflowError(
            f'{x}=... picks one {x}, but x="{x}" draws them all; '
            f'give x="{other}", or narrow the range with ds.sel({x}=[...])'
        )
    least, most = _WIDTHS
    if width is not None and not (isinstance(width, Real) and least <= float(width) <= most):
        raise WorkflowError(f"width={width!r}: give inches, from {least} to {most}, such as 3.3")


def _panel(problem: xr.Dataset, title: str, x: str) -> Panel:
    suspect = "reference_suspect" in problem and bool((problem.reference_suspect == 1).any())
    panel = Panel(title, suspect, _is_spread(problem))
    for method in values(problem, "method_name"):
        own = at(problem, "method_name", method)
        if in_sweep(own).any():
            exact = "verdict" in own and set(values(own, "verdict")) <= {"exact", ""}
            if panel.spread and x == "n" and "reference" in own:
                exact = bool(own.rmse.max() <= ROUNDING * abs(own.reference))
            line = _against_n(own, method) if x == "n" else _against_d(own, method)
            panel.add(line, "exact" if exact else "")
    return panel


def _is_spread(cells: xr.Dataset) -> bool:
    """Only under `spread` is there an RMSE of which it is not known whether it holds a bias."""
    return "biased" in cells and bool((cells.rmse.notnull() & cells.biased.isnull()).any())


def _against_n(cell: xr.Dataset, method: str) -> Line:
    n, rmse = (np.array(values(cell, name), dtype=float) for name in ("n", "rmse"))
    fitted = np.array(values(cell, "fitted")) == 1 if "fitted" in cell else np.isfinite(rmse)
    band, rate = _band(cell), float(cell.get("theory_slope", math.nan))
    return Line(method, n, rmse, rmse / band, rmse * band, fitted, rate)


def _against_d(cells: xr.Dataset, method: str) -> Line:
    each = [at(cells, "d", d) for d in values(cells, "d")]
    rmse = np.array([np.nan if cell.get("verdict") == "exact" else cell.rmse for cell in each])
    d, band = np.array(values(cells, "d"), dtype=float), np.concatenate(list(map(_band, each)))
    return Line(method, d, rmse, rmse / band, rmse * band, np.ones(len(d), dtype=bool))


def _band(cell: xr.Dataset) -> Array:
    """The factor either side of the RMSE. The store keeps none, so it comes from the estimates."""
    n = np.array(values(cell, "n"))
    if "estimate" not in cell or "reference" not in cell or not cell.estimate.size:
        return np.full(len(n), np.nan)
    if "field_reference" in cell and bool(cell.field_reference.notnull().any()):
        return np.full(len(n), np.nan)  # a field's estimates are norms, which give no errors
    estimates = cell.estimate.transpose("n", ..., missing_dims="ignore").values
    curve = fit(
        n, estimates.reshape(len(n), -1), float(cell.reference), 0.0, spread=_is_spread(cell)
    )
    with np.errstate(all="ignore"):
        return curve.rmse_high / curve.rmse
