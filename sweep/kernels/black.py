"""The payoffs, and their means over one lognormal factor."""

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.compile import inline, interleaved
from sweep.kernels.special import log, ndtr

TIE = 1e-13  # an average this close to the strike, relatively, has reached it


@inline
def _payoff(average: float, strike: float, sign: float, digital: bool) -> float:
    gain = sign * (average - strike)
    pays = 1.0 if (average >= strike * (1.0 - TIE)) == (sign > 0.0) else 0.0
    if digital:
        return pays if gain == gain else gain
    return 0.0 if gain < 0.0 else gain


@interleaved
def black(state: Array, strike: float, sign: float, digital: bool, discount: float) -> Array:
    """The mean payoff on X exp(sZ - s²/2) + Y for a standard normal Z; state's rows are X, Y, s.

    Where s = 0, X = 0 or Y alone reaches the strike, there is no root: it is the payoff on X + Y.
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
