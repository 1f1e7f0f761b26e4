"""The levels of a study: what each has shown of its correction, and the rates at which they change.

`measured` gives the variables that a store keeps for the cell of a level. A `Hierarchy` is made of
those alone, so a dataset serves for it as well as a store.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from sweep.analysis.evidence import usable_estimates
from sweep.analysis.sampling import grouped
from sweep.analysis.summary import Summary
from sweep.base.arrays import Array, Integers, Mask
from sweep.base.values import compact
from sweep.core.levels import (
    FEWEST_CORRECTIONS,
    Remainder,
    Side,
    central_moments,
    mismatch,
    not_telescoping,
    remainder,
)
from sweep.store.layout import OF_LEVELS
from sweep.store.moments import lacks_moments, moments_of
from sweep.store.reader import Store
from sweep.workflow.study import Cell
from sweep.workflow.vary import without_pair

Variables = dict[str, Any]

_CLEAR = 2.5  # standard errors from 0, short of which a mean says nothing of the rate
_FITTED_LEVELS = 4  # at least, as three leave a single degree of freedom for the interval
_LOST = (
    "the corrections have lost some of their moments from the store's ledger, so a variance, a "
    "kurtosis or a mismatch is missing or rests on fewer points; run the workflow again"
)


class Rate(NamedTuple):
    """A slope in powers of two for each level, its 95% interval, and the levels behind it."""

    value: float
    low: float
    high: float
    fitted: Mask


@dataclass(frozen=True)
class Hierarchy:
    """The levels of one model, at one K and by one method.

    `values` has the variables of `OF_LEVELS`, by level, and `rmse` and `fine_rmse` by level and n.
    """

    model: str
    K: float
    method: str
    cells: list[Cell]
    levels: Integers
    n: Integers
    values: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @cached_property
    def rates(self) -> dict[str, Rate]:
        """|mean| ∝ 2^(-alpha level), variance ∝ 2^(-beta level), and cost ∝ 2^(gamma level)."""
        sizes, errors = np.abs(self["correction_mean"]), self["correction_se"]
        sizes = np.where(sizes > _CLEAR * errors, sizes, np.nan)
        costs = self["correction_cost"]
        return {
            "alpha": _rate(self.levels, sizes, errors, -1),
            "beta": _rate(
                self.levels, self["correction_variance"], self["correction_variance_se"], -1
            ),
            "gamma": _rate(self.levels, costs, 0 * costs, 1),
        }

    @cached_property
    def depth(self) -> int:
        """How many levels, from 0 on and with none left out, have a mean and its error."""
        known = (self.levels == np.arange(len(self.levels))) & np.isfinite(self["correction_se"])
        return [*known.tolist(), False].index(False)

    @cached_property
    def bias(self) -> Remainder:
        """That of the sum of the first `depth` levels."""
        return remainder(
            *(self[name][1 : self.depth] for name in ("correction_mean", "correction_se"))
        )

    @property
    def total(self) -> tuple[float, float]:
        """The sum of the first `depth` means, and its standard error."""
        means, errors = self["correction_mean"][: self.depth], self["correction_se"][: self.depth]
        return float(means.sum()), math.hypot(*errors)

    @property
    def is_field(self) -> bool:
        return bool(self["components"][0] > 1)

    @property
    def broken(self) -> list[int]:
        """The levels that do not telescope with the one below."""
        return [int(level) for level in self.levels[self["mismatch"] > 1]]

    def notes(self) -> Iterator[tuple[str, Cell]]:
        """What is wrong with the levels taken together, with the finest cell that it concerns."""
        if self.depth <= FEWEST_CORRECTIONS or self.broken:
            return
        (total, se), limit, cell = self.total, self["limit"][0], self.cells[self.depth - 1]
        if math.isinf(self.bias.bound):
            cure = "check that the function converges as `level` grows, or raise `levels`"
            yield f"the corrections do not decay, so their sum shows no limit; {cure}", cell
        elif abs(total - limit) > 6 * se + 3 * self.bias.bound + 1e-9 * abs(limit):
            half = 2 * se + self.bias.bound
            yield (
                (
                    f"the corrections add up to {total:.6g} ± {half:.2g}, with the bias that their "
                    f"decay leaves, and not to {limit:.6g}; check `exact`, or raise `levels`"
                ),
                cell,
            )


def _rate(levels: Integers, values: Array, errors: Array, sign: int) -> Rate:
    """The weighted least-squares slope of log2(values), over the finer 60% of the corrections.

    Coarse levels have not yet settled to their rate. The interval allows for the errors of the
    values, or for their scatter about the line if that is larger.
    """
    fitted = (levels > 0) & (values > 0)
    usable = np.flatnonzero(fitted)
    fitted[usable[: -max(math.ceil(0.6 * len(usable)), _FITTED_LEVELS)]] = False
    count = int(fitted.sum())
    if count < 2:
        return Rate(math.nan, math.nan, math.nan, np.zeros_like(fitted))
    x, y = levels[fitted].astype(float), np.log2(values[fitted])
    noises = np.nan_to_num(errors[fitted] / values[fitted]) / math.log(2)
    weights = 1 / (noises**2 + 0.05**2)  # no level is taken to be within 3% of the line
    x = x - np.average(x, weights=weights)
    shares = weights * x / (weights @ x**2)
    slope = float(shares @ y)
    residuals = y - np.average(y, weights=weights) - slope * x
    half = math.nan
    if count > 2:
        scatter = math.sqrt(weights @ residuals**2 / (count - 2) / (weights @ x**2))
        half = max(float(stdtrit(count - 2, 0.975)) * scatter, 2 * math.hypot(*shares * noises))
    value = round(sign * slope, 12)
    return Rate(value, value - round(half, 12), value + round(half, 12), fitted)


def hierarchies(
    n: Integers, rows: Iterable[tuple[Cell, int, Mapping[str, Any]]]
) -> list[Hierarchy]:
    """From each level's cell, its number, and its variables."""

    def family(row: tuple[Cell, int, Any]) -> tuple[str, float, str]:
        cell, level, _ = row
        return without_pair(cell.model, "level", level), cell.K, str(cell.method)

    found = []
    for key, own in grouped(rows, family).items():
        cells, levels, each = zip(*sorted(own, key=lambda row: row[1]), strict=True)
        values = {k: np.array([row[k] for row in each], dtype=float) for k in (*OF_LEVELS, "rmse")}
        found.append(Hierarchy(*key, list(cells), np.array(levels), n, values))
    return found


