"""Piecewise constant curves: each of `values` holds up to its `until`, and the last carries on.

A model holds a curve as `{"until": [...], "values": [...]}` in years, and a flat one as a number.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sweep.base.arrays import Array
from sweep.base.dates import Time, read_time, years
from sweep.base.values import Invalid, Reader, compact, is_list, listed

Curve: TypeAlias = float | dict[str, list[float]]

_EXAMPLE = "{ until = [0.5, 2], values = [0.03, 0.04] }"


def knots(curve: Curve) -> Array:
    """The times at which the value changes."""
    return np.array(curve["until"][:-1] if isinstance(curve, dict) else [], dtype=float)


def levels(curve: Curve) -> Array:
    """The values in order of time: one more than there are knots."""
    return np.array(curve["values"] if isinstance(curve, dict) else [curve], dtype=float)


def value_at(curve: Curve, times: ArrayLike) -> Array:
    """The value at each time. At a knot it is that of the piece which ends there."""
    return np.asarray(levels(curve)[np.searchsorted(knots(curve), np.asarray(times))])


def integral(curve: Curve, times: ArrayLike) -> Array:
    """The integral from 0 to each time. Of a number, it is exactly number * time."""
    times, starts, values = np.asarray(times), np.append(0.0, knots(curve)), levels(curve)
    areas = np.append(0.0, np.cumsum(values[:-1] * np.diff(starts)))
    piece = np.searchsorted(starts[1:], times)
    return np.asarray(areas[piece] + values[piece] * (times - starts[piece]))


def shifted(curve: Curve, by: float) -> Curve:
    """The curve moved in parallel."""
    if not isinstance(curve, dict):
        return curve + by
    return {"until": curve["until"], "values": [value + by for value in curve["values"]]}


@dataclass(frozen=True)
class TypedCurve:
    """A curve as a workflow gives it, whose dates wait for `today`."""

    until: list[Time]
    values: list[float]

    def __str__(self) -> str:
        return f"{{until={compact(self.until)},values={compact(self.values)}}}"

    def in_years(self, today: date | None) -> Curve:
        until = [years(end, today) for end in self.until]
        if until[0] <= 0:
            raise Invalid(
                f"has a value that ends at {compact(self.until[0])}, which is not after today; "
                "`until` is when each value ends, not when it starts, so drop or move that entry"
            )
        if any(later <= earlier for earlier, later in pairwise(until)):
            raise Invalid(
                "has an `until` that does not rise; sort it, with one value for each time"
            )
        flat = len(set(self.values)) == 1
        return self.values[0] if flat else {"until": until, "values": list(self.values)}


def number_or_curve(read_value: Reader) -> Reader:
    def read(value: Any) -> float | TypedCurve:
        if is_list(value):
            cure = f"a curve is {_EXAMPLE}, and `vary` tries several values"
            raise Invalid(f"takes one number, not a list; {cure}")
        if not isinstance(value, Mapping):
            return float(read_value(value))
        table = {str(key).strip().lower(): item for key, item in value.items()}
        if table.keys() != {"until", "values"} or len(value) != 2:
            raise Invalid(f"is not a curve, whose keys are `until` and `values`; write {_EXAMPLE}")
        until, values = _part(table, "until", read_time), _part(table, "values", read_value)
        if len(until) != len(values):
            counts = f"has {len(until)} in `until` but {len(values)} in `values`"
            raise Invalid(f"{counts}; give each value its end (the last one carries on)")
        return TypedCurve(until, values)

    return read


def _part(table: dict[str, Any], name: str, read_item: Reader) -> list[Any]:
    try:
        return list(listed(read_item)(table[name]))
    except Invalid as fault:
        raise Invalid(f"in `{name}`, {fault}") from None
