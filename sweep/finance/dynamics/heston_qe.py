"""Andersen's quadratic-exponential scheme for Heston."""

from functools import cached_property

import numpy as np
from scipy.special import exprel

from sweep.base.arrays import Array
from sweep.finance.dynamics.heston import Heston
from sweep.kernels.andersen import quadratic_exponential


class Andersen(Heston):
    """The variance keeps its exact mean and variance over each step, and the price its mean.

    Over a step h, ∫V dt is taken as θh + β(V + V' - 2θ), where β = h/2 is the trapezoid rule.
    Andersen's formulas divide by ξ; where that is 0, β = tanh(κh/2)/κ makes the steps exact.
    The bias falls as h² once κh and ξ²h/V are small, and may change sign before that. A step costs
    two to five of Euler's. `kernels.andersen` has the formulas and the source.
    """

    CAVEAT = (
        "this is the price under Andersen's steps, and the interval leaves out their bias; for the "
        'model\'s own price, set scheme = "continuous"'
    )
    ROUGHNESS = "Andersen's variance jumps where its two laws meet"

    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        V0, xi = float(self.variance.V0), float(self.variance.xi)
        counts = np.full(self.steps.size, self.substeps, dtype=np.int64)
        return quadratic_exponential(V0, xi, self._table, counts, z, stride)

    @cached_property
    def _table(self) -> Array:
        (_, theta, kappa, xi, rho), h = self.variance, self.steps
        decay, span = np.exp(-kappa * h), h * exprel(-kappa * h)
        beta, rho = (h / 2, rho) if xi else (span / (1 + decay), 0.0)
        pull, own = theta * kappa * span, (1 - rho) * (1 + rho)
        moments = pull, decay, pull * span / 2, decay * span
        lean = rho * (1 + kappa * beta) - xi * rho**2 * beta / 2
        return np.column_stack([*moments, lean, theta * np.maximum(h - 2 * beta, 0), own * beta])


def tail_weight(kappa: float, xi: float, rho: float, h: float) -> float:
    """A times the largest scale that the exponential tail of V' can have, 5ξ²(1 - exp(-κh))/6κ.

    The martingale correction is sure to exist if this is less than 1. It is at most 5ρξh/6.
    """
    lean = rho * (1 + kappa * h / 2) - xi * rho**2 * h / 4
    return float(5 / 6 * lean * xi * h * exprel(-kappa * h))