@dataclass(frozen=True)
class Measured:
    """All that a store shows of its levels: their `variables`, and each warning with its cell."""

    variables: dict[Cell, Variables]
    hierarchies: list[Hierarchy]
    notes: list[tuple[str, Cell]]


def measured(store: Store, summaries: Iterable[Summary]) -> Measured:
    """From the summaries of whole hierarchies. Those of other cells are passed over."""
    variables, sides, rows, notes = {}, {}, [], []
    for summary in summaries:
        cell = summary.cell
        if (level := store.layout.models[cell.model].level) is not None:
            with np.errstate(all="ignore"):
                variables[cell], sides[cell] = _of_cell(store, summary)
            rows.append((cell, level, variables[cell] | {"rmse": summary.curve.rmse}))
            if _has_lost_moments(store, cell):
                notes.append((_LOST, cell))
    found = hierarchies(store.layout.n, rows)
    for own in found:
        for place in np.flatnonzero(np.diff(own.levels) == 1) + 1:
            cell, below = own.cells[place], sides[own.cells[place - 1]]
            if below and sides[cell] and store.layout.models[cell.model].parameters.get("coupled"):
                link = below[0], sides[cell][1]
                variables[cell]["mismatch"] = own["mismatch"][place] = mismatch(*link)
                if own["mismatch"][place] > 1:
                    notes.append((not_telescoping(own.levels[place], *link), cell))
        notes += own.notes()
    return Measured(variables, found, notes)


def _has_lost_moments(store: Store, cell: Cell) -> bool:
    there, layout = np.isfinite(store.estimates(cell)), store.layout
    model, sizes = layout.models[cell.model], layout.n.tolist()
    return bool(lacks_moments(store.ledger, cell, model, sizes, there.shape[1])[there].any())


def _of_cell(store: Store, summary: Summary) -> tuple[Variables, tuple[Side, ...]]:
    """The variables of a level, and the means of its fine and coarse values if they are known.

    They come from the n that has most points in all.
    """
    cell, n = summary.cell, store.layout.n
    model, estimates = store.layout.models[cell.model], usable_estimates(store, cell)[0]
    values: Variables = dict.fromkeys(OF_LEVELS, math.nan) | {
        "correction_cost": model.cost,
        "fine_cost": model.parameters["level_cost"]["fine"],
        "replicates": summary.method.replicates,
        "components": model.size,
        "independent": float(summary.method.points == "random"),
        "limit": (model.parameters.get("limit") or {}).get(compact(cell.K), math.nan),
        "fine_rmse": np.full(len(n), np.nan),
    }
    there, is_field = np.isfinite(estimates), model.size > 1
    if not there.any():
        return values, ()
    row = int(np.argmax(n * there.sum(axis=1)))
    mean, se = _mean_and_error(estimates[row])
    if is_field:  # its estimates are norms, and noise adds to a norm
        mean, se = summary.reference.value, summary.reference.se
        mean = math.sqrt(max(mean**2 - np.nan_to_num(se) ** 2, 0.0))
    values |= {"correction_mean": mean, "correction_se": se}
    table = moments_of(store.ledger, cell, n.tolist(), estimates.shape[1])
    table = {name: np.where(there, own, np.nan) for name, own in table.items()}
    if np.isnan(table["size"][row]).all():
        return values, ()
    last = {name: _mean_and_error(own[row]) for name, own in table.items()}
    size, square, cube, fourth = (last[name][0] for name in ("size", "square", "cube", "fourth"))
    variance, kurtosis = central_moments(size, square, cube, fourth, is_field)
    squares = table["square"][row] - 2 * last["size"][0] * table["size"][row]
    count = int(np.isfinite(table["size"][row]).sum())
    fine, coarse = (
        Side.of(*last[name], last[f"{name}_square"][0], int(n[row]), count)
        for name in ("fine", "coarse")
    )
    values |= {
        "correction_variance": variance,
        "correction_variance_se": _mean_and_error(squares)[1],
        "correction_kurtosis": kurtosis,
    }
    if not is_field:  # a field's fine values are known only as averages over its components
        spreads = [
            _mean_and_error(own)[1] * math.sqrt(np.isfinite(own).sum()) for own in table["fine"]
        ]
        values |= {
            "fine_mean": fine.mean,
            "fine_variance": fine.variance,
            "fine_rmse": np.array(spreads),
        }
    return values, (fine, coarse)


def _mean_and_error(values: Array) -> tuple[float, float]:
    """Of those that are there."""
    own = values[np.isfinite(values)]
    mean = float(own.mean()) if len(own) else math.nan
    return mean, float(own.std(ddof=1)) / math.sqrt(len(own)) if len(own) > 1 else math.nan
