"""What moving the exercise boundary from a guess t0 to its true place adds to a price.

Along a direction with the normal coordinate t, the average is A = Σ g exp(b (t - t0)). The
remainder is the call's mean payoff less ∫ (A - K) φ(t) dt over t > t0, and the same number serves
the put. For a digital it is P(A ≥ K) - P(t > t0).

The general root finder in `kernels.lines` could give all of this. The two here need a sum with one
root, and are kept because they work on whole vectors of points. In CPU time for a point of an Asian
call with 12 or 52 terms, the general one takes 680 or 1,240 ns. `near_remainders` with its series
takes 29 or 91 ns, but holds only near t0. `exercise_gains` takes 64 or 250 ns, at any distance.
"""

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.kernels.compile import inline, interleaved, kernel
from sweep.kernels.intrinsics import polynomial
from sweep.kernels.lines import FAR
from sweep.kernels.special import density, exp, log, ndtr

TERMS = 10  # of A's series in t - t0
_REACH = 0.25  # the largest b |t - t0| for the series: its next term is then under 3e-13 of A
_SETTLED = 1e-4  # after a step of Newton's this short, the root is off by about its square
_NODES, _WEIGHTS = (tuple(map(float, v)) for v in np.polynomial.legendre.leggauss(6))


@inline
def _series(m: Array, p: int, strike: float) -> tuple[float, ...]:
    """The coefficients of A - K for point p, as a tuple, which stays in registers."""
    low = m[0, p] - strike, m[1, p], m[2, p], m[3, p], m[4, p]
    return low + (m[5, p], m[6, p], m[7, p], m[8, p], m[9, p])  # noqa: RUF005 (Numba has no *)


@interleaved
def near_remainders(
    series: Array, t0: Array, steepest: Array, strike: float, digital: bool
) -> tuple[Array, Mask]:
    """Each point's remainder from the series of a rising A, and a mask of those too far to trust.

    Row k of `series` is Σ g b^k / k!, and `steepest` is each point's largest |b|. Three steps of
    Halley's method find the root, and six Gauss-Legendre nodes span the way to it. A point is far
    if the root is beyond the series' reach, if the log of the normal density may change by more
    than 2 on the way, which is all that six nodes can follow, or if the root has not settled.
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


@inline
def _roots(a: Array, b: Array, weights: Array, strike: float, start: Array) -> Array:
    """Each point's root, by Newton's method on log(positive part / negative part).

    That is convex or concave, so the method converges from any start. It begins within six standard
    deviations, where no term overflows.
    """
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
            moved = min(max(t[p] - step, -FAR), FAR) if step == step else t[p]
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

    That is the remainder for t0 = `start`; a and b are (terms, points). For a digital, the factor X
    is left out. X must cross 0 once, upwards: all its positive terms are steeper than all its
    negative ones, and one of the two kinds has a single term.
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
