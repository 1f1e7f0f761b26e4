"""Any option's price or Greek in plain NumPy and SciPy, importing nothing from the package.

Each function takes a model's table with one K and one d, and returns a value and its standard
error. `by_quadrature` is good to about ten digits where it applies; `by_simulation` always applies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.plain_contracts.fourier import heston_price
from tests.plain_contracts.quadrature import lognormal_price
from tests.plain_contracts.simulation import sample_means
from tests.plain_contracts.trade import Trade

# Central differences of order 2, 4 and 6, as weights on the points 0, ±1, ±2, ±3.
_FIRST = [[0, 1 / 2], [0, 2 / 3, -1 / 12], [0, 3 / 4, -3 / 20, 1 / 60]]
_SECOND = [[-2, 1], [-5 / 2, 4 / 3, -1 / 12], [-49 / 18, 3 / 2, -3 / 20, 1 / 90]]


class Value(NamedTuple):
    value: float
    error: float


def by_quadrature(table):
    """None where no recursion, closed form or Fourier integral is known."""
    trade = Trade.of(table)
    price = heston_price if trade.heston else lognormal_price
    if (coarse := price(trade, 1.0)) is None:
        return None
    fine = price(trade, 1.3)
    error = abs(fine - coarse) + 1e-14 * abs(fine) + (1e-14 * trade.unit if trade.heston else 1e-25)
    if trade.output == "price":
        return Value(fine, error)
    step = 0.02 * trade.scale_of_change()
    prices = {k: price(trade.bumped(k * step), 1.0) if k else coarse for k in range(-3, 4)}
    if None in prices.values():
        return None
    fourth, sixth = (_difference(trade, prices, step, order) for order in (4, 6))
    noise = 3 * error / step ** (2 if trade.output == "gamma" else 1)
    return Value(sixth, abs(sixth - fourth) / 10 + noise)


def by_simulation(table, n=2**12, repetitions=16, seed=0):
    """Scrambled Sobol' points on the payoff as it stands; a Greek by differences on those points.

    Heston in continuous time is by Andersen's steps, and the error includes what halving them does.
    """
    trade = Trade.of(table)
    if trade.scheme != "continuous":
        return _simulated(trade, n, repetitions, seed)
    substeps = int(np.ceil(np.diff(trade.times, prepend=0).max() * 8)) or 1
    coarse, fine = (
        _simulated(replace(trade, scheme="qe", substeps=k * substeps), n, repetitions, seed)
        for k in (1, 2)
    )
    return Value(fine.value, np.hypot(fine.error, fine.value - coarse.value))


def _simulated(trade, n, repetitions, seed):
    if trade.output == "price":
        (estimates,), bias, step = sample_means([trade], n, repetitions, seed), 0.0, 1.0
    else:
        step, moves = 0.15 * trade.scale_of_change(), range(-2, 3)
        means = sample_means([trade.bumped(k * step) for k in moves], n, repetitions, seed)
        prices = dict(zip(moves, means, strict=True))
        second, estimates = (_difference(trade, prices, step, order) for order in (2, 4))
        bias, step = np.mean(estimates - second), step ** (2 if trade.output == "gamma" else 1)
    unseen = trade.unit / (n * repetitions) / step  # an event too rare to have been drawn
    spread = estimates.std(ddof=1) / np.sqrt(repetitions)
    return Value(float(estimates.mean()), float(np.linalg.norm([spread, bias, unseen])))


def _difference(trade, prices, step, order):
    if trade.output == "gamma":
        centre, *weights = _SECOND[order // 2 - 1]
        sides = sum(w * (prices[k] + prices[-k]) for k, w in enumerate(weights, 1))
        return (centre * prices[0] + sides) / step**2
    weights = _FIRST[order // 2 - 1][1:]
    return sum(w * (prices[k] - prices[-k]) for k, w in enumerate(weights, 1)) / step
