"""Andersen's quadratic-exponential scheme for Heston."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from sweep.base.arrays import Array
from sweep.kernels.andersen import quadratic_exponential

Variance = tuple[float, float, float, float, float]  # V0, theta, kappa, xi, rho


def andersen_paths(
    variance: Variance, steps: Array, substeps: int | NDArray[np.int64], z: Array, stride: int
) -> tuple[Array, Array]:
    """What `heston_paths` returns, by Andersen's scheme. Each date may have its own `substeps`.

    Over a step h, ∫V dt is taken as θh + β(V + V' - 2θ). The trapezoid rule is β = h/2. Andersen's
    formulas divide by ξ; where that is 0, β = tanh(κh/2)/κ makes the steps exact.
    """
    V0, theta, kappa, xi, rho = variance
    decay, span = np.exp(-kappa * steps), steps * exprel(-kappa * steps)
    beta, rho = (steps / 2, rho) if xi else (span / (1 + decay), 0.0)
    pull, own = theta * kappa * span, (1 - rho) * (1 + rho)
    moments = pull, decay, pull * span / 2, decay * span
    lean = rho * (1 + kappa * beta) - xi * rho**2 * beta / 2
    table = np.column_stack([*moments, lean, theta * np.maximum(steps - 2 * beta, 0), own * beta])
    counts = np.full(steps.size, substeps, dtype=np.int64)
    return quadratic_exponential(float(V0), float(xi), table, counts, z, stride)


def longest_step(variance: Variance) -> float:
    """A step below which the martingale correction exists, whatever the variance.

    V' has an exponential tail whose scale is at most 5ξ²(1 - exp(-κh))/6κ, and A times that must
    be less than 1. Their product is at most 5ρξh/6, so there is a limit only if ρ > 0.
    """
    _, _, _, xi, rho = variance
    return 1.2 / (rho * xi) if rho * xi > 0 else np.inf
