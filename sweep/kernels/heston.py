"""Heston's paths, by Euler's steps and by Andersen's.

Both kernels take the variance's normals from every `stride`-th row of z, and return two arrays of
shape (dates, points). With a stride of 2 the rows between are the price's own noise, and the first
result is log(price / forward). With 1 that noise is left out: the first result is then the log of
the conditional mean of price / forward, and the second the variance that the price's own noise
would have added since the date before.

In Andersen's quadratic-exponential step from the variance V, the next variance V' has the model's
own mean m and variance ξ²s. With ψ = ξ²s/m², it is the square of a shifted normal where ψ ≤ 1.5,
and otherwise 0 or an exponential. The log price gains A V' - log E exp(A V'), which keeps its mean,
and its own normal noise, whose variance is linear in V and V'. Source: Andersen, "Simple and
efficient simulation of the Heston stochastic volatility model", 2008.
"""

import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.compile import inline, kernel
from sweep.kernels.special import log, ndtr

_SWITCH = 1.5  # the first law exists for ψ ≤ 2 and the second for ψ ≥ 1; this is Andersen's choice
_STEPS_TO_A_LOG = 16  # the steps' factors f are multiplied, so that one logarithm serves so many
Step = tuple[float, float, float]  # V', g and f, where the log price gains g + log(f) / 2


@kernel
def euler(
    dynamics: tuple[float, float, float, float, float],
    steps: Array,
    substeps: int,
    z: Array,
    stride: int,
) -> tuple[Array, Array]:
    """Heston's paths by log-Euler steps, in which max(V, 0) takes the place of V.

    `dynamics` is V0, θ, κ, ξ and ρ. Before each date come `substeps` steps, whose length is that
    date's entry of `steps`.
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


@inline
def _quadratic(m: float, s: float, xi: float, lean: float, z: float) -> Step:
    """The step by the quadratic law, for A = lean / ξ. Nothing is divided by ξ, which may be 0.

    V' is (√centre + ξ √width z)², and g is NaN if E exp(A V') is infinite.
    """
    centre = math.sqrt(max(m * m - 0.5 * xi * xi * s, 0.0))
    width = 0.5 * s / (m + centre) if m > 0.0 else 0.0
    cross, bend = 2.0 * math.sqrt(centre * width), lean * xi * width
    room = 1.0 - 2.0 * bend
    gain = (lean * cross + bend * z) * z - 2.0 * lean * lean * centre * width / room
    after = max(centre + xi * z * (cross + xi * width * z), 0.0)
    return after, gain if room > 0.0 else math.nan, room


@inline
def _exponential(m: float, s: float, xi: float, lean: float, z: float) -> Step:
    """The step by the other law: with the chance m / size an exponential of that mean, else 0."""
    size, slope = 0.5 * (m + xi * xi * s / m), lean / xi
    after = size * max(log(m / (size * ndtr(-z))), 0.0)
    room = 1.0 - slope * size
    return after, slope * after if room > 0.0 else math.nan, (room / (room + slope * m)) ** 2


@inline
def _step(xi: float, row: Array, variance: Array, z: Array, out: Array, low: Integers) -> None:
    """One step for all the points, which writes V', g and f into the first three rows of `out`.

    `row` is a row of `quadratic_exponential`'s table. The other three rows of `out`, and `low`, are
    scratch. Every point takes the quadratic law first. Those that need the exponential law are few
    and dear, so they are gathered into a run that vectorises, and then put back.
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
    """Heston's paths by Andersen's steps, of which `counts` equal ones come before each date.

    A date's row of `table` is m0, m1, s0, s1, lean, c0 and c1, where m = m0 + m1 V,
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
