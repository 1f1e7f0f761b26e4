"""Greeks: the derivative of an option's smoothed integrand, taken point by point.

Preintegration makes each point's value a smooth function of S0, σ and r, digitals included. Its
derivative is taken by a stencil of order 6 on that one point, with a step that is small beside the
scale on which the price varies. So the Greek is one more integrand, whose variance does not grow as
the step shrinks, and a control's mean is differentiated with it. It costs six or seven prices.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import levels
from sweep.contracts.average import SumContract
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Form
from sweep.integrands.paths import PathIntegrand

if TYPE_CHECKING:
    from sweep.problems.option import Option

_KEYS = {"delta": ("S0", 1), "gamma": ("S0", 2), "vega": ("sigma", 1), "rho": ("r", 1)}
_CENTRAL, _FORWARD = tuple(range(-3, 4)), tuple(range(8))
# Steps, as shares of the scale on which the price is smooth, with the stencil's relative error.
# Where a kink is left, a second derivative's variance is inversely proportional to the step.
_FINE, _COARSE = (0.03, 1e-8), (0.15, 3e-6)
_AT_A_KINK = (
    "the spot counts as a fixing and is at the strike or the extreme so far, where the price has a "
    "kink or a jump in S0; this is the mean of the derivatives from the left and from the right"
)


@dataclass(frozen=True)
class Greek:
    """Σ weight × the price of each option."""

    weights: list[float]
    options: list[Option]
    needs_smoothing: bool
    relative_error: float
    caveat: str | None = None

    @classmethod
    def of(cls, option: Option) -> Self:
        key, order = _KEYS[option.parameters["output"]]
        asset = (option.parameters.get("asset") or 1) - 1
        if option.contract is None or (key != "r" and not option.held[asset]):
            return cls([], [], False, 0.0)
        asset, contract = int(option.held[:asset].sum()), option.contract
        kinked = not isinstance(contract, SumContract)
        share, error = _COARSE if kinked and order == 2 else _FINE
        step, stencils, caveat = share * _scale(option, key, asset), [_CENTRAL], None
        if key == "S0":
            today, weight = option.terms.holdings.sum(), option.terms.weights[asset]
            kinks = (np.array(contract.kinks()) - today) / weight
            if (np.abs(kinks) <= 3 * step).any():
                step, stencils = _beside(kinks, _FINE[0] / share * step)
                caveat = _AT_A_KINK if stencils[1:] else None
        elif key == "sigma" and not levels(option.of_each("sigma")[asset]).any():
            stencils = [_FORWARD]
        pairs = [
            (weight / len(stencils) / step**order, option.bumped(key, node * step))
            for nodes in stencils
            for node, weight in zip(nodes, _weights(nodes, order), strict=True)
            if weight
        ]
        jumps = order == 2 or kinked or option.terms.payoff.digital
        return cls([w for w, _ in pairs], [o for _, o in pairs], jumps, error, caveat)

    def exact(self) -> float | None:
        parts = []
        for weight, option in zip(self.weights, self.options, strict=True):
            if (price := option.exact()) is None:
                return None
            parts.append(weight * price)
        value = math.fsum(parts)
        return value if abs(value) > 1e-15 * math.fsum(map(abs, parts)) else 0.0

    @property
    def size(self) -> float:
        """Roughly the sum of its terms' sizes, to which its rounding error is proportional."""
        return sum(map(abs, self.weights)) * self.options[0].size if self.options else 0.0

    def integrand(self, chain: Chain) -> PathIntegrand:
        """Where the payoff itself has no such derivative, `none` preintegrates as `first` does."""
        if self.needs_smoothing and chain.preintegration == "none":
            chain = replace(chain, preintegration="first")
        return self._combined(chain) or self._combined(replace(chain, preintegration="none"))  # type: ignore[return-value]

    def _combined(self, chain: Chain) -> PathIntegrand | None:
        """None unless the options' integrands can share their normals."""
        parts = [option.path_integrand(chain) for option in self.options]
        constant = math.fsum(w * part.constant for w, part in zip(self.weights, parts, strict=True))
        random = [(w, p) for w, p in zip(self.weights, parts, strict=True) if p.noise.dimension]
        if not random:
            return PathIntegrand.known(constant)
        middle = random[len(random) // 2][1]
        if len({(part.noise.dimension, part.dimension) for _, part in random}) > 1:
            return None
        return PathIntegrand(
            _Combination(random, middle),
            middle.noise,
            direction=middle.direction,
            constant=constant,
            smooth=all(part.smooth for _, part in random),
            mild=all(part.mild for _, part in random),
            regions=middle.regions,
        )


@dataclass(frozen=True)
class _Combination(Form):
    parts: list[tuple[float, PathIntegrand]]
    middle: PathIntegrand

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for weight, part in self.parts:
            total += weight * part.form_values(
                _turned(state, self.middle.direction, part.direction)
            )
        return total

    def boundary(self, x: Array) -> Array | None:
        return self.middle.form.boundary(self.middle.arguments(x))


def _turned(z: Array, old: Array | None, new: Array | None) -> Array:
    """z, which is perpendicular to the old direction, turned as little as makes that the new."""
    if old is None or new is None or (old == new).all():
        return z
    new = new if old @ new >= 0 else -new
    return z - np.outer((old + new) / (1 + old @ new), new @ z)


def _scale(option: Option, key: str, asset: int) -> float:
    """A change of the parameter over which the price is surely smooth."""
    dynamics, terms = option.dynamics, option.terms
    T, spreads = dynamics.market.times[-1], np.sqrt((dynamics.spreads() ** 2).sum(axis=0))
    least = float(spreads[spreads > 0].min(initial=0.3))
    if key == "S0":
        future = terms.counts.sum() / (terms.counts.sum() + terms.spot_count)
        spread = dynamics.own_spread(asset) or 0.01 * least
        return float(terms.spots[asset] * min(future * spread, 0.25))
    if key == "r":
        return float(min(least, 0.3) / (2 * max(T, option.parameters["T"])))
    spread = spreads[asset] or 0.1 * least
    return float(spread / math.sqrt(T) / (5 * max(1.0, spread)))


def _beside(kinks: Array, step: float) -> tuple[float, list[tuple[int, ...]]]:
    """A step and one-sided stencils that cross none of these kinks, which are measured from S0."""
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
    """Of the derivative at 0 of the polynomial through these nodes, in exact arithmetic."""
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
