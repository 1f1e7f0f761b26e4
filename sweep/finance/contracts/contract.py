"""What any contract provides, and how it then becomes an integrand under any dynamics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.chain import Chain
from sweep.core.integrand import Form
from sweep.core.paths import PathIntegrand
from sweep.finance.contracts.terms import Span, Terms
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.methods.preintegration import Active, Preintegration, preintegration_of


class Stretches(NamedTuple):
    """Intervals of t, each on the line of one point."""

    owner: Integers
    low: Array
    high: Array

    @classmethod
    def whole(cls, points: int) -> Self:
        return cls(np.arange(points), np.full(points, -math.inf), np.full(points, math.inf))


def by_point(rows: Array) -> Array:
    """With a row for each point, as the kernels of `kernels.lines` take it."""
    return np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]).T)


@dataclass(frozen=True)
class Contract(ABC):
    """A subclass says what A is. The call pays (A - K)⁺, or if floating, (last fixing - K A)⁺.

    `level` is all that it must define. With `aim` and `mean_along`, it can be preintegrated too.
    """

    terms: Terms

    @abstractmethod
    def level(self, logs: Array) -> Array:
        """A for each point, from log(price / spot), date by asset by point."""

    def aim(self, dynamics: Dynamics) -> Aim | None:
        """The direction to preintegrate along; None if there is no `mean_along`."""
        return None

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        """∫ payoff φ(t) dt over each point's stretches, where the logs are a + b t."""
        raise TypeError(f"{type(self).__name__} has an aim, so it needs a mean_along")

    def gain_span(self, fixing: Span) -> Span:
        """Bounds on A - K, or on the floating gain, if every future fixing is inside `fixing`."""
        return -math.inf, math.inf

    def gain_span_given(self, date: int, fixing: Span) -> Span:
        """Bounds on the gain if the fixing of this date is inside `fixing`, whatever the others."""
        return self.gain_span(fixing if self.terms.counts.size == 1 else self.terms.span)

    def gain_slopes(self, logs: Array, asset: int) -> tuple[float, float] | None:
        """The gain's first two derivatives in an asset's log price, for one date and one point.

        None if they are not known.
        """
        return None

    def kinks(self) -> list[float]:
        """The values of today's fixing at which the price is not smooth in it."""
        return []

    def sides(self, logs: Array) -> tuple[Array, Array | float]:
        """What the call receives, and what it pays."""
        strike, level = self.terms.payoff.strike, self.level(logs)
        if self.terms.floating:
            return self.terms.fixings(logs[-1:])[0], strike * level
        return level, strike

    def pays(self, logs: Array) -> Array:
        return self.terms.payoff.on(*self.sides(logs))

    def boundary(self, logs: Array) -> Array:
        """A continuous function that is positive where the contract pays."""
        level, strike = self.sides(logs)
        return self.terms.payoff.sign * (level - strike) / np.abs(self.terms.holdings).sum()

    def exposure(self, dynamics: Dynamics) -> Array:
        """The gradient of the gain in the log prices, date by asset, were A a plain average."""
        terms, strike = self.terms, self.terms.payoff.strike
        shares = terms.counts * terms.share
        if terms.floating:
            shares = np.eye(1, shares.size, shares.size - 1)[0] - strike * shares
        return shares[:, None] * terms.holdings * np.exp(dynamics.market.growth)

    def certain(self, fixing: Span) -> float | None:
        """The price, if every future fixing being inside `fixing` decides what is paid."""
        return self.decided_by(self.gain_span(fixing))

    def decided_by(self, gain: Span) -> float | None:
        """The price, if every gain within these bounds pays the same."""
        (low, high), payoff = gain, self.terms.payoff
        if low == high:
            return float(payoff.on(np.array(low), 0.0))
        if low >= 0 and (payoff.digital or payoff.sign < 0):
            return payoff.discount * (payoff.sign > 0)
        if (high < 0 or (high == 0 and not payoff.digital)) and (payoff.digital or payoff.sign > 0):
            return payoff.discount * (payoff.sign < 0)
        return None

    def exact(self, dynamics: Dynamics) -> float | None:
        """The price, if it is certain, or if smoothing leaves nothing to simulate."""
        if not dynamics.spreads().any():
            return float(self.pays(dynamics.market.growth[:, :, None])[0])
        if (price := self.certain(self.terms.span)) is not None or dynamics.market.times.size > 1:
            return price
        smoothed = self.along_lines(dynamics, Active)
        return smoothed.dense().constant if smoothed.dimension == 0 else None

    def integrand(self, dynamics: Dynamics, chain: Chain) -> PathIntegrand:
        return self.along_lines(dynamics, preintegration_of(chain))

    def along_lines(self, dynamics: Dynamics, step: type[Preintegration]) -> PathIntegrand:
        aim = self.aim(dynamics) if step.integrates else None
        lines = dynamics.lines(aim and replace(aim, first_step=not step.adapts))
        return PathIntegrand(
            OnLines(self, lines.trace, lines.moves),
            lines.noise,
            lines.transform,
            lines.rows,
            lines.direction,
            jumps=self.terms.payoff.digital and not lines.moves,
        )


@dataclass(frozen=True)
class OnLines(Form):
    """A contract's mean along each point's line, or its payoff if the lines do not move."""

    contract: Contract
    trace: Callable[[Array], tuple[Array, Array]]
    moves: bool

    def _traced(self, x: Array) -> tuple[Array, Array]:
        shape = self.contract.terms.counts.size, self.contract.terms.spots.size, -1
        a, b = self.trace(x)
        return a.reshape(shape), b.reshape(shape)

    def value(self, state: Array) -> Array:
        a, b = self._traced(state)
        if not self.moves:
            return self.contract.pays(a)
        return self.contract.mean_along(a, b, Stretches.whole(a.shape[-1]))

    def boundary(self, x: Array) -> Array:
        return self.contract.boundary(self._traced(x)[0])
