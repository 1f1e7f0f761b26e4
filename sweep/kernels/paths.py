"""Paths from normals, and their averages."""

import math

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.kernels.compile import interleaved, kernel
from sweep.kernels.special import exp


@kernel
def random_walk(loadings: Array, steps: Array, offset: Array, z: Array, out: Array) -> None:
    """Correlated Brownian motions, date by date, without a matrix over the dates."""
    assets, drivers = loadings.shape
    level = np.zeros((assets, z.shape[1]))
    for date in range(steps.size):
        for asset in range(assets):
            walk = level[asset]
            for driver in range(drivers):
                size, noise = steps[date] * loadings[asset, driver], z[date * drivers + driver]
                if size != 0.0:
                    for p in range(walk.size):
                        walk[p] += size * noise[p]
            row, shift = out[date * assets + asset], offset[date * assets + asset]
            for p in range(walk.size):
                row[p] = walk[p] + shift


@interleaved
def split_sums(logs: Array, moved: Mask, fixed: float, spread: float) -> Array:
    """Rows: the sum of exp(logs) where `moved`; the sum of the others and `fixed`; `spread`."""
    state = np.empty((3, logs.shape[1]))
    state[0], state[1], state[2] = 0.0, fixed, spread
    for i in range(logs.shape[0]):
        total, row = state[0 if moved[i] else 1], logs[i]
        for p in range(row.size):
            total[p] += exp(row[p])
    return state


@kernel
def heston_paths(
    dynamics: tuple[float, float, float, float, float],
    steps: Array,
    substeps: int,
    z: Array,
    stride: int,
) -> tuple[Array, Array]:
    """Full-truncation Euler steps, driven by every `stride`-th row of z.

    With a stride of 2 the rows between are the price's own noise, and the first result is
    log(S / forward) at each fixing. With 1 that noise is left out: the first result is the log of
    the conditional mean, and the second the variance left to add since the fixing before.
    """
    v0, theta, kappa, xi, rho = dynamics
    own = math.sqrt(1.0 - rho * rho) if stride == 2 else 0.0
    convexity = 0.5 if stride == 2 else 0.5 * rho * rho
    dates, points = steps.size, z.shape[1]
    logs = np.empty((dates, points))
    left = np.zeros((dates if stride == 1 else 0, points))
    variance, level = np.full(points, v0), np.zeros(points)
    for date in range(dates):
        dt = steps[date]
        for step in range(date * substeps, (date + 1) * substeps):
            shared, private = z[stride * step + stride - 1], z[stride * step]
            if stride == 1:
                total = left[date]
                for p in range(points):
                    total[p] += (1.0 - rho * rho) * dt * max(variance[p], 0.0)
            for p in range(points):
                area = dt * max(variance[p], 0.0)
                root = math.sqrt(area)
                level[p] += root * (rho * shared[p] + own * private[p]) - convexity * area
                variance[p] += kappa * (theta * dt - area) + xi * root * shared[p]
        row = logs[date]
        for p in range(points):
            row[p] = level[p]
    return logs, left


@interleaved
def weighted_exp_sum(logs: Array, weights: Array) -> Array:
    total = np.zeros(logs.shape[1])
    for i in range(logs.shape[0]):
        row, weight = logs[i], weights[i]
        for p in range(row.size):
            total[p] += weight * exp(row[p])
    return total
