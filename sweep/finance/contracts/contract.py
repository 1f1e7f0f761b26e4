"""What any contract provides, and how it then becomes an integrand under any dynamics.

A contract sees a block of paths as `logs`: log(price / spot), of shape (dates, assets, points).
The dates are the distinct fixing dates after today, and the assets are those that have weight.
Its *gain* is what the call pays before the positive part is taken, such as A - K.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Form, Integrand
from sweep.core.paths import Paths
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.payoff import Payoff, Stretches, Sum
from sweep.methods.preintegration import Active, preintegration_of

Span = tuple[float, float]  # the ends of an interval


@dataclass(frozen=True)
class Terms:
    """A trade's terms, as numbers. A fixing is the weighted sum of the prices on one date."""

    payoff: Payoff  # if `floating`, its strike multiplies the average
    floating: bool
    spots: Array  # (assets,): today's prices, which delta and gamma move
    weights: Array  # (assets,); none is 0
    counts: Array  # (dates,): how many fixings fall on each date
    spot_count: int  # how many fall today
    past: tuple[float, ...]  # the fixings that were made before today

    @property
    def holdings(self) -> Array:
        """What each asset adds to today's fixing."""
        return self.weights * self.spots

    @property
    def known(self) -> list[float]:
        """The fixings that are certain: those of the past, and today's."""
        return [*self.past, *self.spot_count * [float(self.holdings.sum())]]

    @property
    def share(self) -> float:
        """One fixing's weight in an average of them all."""
        return 1 / (float(self.counts.sum()) + self.spot_count + len(self.past))

    @property
    def span(self) -> Span:
        """The open interval in which a future fixing must lie."""
        low = -math.inf if (self.weights < 0).any() else 0.0
        return low, math.inf if (self.weights > 0).any() else 0.0

    def prices(self, logs: Array) -> Array:
        """Each asset's own price, in the shape of `logs`."""
        return self.spots[:, None] * np.exp(logs)

    def fixings(self, logs: Array) -> Array:
        """The future fixings, of shape (dates, points)."""
        return np.einsum("a,iap->ip", self.holdings, np.exp(logs))


