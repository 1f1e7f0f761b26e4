"""Lookback options: A is the largest or the smallest fixing."""

import math
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.finance.contracts.contract import Contract, Span
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.payoff import Stretches, by_point
from sweep.kernels.lines import extreme_means


class Lookback(Contract):
    """A contract on the extreme of the fixings.

    Along a line that moves each date's assets by one factor, every fixing is ± exp(a + b t). The
    extreme passes from one of those to the next, and each piece has Black's formula.

    Kinks remain where two fixings on parallel lines trade places, so no rate is promised. A basket
    whose correlation allows no such line is not smoothed.
    """

    LARGEST: ClassVar[bool]

    def _extreme(self, values: Array) -> Array:
        return values.max(axis=0) if self.LARGEST else values.min(axis=0)

    def _with_known(self, values: Array) -> Array:
        """The extreme of each of these and the fixings that are certain."""
        if not (known := self.terms.known):
            return values
        return np.maximum(values, max(known)) if self.LARGEST else np.minimum(values, min(known))

    def level(self, logs: Array) -> Array:
        return self._with_known(self._extreme(self.terms.fixings(logs)))

    def aim(self, dynamics: Dynamics) -> Aim:
        return Aim(self.exposure(dynamics), together=True)

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        terms, payoff = self.terms, self.terms.payoff
        if terms.spots.size == 1:
            logs = a[:, 0] + math.log(abs(terms.holdings[0]))
            signs = np.full((len(a), 1), np.sign(terms.holdings[0]))
        else:
            logs, signs = _in_logs(terms.fixings(a))
        rows = [logs, b[:, 0], signs]
        if terms.known:  # their extreme is one more fixing, with a slope of 0
            log, sign = _in_logs(self._extreme(np.array(terms.known)))
            extra = zip(rows, (log, 0.0, sign), strict=True)
            rows = [np.vstack([part, np.full(part.shape[1], value)]) for part, value in extra]
        logs, slopes, signs = map(by_point, rows)
        gain = self.LARGEST, payoff.strike, len(a) - 1 if terms.floating else -1
        means = extreme_means(
            logs, slopes, signs, *gain, (*stretches,), payoff.sign, payoff.digital
        )
        return payoff.discount * means

    def gain_span(self, fixing: Span) -> Span:
        strike = self.terms.payoff.strike
        if not self.terms.floating:
            inside = fixing[0], math.nextafter(fixing[1], -math.inf)
            low, high = self._with_known(np.array(inside)) - strike
            return low, high
        # The last fixing is at most the largest, and at least the smallest.
        positive = min([fixing[0], *self.terms.known]) >= 0
        if self.LARGEST and (strike == 1 or (positive and strike > 1)):
            return -math.inf, 0.0 if strike == 1 else -math.ulp(0.0)
        if not self.LARGEST and (strike == 1 or (positive and strike < 1)):
            return 0.0, math.inf
        return -math.inf, math.inf

    def gain_span_given(self, date: int, fixing: Span) -> Span:
        terms, (least, most) = self.terms, self.terms.span
        if terms.counts.size > 1:
            extreme = (fixing[0], most) if self.LARGEST else (least, fixing[1])
            return self.gain_span(terms.span if terms.floating else extreme)
        if not terms.floating:
            return self.gain_span(fixing)
        # The gain is straight on either side of the extreme so far.
        last = np.clip([*fixing, *terms.known], *np.clip(fixing, -1e200, 1e200))
        gains = last - terms.payoff.strike * self._with_known(last)
        return gains.min(), gains.max()

    def gain_slopes(self, logs: Array, asset: int) -> tuple[float, float]:
        terms = self.terms
        slope = float(self.level(logs)[0] == terms.fixings(logs)[0, 0])
        slope = 1 - terms.payoff.strike * slope if terms.floating else slope
        slope *= terms.holdings[asset] * math.exp(logs[0, asset, 0])
        return slope, slope

    def kinks(self) -> list[float]:
        """Where today's fixing passes the extreme so far, or the strike."""
        terms = self.terms
        levels = [float(self._extreme(np.array(terms.past)))] if terms.past else []
        return [*levels, *[terms.payoff.strike] * (not terms.floating)] if terms.spot_count else []


def _in_logs(values: Array) -> tuple[Array, Array]:
    """The logs of their sizes, and their signs."""
    return np.log(np.maximum(np.abs(values), 1e-300)), np.where(values < 0, -1.0, 1.0)


class Largest(Lookback):
    LARGEST = True


class Smallest(Lookback):
    LARGEST = False

    def horizon(self, times: Array) -> float:
        """The smallest fixing is no more than the first."""
        return float(times[0])
