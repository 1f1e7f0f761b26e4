"""Arrays, Series and tables, from NumPy, pandas, xarray and the like, as plain Python values."""

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, Self

import numpy as np

from sweep.base.values import Invalid, Reader


class Unreadable(str):
    """The text of a cell that has no sure meaning. Whichever key reads it gives the cause."""

    cause: str

    @classmethod
    def of(cls, typed: str, cause: str) -> Self:
        cell = cls(typed)
        cell.cause = cause
        return cell


def is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not callable(value) and not isinstance(value, Mapping)


def plain(value: Any) -> Any:
    """The value with each array in it turned into lists of its values, row by row."""
    if isinstance(value, np.datetime64):
        return value
    if isinstance(value, np.timedelta64 | Decimal):  # NumPy counts the first as an integer
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    if is_array(value):
        if np.ma.is_masked(value):
            raise Invalid("has masked entries; fill them or drop them")
        array = np.asarray(value)
        return plain(array[()]) if array.ndim == 0 else [plain(row) for row in array]
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def axis_labels(value: Any) -> list[list[Any] | None]:
    """The labels along each axis of an array, or None where it has none."""
    if not is_array(value):
        return []
    if hasattr(value, "coords"):  # xarray
        return [plain(value[dim]) if dim in value.coords else None for dim in value.dims]
    axes = [getattr(value, name, None) for name in ("index", "columns")[: np.ndim(value)]]
    return [None if axis is None else plain(list(axis)) for axis in axes]


def as_table(value: Any) -> Mapping[Any, Any] | None:
    """A mapping, a Series by its index or a DataFrame by its columns, if those are names."""
    if isinstance(value, Mapping):
        return value
    names = (axis_labels(value) or [None])[-1]
    if not names or not all(isinstance(name, str) for name in names):
        return None
    return {name: _entry(value, name) for name in names} if len({*names}) == len(names) else None


def _entry(table: Any, name: str) -> Any:
    return table.loc[..., name] if hasattr(table, "coords") else table[name]


def by_values(read: Reader, value: Any) -> Any:
    """What `read` makes of a value that may be an array, or hold some.

    One row or one column serves as a list, a lone entry as a number, and named entries as a
    table. A table of several rows and columns serves only where a list of lists does.
    """
    if isinstance(value, Unreadable):
        raise Invalid(value.cause)
    try:
        readings = _readings(value)
    except RecursionError:
        raise Invalid("is nested too deeply; simplify it") from None
    try:
        return read(readings[0])
    except Invalid:
        for reading in readings[1:]:
            with suppress(Invalid):
                return read(reading)
        if is_array(value) and np.ndim(value) > 1 and min(np.shape(value)) > 1:
            _refuse_if_one_list_would_do(read, value)
        raise


def _readings(value: Any) -> list[Any]:
    """The likeliest first."""
    rows = plain(value)
    if not is_array(value) or np.ndim(value) == 0:
        return [rows]
    shape, table = np.shape(value), as_table(value)
    if table and {name.strip().lower() for name in table} == {"until", "values"}:
        return [plain(table)]
    flat = plain(np.asarray(value).ravel())
    lists = [rows]
    if len(flat) == max(shape):
        is_column = len(flat) == shape[0] and any(axis_labels(value))
        lists = [flat] if is_column else [rows, flat]
    return [*lists, *(flat if len(flat) == 1 else []), *([plain(table)] if table else [])]


def _refuse_if_one_list_would_do(read: Reader, table: Any) -> None:
    for line in (np.asarray(table)[0], np.asarray(table)[:, 0]):
        try:
            read(plain(line))
        except Invalid:
            continue
        size = " by ".join(map(str, np.shape(table)))
        raise Invalid(f"is a {size} table, but takes one list; give one column or row") from None
