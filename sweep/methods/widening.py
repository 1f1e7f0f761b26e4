"""Wider leading coordinates, for errors with light tails."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.sums import stretch

_SHARES = (1.0, 0.5, 0.25, 1 / 6)  # of the first coordinate's stretch


@dataclass(frozen=True)
class Widening:
    """g(y) becomes c + w(y) (g(s y) - c), with w = Π s exp((1 - s²) y² / 2) and c near g's mean.

    What smoothing and controls leave is small in the middle and grows fast in the tails, where few
    points go, so a repetition's error is skewed and Student's interval too narrow. The new function
    has the same mean and tends to c there. It costs one exponential a point, and adds variance
    where g's lies in many coordinates.
    """

    stretches: Array
    centre: float = 0.0

    @classmethod
    def of(cls, first: float, dimension: int) -> Self:
        return cls(1 + (first - 1) * np.array(_SHARES[:dimension]))

    def stretched(self, y: Array, rows: int) -> tuple[Array, Array]:
        """s y, in at least so many rows, and log w."""
        return stretch(np.ascontiguousarray(y), self.stretches, max(rows, self.stretches.size))
