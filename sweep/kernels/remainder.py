"""What moving the exercise boundary from a guess t0 to its true place adds to a price.

Along a direction with coordinate t the average is A = Σ g_i exp(b_i (t - t0)). The remainder is
the mean call payoff less ∫ (A - K) φ(t) dt over t > t0, and the same number serves the put.
For a digital it is P(A ≥ K) - P(t > t0).
"""

import math

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.kernels.black import TIE
from sweep.kernels.compile import inline, interleaved, kernel
from sweep.kernels.intrinsics import polynomial
from sweep.kernels.special import density

TERMS = 10  # of A's series in t - t0
_REACH = 0.25  # the largest b |t - t0| for the series: its next term is then under 3e-13 of A
_FAR = 40.0  # no normal mass lies beyond
_NODES, _WEIGHTS = (tuple(map(float, v)) for v in np.polynomial.legendre.leggauss(6))


@inline
def _series(m: Array, p: int, strike: float) -> tuple[float, ...]:
    low = m[0, p] - strike, m[1, p], m[2, p], m[3, p], m[4, p]
    return low + (m[5, p], m[6, p], m[7, p], m[8, p], m[9, p])  # noqa: RUF005 (Numba has no *)


@interleaved
def near_remainders(
    series: Array, t0: Array, steepest: Array, strike: float, digital: bool
) -> tuple[Array, Mask]:
    """Remainders from the coefficients Σ g b^k / k! of a rising A, and where they do not hold.

    Halley's method finds the root, and six Gauss-Legendre nodes span the short way to it.
    """
    root, values = np.zeros(t0.size), np.zeros(t0.size)
    for _ in range(3):
        for p in range(t0.size):
            x, value, slope, bend = root[p], series[TERMS - 1, p], 0.0, 0.0
            for k in range(TERMS - 2, -1, -1):
                bend = bend * x + slope
                slope = slope * x + value
                value = value * x + series[k, p]
            value -= strike
            root[p] = x - value * slope / (slope * slope - value * bend)
    for node in range(len(_NODES)):
        place, weight = 0.5 + 0.5 * _NODES[node], 0.5 * _WEIGHTS[node]
        for p in range(t0.size):
            x = place * root[p]
            height = 1.0 if digital else polynomial(x, _series(series, p, strike))
            values[p] -= weight * root[p] * height * density(t0[p] + x)
    far = np.empty(t0.size, np.bool_)
    for p in range(t0.size):
        size, miss = abs(root[p]), abs(polynomial(root[p], _series(series, p, strike)))
        short = (size * steepest[p] <= _REACH) & (size * (abs(t0[p]) + 3.0) <= 2.0)
        far[p] = not (short & (miss <= 1e-12 * series[1, p]))
    return values, far


@kernel
def _upper_root(logs: Array, b: Array, log_strike: float) -> float:
    """The t above which Σ exp(logs + b t) exceeds the strike; minus infinity if it always does.

    The log of the sum is convex, so Newton's method from the right cannot overshoot.
    """
    t = limit = _FAR + max(b.max(), 0.0)
    for i in range(b.size):
        if b[i] > 0.0:
            t = min(t, (log_strike - logs[i]) / b[i])
    for _ in range(100):
        top, total, slope = -math.inf, 0.0, 0.0
        for i in range(b.size):
            top = max(top, logs[i] + b[i] * t)
        for i in range(b.size):
            term = math.exp(logs[i] + b[i] * t - top)
            total, slope = total + term, slope + b[i] * term
        excess = top + math.log(total) - log_strike
        if t == limit and not excess >= -TIE:
            return math.inf
        if slope <= 0.0 or t < -limit:
            return -math.inf
        step = excess * total / slope
        t -= step
        if step < 1e-13:
            break
    return t


@inline
def _mass(low: float, high: float) -> float:
    """Φ(high) - Φ(low), from the nearer tail."""
    side = math.sqrt(0.5) if low > -high else -math.sqrt(0.5)
    return math.copysign(0.5, side) * (math.erfc(side * low) - math.erfc(side * high))


@kernel
def far_remainders(terms: Array, slopes: Array, t0: Array, strike: float, digital: bool) -> Array:
    """Remainders for any slopes, from both roots. Here a point's g and b are a row."""
    values = np.empty(t0.size)
    for p in range(t0.size):
        b = slopes[p]
        logs = np.log(terms[p]) - b * t0[p]
        upper, lower = _upper_root(logs, b, math.log(strike)), -math.inf
        if upper > -math.inf and b.min() < 0.0:
            lower = min(-_upper_root(logs, -b, math.log(strike)), upper)
        chance = _mass(upper, t0[p]) + _mass(-math.inf, lower)
        values[p] = chance if digital else -strike * chance
        for i in range(0 if digital else b.size):
            mass = _mass(upper - b[i], t0[p] - b[i])
            if lower > -math.inf:
                mass += _mass(-math.inf, lower - b[i])
            values[p] += math.exp(logs[i] + 0.5 * b[i] * b[i]) * mass
    return values


def remainders(
    series: Array,
    terms: Array,
    slopes: Array,
    t0: Array,
    steepest: Array,
    strike: float,
    digital: bool,
) -> Array:
    """The series wherever it holds, and both roots elsewhere; `steepest` is infinite if A falls."""
    values, far = near_remainders(series, t0, steepest, strike, digital)
    if far.any():
        g, b = (np.ascontiguousarray(v.T[far]) for v in np.broadcast_arrays(terms, slopes))
        values[far] = far_remainders(g, b, t0[far], strike, digital)
    return values


@kernel
def cubic(x: Array, y: Array, centre: Array, c: Array) -> Array:
    """A cubic in (x, y) - centre; c multiplies 1, x, y, x², xy, y², x³, x²y, xy², y³."""
    values = np.empty(x.size)
    for p in range(x.size):
        u, v = x[p] - centre[0], y[p] - centre[1]
        values[p] = (
            c[0]
            + v * (c[2] + v * (c[5] + v * c[9]))
            + u * (c[1] + v * (c[4] + v * c[8]) + u * (c[3] + v * c[7] + u * c[6]))
        )
    return values
