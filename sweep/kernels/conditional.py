"""Lines through a lognormal walk whose forwards and variances differ from point to point.

Given a path of the variance, the log price gains √variance z at each date, so the log prices are
L z for a running sum L. Along a unit vector v of those normals they have the slopes b = L v. Unless
it says otherwise, every array here has the shape (dates, points).
"""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.compile import interleaved, kernel
from sweep.kernels.remainder import TERMS
from sweep.kernels.special import exp, log, ndtr


@interleaved
def active_slopes(logs: Array, weights: Array, variances: Array, z: Array) -> tuple[Array, Array]:
    """The terms' forwards F = weights exp(logs), and their slopes b along the direction v ∝ LᵀF.

    That v is the first iterate of `Lognormals.active_direction`, which is all that each point can
    afford. `logs` is overwritten with the log of the factor that the other directions give each
    term: the walk on z with its part along v taken out, scaled to a mean of 1.
    """
    dates, points = logs.shape
    forwards, b = np.empty_like(logs), np.empty_like(logs)
    later, norm, along = np.zeros(points), np.zeros(points), np.zeros(points)
    for i in range(dates - 1, -1, -1):
        source, forward, slope, variance, noise = logs[i], forwards[i], b[i], variances[i], z[i]
        weight = weights[i]
        for p in range(points):
            forward[p] = weight * exp(source[p])
        for p in range(points):
            later[p] += forward[p]
            slope[p] = variance[p] * later[p]
            norm[p] += slope[p] * later[p]
        for p in range(points):
            source[p] = math.sqrt(variance[p]) * noise[p]
            along[p] += source[p] * later[p]
    for p in range(points):
        norm[p] = 1.0 / math.sqrt(norm[p]) if norm[p] > 0.0 else 0.0
        along[p] *= norm[p]
    rise, walk = np.zeros(points), np.zeros(points)
    for i in range(dates):
        source, slope, variance = logs[i], b[i], variances[i]
        for p in range(points):
            rise[p] += slope[p] * norm[p]
            slope[p] = rise[p]
        for p in range(points):
            walk[p] += source[p] - 0.5 * variance[p]
            source[p] = walk[p] + rise[p] * (0.5 * rise[p] - along[p])
    return forwards, b


@kernel
def boundary_guess(forwards: Array, b: Array, strike: float) -> Array:
    """Nearly the t at which Σ F exp(b t - b²/2) is the strike, to second order in b's spread.

    Any guess gives the right mean, and a close one keeps the remainder small. It is kept within 30
    standard deviations, so that no term overflows.
    """
    points = b.shape[1]
    total, first, second = np.zeros(points), np.zeros(points), np.zeros(points)
    for i in range(b.shape[0]):
        forward, slope = forwards[i], b[i]
        for p in range(points):
            total[p] += forward[p]
            first[p] += forward[p] * slope[p]
            second[p] += forward[p] * slope[p] * slope[p]
    t0 = np.empty(points)
    for p in range(points):
        mean = first[p] / total[p]
        half = 0.5 * (second[p] / total[p] - mean * mean)
        gap = log(strike / total[p]) - 0.5 * mean * mean + half
        t = mean + 2.0 * gap / (mean + math.sqrt(max(mean * mean + 4.0 * half * gap, 0.0)))
        t0[p] = min(max(t, -30.0), 30.0) if mean > 0.0 else 0.0
    return t0


@interleaved
def terms_at(forwards: Array, b: Array, t0: Array, rest: Array) -> Array:
    """The average's series about t0, as `near_remainders` takes it: (TERMS, points).

    `rest` is what `active_slopes` left in `logs`, and is overwritten with the terms g at t0.
    """
    series = np.zeros((TERMS, t0.size))
    power = np.empty(t0.size)
    for i in range(b.shape[0]):
        forward, slope, term = forwards[i], b[i], rest[i]
        for p in range(t0.size):
            power[p] = forward[p] * exp(term[p] + slope[p] * (t0[p] - 0.5 * slope[p]))
        for p in range(t0.size):
            term[p] = power[p]
        for k in range(0, TERMS, 2):
            even, odd = series[k], series[k + 1]
            for p in range(t0.size):
                even[p] += power[p]
                odd[p] += power[p] * slope[p]
                power[p] *= slope[p] * slope[p]
    factor = 1.0
    for k in range(2, TERMS):
        factor /= k
        row = series[k]
        for p in range(t0.size):
            row[p] *= factor
    return series


@interleaved
def bound_at(
    forwards: Array, b: Array, t0: Array, strike: float, sign: float, digital: bool
) -> Array:
    """Each point's mean payoff if exercise began at t0: ±(Σ F Φ(±(b - t0)) - K Φ(∓t0)).

    The sign is 1 for a call and -1 for a put. For a digital it is Φ(∓t0).
    """
    values = np.empty(t0.size)
    scale = 1.0 if digital else -sign * strike
    for p in range(t0.size):
        values[p] = scale * ndtr(-sign * t0[p])
    for i in range(0 if digital else b.shape[0]):
        forward, slope = forwards[i], b[i]
        for p in range(t0.size):
            values[p] += sign * forward[p] * ndtr(sign * (slope[p] - t0[p]))
    return values


@kernel
def aimed_lines(logs: Array, variances: Array, later: Array, z: Array) -> Array:
    """The slopes b along the direction v ∝ √variance × later, where `later` is (dates,).

    `logs` becomes each line's a. To it is added the walk on z, with its part along v taken out and
    half its variance subtracted.
    """
    dates, points = logs.shape
    b, norm, along = np.empty_like(logs), np.zeros(points), np.zeros(points)
    rise, walk = np.zeros(points), np.zeros(points)
    for i in range(dates):
        source, slope, variance, noise, weight = logs[i], b[i], variances[i], z[i], later[i]
        for p in range(points):
            step = math.sqrt(variance[p]) * noise[p]
            along[p] += step * weight
            walk[p] += step - 0.5 * variance[p]
            source[p] += walk[p]
        for p in range(points):
            norm[p] += variance[p] * weight * weight
            rise[p] += variance[p] * weight
            slope[p] = rise[p]
    for p in range(points):
        norm[p] = 1.0 / math.sqrt(norm[p]) if norm[p] > 0.0 else 0.0
        along[p] *= norm[p]
    for i in range(dates):
        source, slope = logs[i], b[i]
        for p in range(points):
            slope[p] *= norm[p]
            source[p] -= slope[p] * along[p]
    return b
