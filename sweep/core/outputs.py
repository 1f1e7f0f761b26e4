"""Several outputs of one function: which rows of its values each has, and how a field is measured.

An output of size 1 is a number, and any larger one is a *field*.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Array

# From fields, with their components along the last axis, to their norms.
Norm = Callable[[Array], Array]

# A call of a function returns at most so many numbers, or 16 MB, unless one point has more.
_NUMBERS_PER_CALL, _MOST_POINTS = 2**21, 1024
_MOST_NARROW = 64  # rows, up to which the sums of all a cell's repetitions may be in memory at once


def rms(fields: Array) -> Array:
    """The root mean square of the components. No square under- or overflows."""
    scale = largest(fields)
    scaled = fields / np.where(scale > 0, scale, 1.0)[..., None]
    return np.asarray(scale * np.sqrt(np.square(scaled).mean(axis=-1)))


def largest(fields: Array) -> Array:
    """The largest absolute value of a component."""
    return np.asarray(np.abs(fields).max(axis=-1))


NORMS: dict[str, Norm] = {"rms": rms, "max": largest}


@dataclass(frozen=True)
class Outputs:
    """The size of each output, in the order of the rows. A lone output has the name ""."""

    sizes: dict[str, int]

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        """Those of a model's function."""
        return cls(parameters.get("outputs") or {"": 1})

    @property
    def are_named(self) -> bool:
        return "" not in self.sizes

    @property
    def first(self) -> str:
        return next(iter(self.sizes))

    @property
    def total(self) -> int:
        return sum(self.sizes.values())

    @property
    def most_points(self) -> int | None:
        """As `Form.most_points`."""
        if self.total <= _MOST_NARROW:
            return None
        return min(1 << max(_NUMBERS_PER_CALL // self.total, 1).bit_length() - 1, _MOST_POINTS)

    def rows(self, name: str) -> slice:
        """Where an output lies among the rows of values, and in a vector of estimates."""
        start = 0
        for other, size in self.sizes.items():
            if other == name:
                return slice(start, start + size)
            start += size
        raise KeyError(name)

    def as_numbers(self, values: Array) -> Array:
        """A row for each output, as `as_number` gives it."""
        if len(values) == len(self.sizes):
            return values
        return np.array([self.as_number(name, values) for name in self.sizes])

    def as_number(self, name: str, values: Array) -> Array:
        """One output's row of the (total, points) values; for a field, its root mean square."""
        own = values[self.rows(name)]
        if len(own) == 1:
            return own[0].copy()
        # Point by point in memory, so that no bit depends on which points came together.
        return np.sqrt(np.square(own.T, order="C").mean(axis=1))
