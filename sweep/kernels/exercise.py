"""What a payoff gains by being exercised where it should be, and not beyond a given point."""

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.compile import kernel
from sweep.kernels.special import exp, log, ndtr

_FAR = 38.0  # no normal mass lies beyond
_SETTLED = 1e-4  # after a step this short, the root is off by about its square


@kernel
def _roots(a: Array, b: Array, weights: Array, strike: float, start: Array) -> Array:
    """Newton's method on log(positive part / negative part), which is convex or concave."""
    t = np.minimum(np.maximum(start, -6.0), 6.0)
    sums = np.empty((4, t.size))
    for _ in range(40):
        sums[0], sums[1], sums[2], sums[3] = max(-strike, 0.0), 0.0, max(strike, 0.0), 0.0
        for j in range(weights.size):
            side, size, row, slope = 0 if weights[j] > 0.0 else 2, abs(weights[j]), a[j], b[j]
            total, rise = sums[side], sums[side + 1]
            for p in range(t.size if size else 0):
                term = size * exp(row[p] + slope[p] * t[p])
                total[p] += term
                rise[p] += term * slope[p]
        above, rise, below, fall = sums[0], sums[1], sums[2], sums[3]
        moving = 0
        for p in range(t.size):
            slope_here = max(rise[p] / above[p] - fall[p] / below[p], 1e-300)
            step = log(above[p] / below[p]) / slope_here
            moved = min(max(t[p] - step, -_FAR), _FAR) if step == step else t[p]
            moving += abs(moved - t[p]) > _SETTLED
            t[p] = moved
        if not moving:
            break
    return t


@kernel
def exercise_gains(
    a: Array, b: Array, weights: Array, strike: float, start: Array, digital: bool
) -> Array:
    """E X (1{X > 0} - 1{t > start}), for X = Σ weights exp(a + b t) - strike and a normal t.

    For a digital, the factor X is left out. X must cross 0 once, upwards: all its positive terms
    are steeper than all its negative ones, and one of the two kinds has a single term.
    """
    root, values = _roots(a, b, weights, strike, start), np.empty(start.size)
    scale = 1.0 if digital else -strike
    for p in range(values.size):
        values[p] = scale * (ndtr(-root[p]) - ndtr(-start[p]))
    for j in range(0 if digital else weights.size):
        weight, row, slope = weights[j], a[j], b[j]
        for p in range(values.size):
            mass = ndtr(slope[p] - root[p]) - ndtr(slope[p] - start[p])
            values[p] += weight * exp(row[p] + 0.5 * slope[p] * slope[p]) * mass
    return values
