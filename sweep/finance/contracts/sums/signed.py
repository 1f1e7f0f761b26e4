"""A level that is a signed sum of prices, perhaps with one product of their powers."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array


@dataclass(frozen=True)
class Sum:
    """fixed + Σ weights exp(y) + scale exp(Σ powers y), where y is date by asset."""

    fixed: float
    weights: Array
    scale: float = 0.0
    powers: Array | None = None

    def of(self, y: Array) -> Array:
        """Its value for each point, the last axis of y."""
        sizes, logs = self.terms(y)
        return self.fixed + sizes @ np.exp(logs)

    def terms(self, y: Array) -> tuple[Array, Array]:
        """The coefficients that are not 0, and their exponents, with a column for each point."""
        rows, weights = y.reshape(self.weights.size, -1), self.weights.ravel()
        sizes, logs = (
            (weights, rows) if weights.all() else (weights[weights != 0], rows[weights != 0])
        )
        if self.powers is None:
            return sizes, logs
        return np.append(sizes, self.scale), np.vstack([logs, self.powers.ravel() @ rows])

    def from_forwards(self, growth: Array) -> "Sum":
        """The same sum of y - growth."""
        weights = self.weights * np.exp(growth)
        if self.powers is None:
            return Sum(self.fixed, weights)
        scale = self.scale * math.exp(self.powers.ravel() @ growth.ravel())
        return Sum(self.fixed, weights, scale, self.powers)

    @property
    def is_positive(self) -> bool:
        """Whether it is a plain average: of prices, or one product, with no negative part."""
        if self.powers is None:
            return bool((self.weights >= 0).all() and self.weights.any())
        return self.scale > 0 and not self.weights.any()