@dataclass(frozen=True)
class Contract(ABC):
    """What is paid on the fixings. A subclass says what the level A is.

    The call pays (A - K)⁺, or with a floating strike (last fixing - K A)⁺. `level` is all that a
    subclass must define. With `aim` and `mean_along` it can be preintegrated too, and the other
    methods let it declare what else is known of it.
    """

    terms: Terms

    @abstractmethod
    def level(self, logs: Array) -> Array:
        """A, for each point."""

    def aim(self, dynamics: Dynamics) -> Aim | None:
        """The direction to preintegrate along; None if there is no `mean_along`."""
        return None

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        """For each point, ∫ payoff φ(t) dt over its stretches, where the logs are a + b t.

        a has the shape of `logs`, and so has b, unless it has one column for all the points.
        """
        raise TypeError(f"{type(self).__name__} has an aim, so it needs a mean_along")

    @property
    def sum(self) -> Sum | None:
        """What `payoff` is paid on, if that is a sum of prices and nothing else decides it."""
        return None

    @property
    def payoff(self) -> Payoff:
        """The payoff on `sum`, which takes a floating strike in and leaves a strike of 0."""
        return replace(self.terms.payoff, strike=0.0) if self.terms.floating else self.terms.payoff

    @property
    def barriers(self) -> Span | None:
        """The levels at which a fixing knocks it in or out, one of which may be infinite."""
        return None

    @property
    def without_barriers(self) -> "Contract":
        return self

    @property
    def needs_a_hit(self) -> bool:
        """Whether it pays only once a fixing has reached a barrier."""
        return False

    def on(self, terms: Terms) -> "Contract":
        """The same contract on other terms."""
        return replace(self, terms=terms)

    def pays_if_hit(self) -> bool:
        """False if any fixing at or beyond a barrier is known to leave it worthless."""
        return True

    @property
    def is_bounded(self) -> bool:
        """Whether what it pays is bounded, however far the prices go."""
        terms = self.terms
        is_plain_put = terms.payoff.sign < 0 and not terms.floating and (terms.weights > 0).all()
        return bool(terms.payoff.digital or is_plain_put)

    def horizon(self, times: Array) -> float:
        """The last of the dates whose price must have a finite variance, for A to have one."""
        return float(times[-1])

    def gain_span(self, fixing: Span) -> Span:
        """Bounds on what the call gains, if every future fixing lies inside `fixing`."""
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
        """What the call receives on exercise, and what it gives."""
        strike, level = self.terms.payoff.strike, self.level(logs)
        if self.terms.floating:
            return self.terms.fixings(logs[-1:])[0], strike * level
        return level, strike

    def pays(self, logs: Array) -> Array:
        """The discounted payoff, for each point."""
        return self.terms.payoff.on(*self.sides(logs))

    def boundary(self, logs: Array) -> Array:
        """A continuous function that is positive where the contract pays, in units of the spot."""
        level, strike = self.sides(logs)
        return self.terms.payoff.sign * (level - strike) / np.abs(self.terms.holdings).sum()

    def exposure(self, dynamics: Dynamics) -> Array:
        """The gain's (dates, assets) gradient in the logs at the forwards, were A an average."""
        terms, strike = self.terms, self.terms.payoff.strike
        shares = terms.counts * terms.share
        if terms.floating:
            shares = np.eye(1, shares.size, shares.size - 1)[0] - strike * shares
        return shares[:, None] * terms.holdings * np.exp(dynamics.market.growth)

    def heavy_tails(self, dynamics: Dynamics) -> str | None:
        """Why no sample of this payoff gives an interval that can be trusted, and what would."""
        times = dynamics.market.times
        horizon = float(times[-1]) if self.terms.floating else self.horizon(times)
        cause = None if self.is_bounded else dynamics.heavy_tails(horizon)
        return cause and (
            f"{cause}, and the payoff grows with it; no sample gives an interval that can be "
            "trusted. Check the parameters, or cap the payoff with an `upper` barrier"
        )

    def certain(self, fixing: Span) -> float | None:
        """The price, if it is enough to know that every future fixing lies inside `fixing`."""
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
        """The price, if it is certain, or if preintegration leaves nothing to simulate."""
        if dynamics.keeps_forwards and not dynamics.spreads().any():
            return float(self.pays(dynamics.market.growth[:, :, None])[0])
        price = self.certain(self.terms.span)
        if price is not None or dynamics.market.times.size > 1:
            return price
        smoothed = Contract.integrand(self, dynamics, Chain(preintegration=Active.name))
        return smoothed.settled().constant if smoothed.dimension == 0 else None

    def integrand(
        self, dynamics: Dynamics, chain: Chain, direction: Array | None = None
    ) -> Integrand:
        """The mean payoff along the dynamics' lines, as a function of the other normals.

        `direction` is the preintegration's own, if it gives one; the log prices are then Gaussian.
        """
        step = preintegration_of(chain)
        if direction is not None and dynamics.gaussian:
            lines = dynamics.gaussian.lines_along(direction)
        else:
            aim = self.aim(dynamics) if step.integrates else None
            lines = dynamics.lines(aim and replace(aim, first_step=not step.adapts))
        name = Active.name if step.adapts else chain.preintegration
        return Integrand(
            Paths(lines.noise, lines.transform, lines.rows, lines.direction),
            _OnLines(self, lines.trace, lines.moves),
            applied=Applied(name if lines.moves else "none"),
            jumps=self.terms.payoff.digital and not lines.moves,
        )


@dataclass(frozen=True)
class _OnLines(Form):
    """A contract's mean along each point's line, or its payoff if the lines do not move."""

    contract: Contract
    trace: Callable[[Array], tuple[Array, Array]]
    moves: bool

    def _traced(self, x: Array) -> tuple[Array, Array]:
        """a and b, in the shape of `logs`."""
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
