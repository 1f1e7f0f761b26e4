"""Heston's paths by Andersen's quadratic-exponential steps, with his martingale correction.

Given V, the next variance V' has the model's own mean m and variance ξ²s. With ψ = ξ²s/m², it is
the square of a shifted normal where ψ ≤ 1.5, and otherwise 0 or an exponential. The log price gains
A V' - log E exp(A V'), which keeps its mean, and its own normal noise, whose variance is linear in
V and V'. Source: Andersen, "Simple and efficient simulation of the Heston stochastic volatility
model", 2008.
"""

import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.compile import inline, kernel
from sweep.kernels.special import log, ndtr

_SWITCH = 1.5
_STEPS_TO_A_LOG = 16
Step = tuple[float, float, float]  # V', g and f, where the log price gains g + log(f) / 2


@inline
def _quadratic(m: float, s: float, xi: float, lean: float, z: float) -> Step:
    """For A = lean / ξ. Nothing is divided by ξ, which may be 0."""
    centre = math.sqrt(max(m * m - 0.5 * xi * xi * s, 0.0))
    width = 0.5 * s / (m + centre) if m > 0.0 else 0.0
    cross, bend = 2.0 * math.sqrt(centre * width), lean * xi * width
    room = 1.0 - 2.0 * bend
    gain = (lean * cross + bend * z) * z - 2.0 * lean * lean * centre * width / room
    after = max(centre + xi * z * (cross + xi * width * z), 0.0)
    return after, gain if room > 0.0 else math.nan, room


@inline
def _exponential(m: float, s: float, xi: float, lean: float, z: float) -> Step:
    size, slope = 0.5 * (m + xi * xi * s / m), lean / xi
    after = size * max(log(m / (size * ndtr(-z))), 0.0)
    room = 1.0 - slope * size
    return after, slope * after if room > 0.0 else math.nan, (room / (room + slope * m)) ** 2


@kernel
def _step(xi: float, row: Array, variance: Array, z: Array, out: Array, low: Integers) -> None:
    """Write V', g and f into the first rows of `out`. Its other rows and `low` are scratch.

    The points that need the exponential law are few and dear, so they are gathered first.
    """
    m0, m1, s0, s1, lean = row[:5]
    after, gain, factor, packed, its_z, its_factor = out[0], out[1], out[2], out[3], out[4], out[5]
    count = 0
    for p in range(z.size):
        m, s = m0 + m1 * variance[p], s0 + s1 * variance[p]
        after[p], gain[p], factor[p] = _quadratic(m, s, xi, lean, z[p])
    for p in range(z.size):
        m, s = m0 + m1 * variance[p], s0 + s1 * variance[p]
        low[p] = is_low = (xi * xi * s > _SWITCH * m * m) & (m > 0.0)
        count += is_low
    if not count:
        return
    count = 0
    for p in range(z.size):
        is_low, low[count] = low[p], p
        count += is_low
    for i in range(count):
        packed[i], its_z[i] = variance[low[i]], z[low[i]]
    for i in range(count):
        m, s = m0 + m1 * packed[i], s0 + s1 * packed[i]
        packed[i], its_z[i], its_factor[i] = _exponential(m, s, xi, lean, its_z[i])
    for i in range(count):
        after[low[i]], gain[low[i]], factor[low[i]] = packed[i], its_z[i], its_factor[i]


@kernel
def quadratic_exponential(
    v0: float, xi: float, table: Array, counts: Integers, z: Array, stride: int
) -> tuple[Array, Array]:
    """What `heston_paths` returns, from `counts` equal steps before each fixing.

    A fixing's row of `table` is m0, m1, s0, s1, lean, c0 and c1, where m = m0 + m1 V,
    s = s0 + s1 V, A = lean / ξ, and the price's own variance is c0 + c1 (V + V').
    The result is NaN if E exp(A V') is infinite.
    """
    dates, points = counts.size, z.shape[1]
    logs = np.empty((dates, points))
    left = np.zeros((dates if stride == 1 else 0, points))
    variance, level, product = np.full(points, v0), np.zeros(points), np.ones(points)
    out, low, step = np.empty((6, points)), np.empty(points, np.int64), 0
    after, gain, factor = out[0], out[1], out[2]
    for date in range(dates):
        c0, c1 = table[date, 5:]
        for to_go in range(counts[date] - 1, -1, -1):
            shared, private = z[stride * step + stride - 1], z[stride * step]
            _step(xi, table[date], variance, shared, out, low)
            step += 1
            if stride == 1:
                total = left[date]
                for p in range(points):
                    total[p] += c0 + c1 * (variance[p] + after[p])
            else:
                for p in range(points):
                    own = c0 + c1 * (variance[p] + after[p])
                    level[p] += math.sqrt(own) * private[p] - 0.5 * own
            for p in range(points):
                level[p] += gain[p]
                product[p] *= factor[p]
            for p in range(points):
                variance[p] = after[p]
            for p in range(0 if to_go % _STEPS_TO_A_LOG else points):
                level[p] += 0.5 * log(product[p])
                product[p] = 1.0
        row = logs[date]
        for p in range(points):
            row[p] = level[p]
    return logs, left
