"""Sums of prices, and the mean payoff on them over one lognormal factor."""

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.kernels.compile import inline, interleaved
from sweep.kernels.special import exp, log, ndtr

# A level this close to a strike or a barrier, relatively, has reached it. That is a few hundred
# roundings, so a fixing that is certain to lie on it counts as a tie however it was computed.
TIE = 1e-13


@inline
def _payoff(average: float, strike: float, sign: float, digital: bool) -> float:
    """The payoff on one average, before the discount. NaN gives NaN."""
    gain = sign * (average - strike)
    pays = 1.0 if (average >= strike * (1.0 - TIE)) == (sign > 0.0) else 0.0
    if digital:
        return pays if gain == gain else gain
    return 0.0 if gain < 0.0 else gain


@interleaved
def black(state: Array, strike: float, sign: float, digital: bool, discount: float) -> Array:
    """The mean payoff on X exp(sZ - s²/2) + Y for a standard normal Z: Black's formula.

    `state` has the rows X, Y and s, and a column for each point. `sign` is 1 for a call and -1 for
    a put. Where s = 0, X = 0 or Y alone reaches the strike, Z cannot change whether the option is
    exercised, and the mean is the payoff on X + Y.
    """
    moved, fixed, spread = state[0], state[1], state[2]
    values = np.empty(moved.size)
    spreads = 0
    for p in range(values.size):
        values[p] = discount * _payoff(moved[p] + fixed[p], strike, sign, digital)
        spreads += spread[p] > 0.0
    if spreads:
        for p in range(values.size):
            rest, s = strike - fixed[p], spread[p]
            distance = log(moved[p] / rest) / s - 0.5 * s
            chance = ndtr(sign * distance)
            gain = sign * (moved[p] * ndtr(sign * (distance + s)) - rest * chance)
            mean = discount * (chance if digital else gain)
            values[p] = mean if (s > 0.0) & (rest > 0.0) & (moved[p] > 0.0) else values[p]
    return values


@interleaved
def split_sums(logs: Array, moved: Mask, fixed: float, spread: float) -> Array:
    """The `state` of `black`, from the (terms, points) logs of the terms of a sum.

    X is the sum of the terms that are `moved`, Y is that of the others and `fixed`, and s is
    `spread`.
    """
    state = np.empty((3, logs.shape[1]))
    state[0], state[1], state[2] = 0.0, fixed, spread
    for i in range(logs.shape[0]):
        total, row = state[0 if moved[i] else 1], logs[i]
        for p in range(row.size):
            total[p] += exp(row[p])
    return state


@interleaved
def weighted_exp_sum(logs: Array, weights: Array) -> Array:
    """weights @ exp(logs), for (terms, points) logs, without the array of exponentials."""
    total = np.zeros(logs.shape[1])
    for i in range(logs.shape[0]):
        row, weight = logs[i], weights[i]
        for p in range(row.size):
            total[p] += weight * exp(row[p])
    return total
