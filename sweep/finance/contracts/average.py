"""Asian and European options: A is the arithmetic or geometric average, or the last fixing."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.paths import PathIntegrand
from sweep.finance.contracts.contract import Contract, Stretches, by_point
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums import conditional, gaussian
from sweep.finance.contracts.sums.lognormals import Lognormals
from sweep.finance.contracts.sums.signed import Sum
from sweep.finance.contracts.terms import Span
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.dynamics.heston import Heston
from sweep.finance.dynamics.lognormal import Gaussian
from sweep.kernels.lines import sum_means
from sweep.methods.preintegration import preintegration_of


class SumContract(Contract):
    """A contract whose gain is a sum of exponentials along any line.

    Every root is found, so preintegration leaves no kink as long as there is only one. Gaussian
    log prices, and those that are Gaussian given the variance, have controls too.
    """

    @abstractmethod
    def average(self) -> Sum:
        """A, in terms of log(price / spot)."""

    @cached_property
    def sum(self) -> Sum:
        """What `payoff` is paid on: A, or if floating, the last fixing less K A."""
        average, strike = self.average(), self.terms.payoff.strike
        if not self.terms.floating:
            return average
        weights = -strike * average.weights
        weights[-1] += self.terms.holdings
        powers = average.powers if strike else None
        return Sum(-strike * average.fixed, weights, -strike * average.scale, powers)

    @property
    def payoff(self) -> Payoff:
        return replace(self.terms.payoff, strike=0.0) if self.terms.floating else self.terms.payoff

    def level(self, logs: Array) -> Array:
        return self.average().of(logs)

    def exposure(self, dynamics: Dynamics) -> Array:
        forwards = self.sum.from_forwards(dynamics.market.growth)
        return forwards.weights + (
            0 if forwards.powers is None else forwards.scale * forwards.powers
        )

    def aim(self, dynamics: Dynamics) -> Aim:
        return Aim(self.exposure(dynamics))

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        (sizes, logs), payoff = self.sum.terms(a), self.payoff
        logs, slopes = by_point(logs) + np.log(np.abs(sizes)), by_point(self.sum.terms(b)[1])
        terms = logs, slopes, np.sign(sizes), self.sum.fixed - payoff.strike
        return payoff.discount * sum_means(*terms, (*stretches,), payoff.sign, payoff.digital)

    def gain_span(self, fixing: Span) -> Span:
        return self._gain_span(np.tile(fixing, (self.terms.counts.size, 1)))

    def gain_span_given(self, date: int, fixing: Span) -> Span:
        fixings = np.tile(self.terms.span, (self.terms.counts.size, 1))
        fixings[date] = fixing
        return self._gain_span(fixings)

    def gain_slopes(self, logs: Array, asset: int) -> tuple[float, float]:
        own = float(self.sum.weights[0, asset] * np.exp(logs[0, asset, 0]))
        if self.sum.powers is None:
            return own, own
        powers = self.sum.powers[0]
        product = self.sum.scale * math.exp(powers @ logs[0, :, 0])
        return own + product * powers[asset], own + product * powers[asset] ** 2

    def _gain_span(self, fixings: Array) -> Span:
        """`fixings` (dates, 2) has the least and the most that each date's can be."""
        shares = self.sum.weights[:, 0] / self.terms.holdings[0]
        ends = [shares[shares != 0, None] * fixings[shares != 0]]
        if self.sum.powers is not None:
            widest = float(fixings.min()), float(fixings.max())
            ends.append(self.sum.scale * np.array([self._product_span(widest)]))
        low, high = self.sum.fixed - self.payoff.strike + np.sort(np.vstack(ends)).sum(axis=0)
        return low, math.nextafter(high, -math.inf) if low < high else high  # it is never reached

    def _product_span(self, fixing: Span) -> Span:
        if self.terms.weights.tolist() != [1.0] or self.sum.powers is None:
            return 0.0, math.inf
        low, high = (np.maximum(fixing, 0) / self.terms.spots[0]) ** self.sum.powers.sum()
        return low, high

    def exact(self, dynamics: Dynamics) -> float | None:
        if (price := self.certain(self.terms.span)) is not None:
            return price
        if isinstance(dynamics, Heston) and dynamics.is_gaussian:
            dynamics = dynamics.gaussian()
        if isinstance(dynamics, Gaussian):
            return Lognormals(self.sum, dynamics).price(self.payoff)
        low, high = self.gain_span(self.terms.span)
        if (low >= 0 or high < 0) and (forward := self.forward(dynamics)) is not None:
            return self.payoff.if_exercised(forward)
        return None

    def forward(self, dynamics: Dynamics) -> float | None:
        """The mean of the sum, if it is known."""
        if isinstance(dynamics, Gaussian):
            return Lognormals(self.sum, dynamics).forward
        forwards = self.sum.from_forwards(dynamics.market.growth)
        return forwards.fixed + float(forwards.weights.sum()) if forwards.powers is None else None

    def integrand(self, dynamics: Dynamics, chain: Chain) -> PathIntegrand:
        if chain.side and (chain.side == "call") != (self.payoff.sign > 0):
            forward = 0.0 if self.payoff.digital else self.forward(dynamics)
            if forward is not None:
                other = replace(
                    self, terms=replace(self.terms, payoff=self.terms.payoff.opposite())
                )
                rest = other.integrand(dynamics, chain)
                return replace(rest, constant=rest.constant + self.payoff.if_exercised(forward))
        along_the_path = preintegration_of(chain).adapts
        if isinstance(dynamics, Heston) and dynamics.is_gaussian and along_the_path:
            dynamics = dynamics.gaussian()
        tuned = None
        if isinstance(dynamics, Gaussian):
            tuned = gaussian.integrand(self.sum, self.payoff, dynamics, chain)
        elif isinstance(dynamics, Heston):
            tuned = conditional.integrand(self.sum, self.payoff, dynamics, chain)
        return tuned or super().integrand(dynamics, chain)


class Arithmetic(SumContract):
    def average(self) -> Sum:
        terms = self.terms
        weights = terms.holdings * (terms.counts * terms.share)[:, None]
        return Sum(math.fsum(terms.known) * terms.share, weights)


class Geometric(SumContract):
    """For a basket, the product of the assets' geometric averages, with the weights as powers."""

    def average(self) -> Sum:
        terms = self.terms
        today = float(np.prod(terms.spots**terms.weights))
        past = math.fsum(math.log(fixing / today) for fixing in terms.past)
        powers = terms.weights * (terms.counts * terms.share)[:, None]
        return Sum(0.0, 0 * powers, today * math.exp(terms.share * past), powers)


class Last(SumContract):
    def average(self) -> Sum:
        weights = np.zeros((self.terms.counts.size, self.terms.spots.size))
        weights[-1] = self.terms.holdings
        return Sum(0.0, weights)
