"""Running sums of an estimator's values, and the estimate that they give."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import Estimator
from sweep.kernels.sums import LANES, accumulate


class Total:
    """A sum that loses no digits."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.sums: Array = np.zeros((2, LANES))

    def add(self, values: Array) -> None:
        """Their number is a multiple of LANES."""
        accumulate(values, self.sums)

    def estimate(self, n: int, rest: Array | None) -> float:
        """The estimate from n points: those added and the `rest`. It is NaN if one overflowed."""
        parts = self.sums.ravel() if rest is None else np.append(self.sums, rest)
        if not np.abs(parts).max() < 1e305:
            return math.nan
        return self.estimator.constant + math.fsum(parts.tolist()) / n


class TotalInLogs(Total):
    """Sums of exp(l - shift) and of h exp(l - shift), where the shift is the largest l so far."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.sums, self.shift = estimator, np.zeros(1), -math.inf

    def add(self, values: Array) -> None:
        self.sums, self.shift = self._including(values)

    def means(self, n: int, rest: Array | None) -> tuple[Array, float]:
        """The outputs' means over exp(shift), and the shift."""
        sums, shift = (self.sums, self.shift) if rest is None else self._including(rest)
        return sums / n, shift

    def estimate(self, n: int, rest: Array | None) -> float:
        assert self.estimator.finish
        means, shift = self.means(n, rest)
        return float(self.estimator.finish(means, shift)) if math.isfinite(shift) else math.nan

    def _including(self, outputs: Array) -> tuple[Array, float]:
        shift = float(np.maximum(self.shift, outputs[0].max()))
        if shift == -math.inf:
            return np.zeros(len(outputs)), shift
        weights = np.exp(outputs[0] - shift)
        products = np.where(weights > 0, outputs[1:] * weights, 0.0)
        sums = np.append(weights.sum(), products.sum(axis=1))
        return self.sums * math.exp(self.shift - shift) + sums, shift
