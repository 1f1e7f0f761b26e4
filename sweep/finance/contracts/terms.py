"""A trade's terms, as numbers."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.finance.contracts.payoff import Payoff

Span = tuple[float, float]


@dataclass(frozen=True)
class Terms:
    """Paths come as `logs`: log(price / spot), date by asset by point."""

    payoff: Payoff  # if `floating`, its strike multiplies the average
    floating: bool
    spots: Array
    weights: Array  # of the assets in a fixing; none is 0
    counts: Array  # how often each date is fixed
    spot_count: int  # and how often today is
    past: tuple[float, ...]

    @property
    def holdings(self) -> Array:
        """What each asset adds to today's fixing."""
        return self.weights * self.spots

    @property
    def known(self) -> list[float]:
        """The fixings that are certain."""
        return [*self.past, *self.spot_count * [float(self.holdings.sum())]]

    @property
    def share(self) -> float:
        """One fixing's weight in an average."""
        return 1 / (float(self.counts.sum()) + self.spot_count + len(self.past))

    @property
    def span(self) -> Span:
        """The open interval in which a fixing must lie."""
        low = -math.inf if (self.weights < 0).any() else 0.0
        return low, math.inf if (self.weights > 0).any() else 0.0

    def fixings(self, logs: Array) -> Array:
        """Date by point."""
        return np.einsum("a,iap->ip", self.holdings, np.exp(logs))
