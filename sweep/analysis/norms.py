"""The norms of fields and of their errors, which are all that the analysis needs of a field.

A norm may be a function of the user's, and nothing that reads a store may run one. So a run
measures the fields when it reduces, and keeps the numbers in the ledger, under keys that say
exactly what was measured and by which norm. A reader takes those that still apply. Others it
measures itself if the norm is built in, and otherwise does without.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sweep.analysis.fit import Norms
from sweep.base.arrays import Array, Mask
from sweep.core.outputs import NORMS, Norm
from sweep.store.chunks import Damaged
from sweep.store.fields import fields_at, fields_named, kept_field
from sweep.store.ledger import Entry
from sweep.store.reader import Store
from sweep.store.seals import digest
from sweep.store.spread import is_spread
from sweep.workflow.study import Cell

UNMEASURED = (
    "some fields have not been measured by their `norm`, which is a function that only a run may "
    "call, and so are left out; run the workflow again, which computes nothing twice"
)


class Measurements:
    """The norms for one problem whose output is a field.

    `usable` says which estimates of each cell may be used, n by repetition, and `pooled` names the
    cells whose mean is the reference under `spread`. With a `norm`, everything is measured afresh.

    Attributes
    ----------
    entry : all that has been measured or taken from the ledger so far, as the ledger keeps it
    """

    def __init__(
        self,
        store: Store,
        problem: Cell,
        usable: dict[Cell, Mask],
        pooled: list[Cell],
        norm: Norm | None = None,
    ) -> None:
        self.store, self.usable = store, usable
        name = store.layout.models[problem.model].norm_name
        self._kept = {} if norm else store.ledger.get("norms", problem) or {}
        self._norm = norm or NORMS.get(name)
        self.entry: Entry = {}
        self._field: Array | None = None
        reference = store.ledger.get("reference", problem)
        self._files = fields_named(reference)
        self._is_exact = "field" in (reference or {})
        rows = [row for cell in pooled for row in np.flatnonzero(usable[cell].any(axis=1)).tolist()]
        last = max(rows) if rows and is_spread(reference) else None
        self._pool = [(c, last) for c in pooled if last is not None and usable[c][last].any()]
        self._key = digest([name, self._files, [self._contents(*part) for part in self._pool]])

    def reference(self) -> Entry:
        """The reference's norm as `value`, and the norm of its error as `se`, if they are known."""
        return self._looked_up(self._key, self._measured_reference) or {}

    def reference_field(self) -> Array | None:
        """The reference itself, if there is one. No norm is needed for that."""
        if self._field is None and (self._files or self._pool):
            with contextlib.suppress(Damaged):
                self._measured_reference(NORMS["max"])
        return self._field

    def of(self, cell: Cell) -> Norms:
        usable, is_whole = self.usable[cell], True
        errors, contrasts = np.full((2, *usable.shape), np.nan)
        bias = np.full(len(usable), np.nan)
        for row in np.flatnonzero(usable.any(axis=1)).tolist():
            key = digest([self._key, self._contents(cell, row)])
            found = self._looked_up(key, partial(self._measured, cell, row))
            if found:
                repetitions = found["repetitions"]
                errors[row, repetitions], bias[row] = found["errors"], found["bias"]
                contrasts[row, repetitions[1:]] = found["contrasts"]
            elif self._files or self._pool:
                is_whole = False
        return Norms(errors, contrasts, bias, is_whole)

    def _contents(self, cell: Cell, row: int) -> list[Any]:
        """What tells these fields from any others of the problem, whatever the store's axes."""
        repetitions = np.flatnonzero(self.usable[cell][row]).tolist()
        return [cell.method, int(self.store.layout.n[row]), repetitions]

    def _looked_up(self, key: str, measure: Callable[[Norm], Entry | None]) -> Entry | None:
        found: Entry | None = self.entry.get(key) or self._kept.get(key)
        if found is None and self._norm and (self._files or self._pool):
            try:
                found = measure(self._norm)
            except Damaged:
                return None
        if found:
            self.entry[key] = found
        return found

    def _fields(self, cell: Cell, row: int) -> Iterator[tuple[list[int], Array]]:
        usable = np.flatnonzero(self.usable[cell][row])
        for repetitions, fields in fields_at(self.store, cell, row):
            kept = np.isin(repetitions, usable)
            if kept.any():
                yield repetitions[kept].tolist(), fields[kept]

    def _measured_reference(self, norm: Norm) -> Entry:
        """Methods share their points, so their standard errors are added as if they all agreed."""
        groups: list[Iterable[Array]] = [(kept_field(self.store, n)[None] for n in self._files)]
        if self._pool:
            groups = [(fields for _, fields in self._fields(*part)) for part in self._pool]
        total: Array | float = 0.0
        count, error = 0, 0.0
        for group in groups:
            own = _Running(norm)
            for fields in group:
                own.add(fields)
            total, count = total + own.total, count + own.count
            error += own.count * own.standard_error
        if not count:
            raise Damaged
        self._field = np.asarray(total) / count
        se = 0.0 if self._is_exact else error / count
        value = float(norm(self._field))
        return {"value": value, "se": se if math.isfinite(se) else None}

    def _measured(self, cell: Cell, row: int, norm: Norm) -> Entry | None:
        if (reference := self.reference_field()) is None:
            return None
        own, repetitions, errors = _Running(norm), [], []
        for numbers, fields in self._fields(cell, row):
            fields = fields - reference
            own.add(fields)
            repetitions += numbers
            errors += norm(fields).tolist()
        if not repetitions:
            return None
        bias = float(norm(np.asarray(own.total) / own.count))
        measured = {"errors": errors, "contrasts": own.contrasts, "bias": bias}
        return {"repetitions": repetitions, **measured}


class _Running:
    """The sum of the fields so far, and the norms of their contrasts, without keeping them.

    If the fields are normal, a contrast has the distribution of one field's error. So this gives
    the size of that error in any norm, whether or not it comes from an inner product.
    """

    def __init__(self, norm: Norm) -> None:
        self.norm, self.count = norm, 0
        self.total: Array | float = 0.0
        self.contrasts: list[float] = []

    def add(self, fields: Array) -> None:
        for field in fields:  # one at a time, so that no bit depends on the store's chunks
            if self.count:
                contrast = (field - self.total / self.count) / math.sqrt(1 + 1 / self.count)
                self.contrasts.append(float(self.norm(contrast)))
            self.total, self.count = self.total + field, self.count + 1

    @property
    def standard_error(self) -> float:
        """Of their mean, or NaN for fewer than two."""
        freedom = len(self.contrasts) * self.count
        return math.hypot(*self.contrasts) / math.sqrt(freedom) if freedom else math.nan
