"""Where a Greek evaluates its option, and the weight of each value in a difference formula."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import levels
from sweep.finance.priced import Priced

_CENTRAL, _FORWARD = tuple(range(-3, 4)), tuple(range(8))  # nodes, in steps
# The first step, as a share of the scale on which the price is smooth, and the formula's relative
# error there. Where a kink is left, a second derivative's variance is inversely proportional to the
# step, so it takes the coarse one.
_FINE, _COARSE = (0.03, 1e-8), (0.15, 3e-6)
# Where few digits are asked for, three nodes do, with a shorter step.
_FEW, _ROUGH = (-1, 0, 1), (0.005, 2e-5)


@dataclass(frozen=True)
class Stencil:
    """Where a Greek evaluates its option: a first step, and the nodes of difference formulas."""

    step: float
    formulas: list[tuple[int, ...]]  # each one's nodes, in steps; the derivative is their mean
    relative_error: float

    @classmethod
    def of(cls, option: Priced, key: str, asset: int, coarse: bool, raw: bool) -> Self:
        """Central; but one-sided beside a kink that the contract knows of, and at a σ of 0."""
        share, error = _COARSE if coarse else _FINE
        step, formulas = share * _scale(option, key, asset, raw), [_CENTRAL]
        if key == "S0" and option.contract:
            today, weight = option.terms.holdings.sum(), option.terms.weights[asset]
            kinks = (np.array(option.contract.kinks()) - today) / weight
            if (np.abs(kinks) <= 3 * step).any():
                step, formulas = _beside(kinks, step if raw else _FINE[0] / share * step)
        elif key == "sigma" and not levels(option.of_each("sigma")[asset]).any():
            formulas = [_FORWARD]
        return cls(step, formulas, error)

    @property
    def is_at_a_kink(self) -> bool:
        return len(self.formulas) > 1

    def with_few_nodes(self) -> "Stencil | None":
        """The formula of order 2 that may stand in for a fine one; None unless it is central."""
        if self.formulas != [_CENTRAL]:
            return None
        return Stencil(self.step * _ROUGH[0] / _FINE[0], [_FEW], _ROUGH[1])

    def nodes(self, order: int, shrunk: float) -> dict[float, float]:
        """The weight of each move of the parameter, with the step times `shrunk`."""
        step, found = self.step * shrunk, defaultdict[float, float](float)
        for nodes in self.formulas:
            for node, weight in zip(nodes, _weights(nodes, order), strict=True):
                if weight:
                    found[node * step] += weight / len(self.formulas) / step**order
        return found


def _scale(option: Priced, key: str, asset: int, raw: bool) -> float:
    """A change of the parameter that moves the law of the fixings by about its own width.

    Only the noise that no other asset explains counts, unless the payoff is `raw`. Where an asset
    has none, 0.3% of its spot and 3% of volatility are guesses, which `Greek.of` shortens if need
    be. The caps keep the outer nodes' spots above 0, and their discounts near the centre's.
    """
    dynamics, terms = option.dynamics, option.terms
    spreads, steps = dynamics.spreads(), dynamics.market.steps
    own = spreads if raw else dynamics.own_spreads()
    moving = own[:, asset] > 0
    if key == "S0":
        future = terms.counts.sum() / (terms.counts.sum() + terms.spot_count)
        spread = own[moving.argmax(), asset] or 0.003
        return float(terms.spots[asset] * min(future * spread, 0.25))
    if key == "r":
        speeds = np.divide(steps[:, None], own, out=0 * own, where=own > 0).max(axis=1)
        return float(0.5 / max(np.linalg.norm(speeds), option.parameters["T"] / 0.3))
    volatility = (own[:, asset] / np.sqrt(steps))[moving].min(initial=math.inf)
    total = float(np.linalg.norm(spreads[:, asset]))
    return float((volatility if moving.any() else 0.03) / (5 * max(1.0, total)))


def _beside(kinks: Array, step: float) -> tuple[float, list[tuple[int, ...]]]:
    """A step and one-sided formulas that cross none of these kinks, which are measured from S0.

    If S0 is on a kink, there is a formula for each side, and neither has a node on it. A formula
    is given as its nodes, in steps from S0. The last is 7 steps away, or 8 if S0 is left out, and
    one more step is kept between it and the next kink.
    """
    here = np.abs(kinks) < 1e-9 * step
    left, right = (
        float(np.abs(kinks[~here & (side * kinks > 0)]).min(initial=math.inf)) for side in (-1, 1)
    )
    if here.any():
        beyond = tuple(node + 1 for node in _FORWARD)
        return min(step, left / 9, right / 9), [beyond, tuple(-node for node in beyond)]
    side = 1 if right >= left else -1
    return min(step, max(left, right) / 8), [tuple(side * node for node in _FORWARD)]


@cache
def _weights(nodes: tuple[int, ...], order: int) -> list[float]:
    """Each node's weight in a derivative at 0 of the polynomial through them, found exactly."""
    weights = []
    for node in nodes:
        lagrange = [Fraction(1), Fraction(0), Fraction(0)]  # its first three coefficients
        for other in (other for other in nodes if other != node):
            shifted = [Fraction(0), *lagrange[:-1]]
            lagrange = [
                (s - other * c) / (node - other) for s, c in zip(shifted, lagrange, strict=True)
            ]
        weights.append(float(lagrange[order] * math.factorial(order)))
    return weights
