"""Heston's paths by Andersen's quadratic-exponential steps, with his martingale correction.

Given V, the next variance V' has the model's own mean m and variance ξ²s. With ψ = ξ²s/m², it is
the square of a shifted normal where ψ ≤ 1.5, and otherwise 0 or an exponential. The log price gains
A V' - log E exp(A V'), which keeps its mean, and its own normal noise, whose variance is linear in
V and V'. Source: Andersen, "Simple and efficient simulation of the Heston stochastic volatility
model", 2008.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sweep.base.arrays import Array
from sweep.kernels.compile import inline, kernel
from sweep.kernels.special import log, ndtr

_SWITCH = 1.5


@inline
def _quadratic(m: float, s: float, xi: float, lean: float, z: float) -> tuple[float, float]:
    """V' and the log price's gain, for A = lean / ξ. Nothing is divided by ξ, which may be 0."""
    ratio = s / m if m > 0.0 else 0.0
    centre = math.sqrt(max(m * (m - 0.5 * xi * xi * ratio), 0.0))
    width = 0.5 * s / (m + centre) if m > 0.0 else 0.0
    cross, bend = 2.0 * math.sqrt(centre * width), lean * xi * width
    room = 1.0 - 2.0 * bend
    gain = (lean * cross + bend * z) * z - 2.0 * lean * lean * centre * width / room
    return max(centre + xi * z * (cross + xi * width * z), 0.0), gain + 0.5 * log(room)


@inline
def _exponential(m: float, s: float, xi: float, lean: float, z: float) -> tuple[float, float]:
    size, slope = 0.5 * (m + xi * xi * s / m), lean / xi
    after = size * max(log(m / (size * ndtr(-z))), 0.0)
    room = 1.0 - slope * size
    return after, slope * after - log(1.0 + slope * m / room if room > 0.0 else -1.0)


@kernel
def quadratic_exponential(
    v0: float, xi: float, table: Array, counts: NDArray[np.int64], z: Array, stride: int
) -> tuple[Array, Array]:
    """What `heston_paths` returns, from `counts` equal steps before each fixing.

    A fixing's row of `table` is m0, m1, s0, s1, lean, c0 and c1, where m = m0 + m1 V,
    s = s0 + s1 V, A = lean / ξ, and the price's own variance is c0 + c1 (V + V').
    The result is NaN if E exp(A V') is infinite.
    """
    dates, points = counts.size, z.shape[1]
    logs = np.empty((dates, points))
    left = np.zeros((dates if stride == 1 else 0, points))
    variance, level = np.full(points, v0), np.zeros(points)
    after, gain = np.empty(points), np.empty(points)
    step = 0
    for date in range(dates):
        m0, m1, s0, s1, lean, c0, c1 = table[date]
        for _ in range(counts[date]):
            shared, private = z[stride * step + stride - 1], z[stride * step]
            step += 1
            low = 0
            for p in range(points):
                m, s = m0 + m1 * variance[p], s0 + s1 * variance[p]
                after[p], gain[p] = _quadratic(m, s, xi, lean, shared[p])
                low += xi * xi * s > _SWITCH * m * m
            for p in range(points if low else 0):
                m, s = m0 + m1 * variance[p], s0 + s1 * variance[p]
                other, its_gain = _exponential(m, s, xi, lean, shared[p])
                is_low = (xi * xi * s > _SWITCH * m * m) & (m > 0.0)
                after[p] = other if is_low else after[p]
                gain[p] = its_gain if is_low else gain[p]
            if stride == 1:
                total = left[date]
                for p in range(points):
                    total[p] += c0 + c1 * (variance[p] + after[p])
            else:
                for p in range(points):
                    own = c0 + c1 * (variance[p] + after[p])
                    gain[p] += math.sqrt(own) * private[p] - 0.5 * own
            for p in range(points):
                level[p] += gain[p]
                variance[p] = after[p]
        row = logs[date]
        for p in range(points):
            row[p] = level[p]
    return logs, left
