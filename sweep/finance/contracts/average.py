"""Asian and European options: A is the arithmetic or geometric average, or the last fixing."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Integrand
from sweep.finance import sums
from sweep.finance.contracts.contract import Contract, Span
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.payoff import Stretches, Sum, by_point
from sweep.kernels.lines import sum_means


class SumContract(Contract):
    """A contract whose gain is a sum of exponentials along any line.

    Every root is found, so preintegration leaves no kink as long as there is only one. For the
    dynamics that it knows, `finance.sums` has faster forms of the same mean, and controls.
    """

    @abstractmethod
    def average(self) -> Sum:
        """A, as a sum of `logs`."""

    @cached_property
    def sum(self) -> Sum:
        """A, or with a floating strike, the last fixing less K A."""
        average, strike = self.average(), self.terms.payoff.strike
        if not self.terms.floating:
            return average
        weights = -strike * average.weights
        weights[-1] += self.terms.holdings
        powers = average.powers if strike else None
        return Sum(-strike * average.fixed, weights, -strike * average.scale, powers)

    def level(self, logs: Array) -> Array:
        return self.average().of(logs)

    def exposure(self, dynamics: Dynamics) -> Array:
        forwards = self.sum.from_forwards(dynamics.market.growth)
        if forwards.powers is None:
            return forwards.weights
        return forwards.weights + forwards.scale * forwards.powers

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
        """Bounds on exp(Σ powers logs). A basket's fixings do not bound its assets' product."""
        if self.terms.weights.tolist() != [1.0] or self.sum.powers is None:
            return 0.0, math.inf
        low, high = (np.maximum(fixing, 0) / self.terms.spots[0]) ** self.sum.powers.sum()
        return low, high

    def exact(self, dynamics: Dynamics) -> float | None:
        price = self.certain(self.terms.span)
        if price is not None or dynamics.simplest.gaussian:
            return sums.price(self.sum, self.payoff, dynamics) if price is None else price
        low, high = self.gain_span(self.terms.span)
        forward = sums.forward(self.sum, dynamics) if dynamics.keeps_forwards else None
        if forward is None or low < 0 <= high:
            return None
        return self.payoff.if_exercised(forward)

    def integrand(
        self, dynamics: Dynamics, chain: Chain, direction: Array | None = None
    ) -> Integrand:
        """If the chain asks for the other `side`, that is simulated, and parity gives the rest."""
        contract, constant = self, 0.0
        if chain.side and chain.side != self._side:
            forward = 0.0 if self.payoff.digital else sums.forward(self.sum, dynamics)
            if forward is not None:
                terms = replace(self.terms, payoff=self.terms.payoff.opposite())
                contract, constant = replace(self, terms=terms), self.payoff.if_exercised(forward)
        found = sums.integrand(contract.sum, contract.payoff, dynamics, chain, direction)
        found = found or Contract.integrand(contract, dynamics, chain, direction)
        side = chain.side if chain.side == contract._side else None
        applied = (found.applied or Applied())._replace(side=side)
        return replace(found, constant=found.constant + constant, applied=applied)

    @property
    def _side(self) -> str:
        return "call" if self.payoff.sign > 0 else "put"


class Arithmetic(SumContract):
    """The mean of all the fixings, past and future."""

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

    def horizon(self, times: Array) -> float:
        """Once half of the weight is fixed, A² takes the later returns to powers of 1 or less."""
        later = self.terms.counts[::-1].cumsum()[::-1] * self.terms.share
        return float(times[later > 0.5].max(initial=0.0))


class Last(SumContract):
    """The last fixing alone, as for a European option."""

    def average(self) -> Sum:
        weights = np.zeros((self.terms.counts.size, self.terms.spots.size))
        weights[-1] = self.terms.holdings
        return Sum(0.0, weights)
