"""The rows of a table of results, apart from how their values are computed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sweep.base.errors import WorkflowError
from sweep.base.values import compact
from sweep.workflow.study import Entry, Workflow

# The columns that a computation fills, and what they hold where there was none.
NO_VALUE: dict[str, Any] = {
    **dict.fromkeys(["price", "se", "low", "high"], math.nan),
    **{"n": 0, "repetitions": 0, "converged": False, "chain": "", "warnings": ""},
    "evaluations": 0,
}
COLUMNS = ("model", "K", "d", *NO_VALUE)


class Slot(NamedTuple):
    """One row of the result, before it has a value. A model at fault may have no K or d."""

    entry: Entry
    K: float | None
    d: int | None

    @property
    def label(self) -> str:
        """Its model's, or for a sum of levels the name that they share."""
        return self.entry.name if self.entry.levels else self.entry.label

    def __str__(self) -> str:
        strike = f" K={compact(self.K)}," if self.K else ""
        where = f"{self.label},{strike} d={self.d}"
        return f"{self.entry.row}: {where}" if self.entry.row else where

    def record(self, values: Mapping[str, Any], columns: tuple[str, ...]) -> dict[str, Any]:
        """The whole row. `values` has some of the columns of NO_VALUE."""
        entry = self.entry
        cells = {**entry.columns, "model": entry.name, "K": self.K, "d": self.d}
        computed = NO_VALUE | dict(values)
        computed[columns[COLUMNS.index("price")]] = computed.pop("price")
        cells |= computed
        warnings = [*entry.faults, cells["warnings"], *entry.warnings]
        cells["warnings"] = "; ".join(filter(None, warnings))
        return {name: cells.get(name) for name in columns}


def slots(workflow: Workflow) -> Iterator[Slot]:
    """The rows in their order. Those whose entry has `faults` have nothing to compute."""
    return (Slot(entry, K, d) for entry in workflow.entries for K, d in entry.axes)


def columns(workflow: Workflow, value: str = "price") -> tuple[str, ...]:
    """The usual ones, then each key of `vary`, `output`, and those that are kept.

    `value` is the name that the column "price" goes by.
    """
    usual = [value if name == "price" else name for name in COLUMNS]
    usual += ["level", "cost"] if any(entry.levels for entry in workflow.entries) else []
    usual += ["field"] if any(model.size > 1 for model in workflow.models.values()) else []
    for name in workflow.kept:
        if name in usual and name not in ("K", "d"):
            cure = "rename that column of the table"
            raise WorkflowError(f"keep = {name}: the result has a column of that name; {cure}")
    return tuple(dict.fromkeys([*usual, *workflow.columns]))
