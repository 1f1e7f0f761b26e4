"""Barriers that are watched on the fixing dates, around any other contract."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.finance.contracts.contract import Contract, Span, Terms
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.payoff import Stretches, by_point
from sweep.kernels.black import TIE
from sweep.kernels.lines import survival


@dataclass(frozen=True)
class Barrier(Contract):
    """`plain`, knocked out or in when a future fixing touches `lower` or `upper`.

    Along a line, each fixing stays between the barriers only on some stretches of t, and the plain
    contract is integrated over what all the dates leave. That costs a few operations a fixing.
    Kinks remain where another date comes to set the end of a stretch, so no rate is promised.
    """

    plain: Contract
    lower: float  # infinite if there is none
    upper: float
    knocks_in: bool

    def level(self, logs: Array) -> Array:
        return self.plain.level(logs)

    @property
    def barriers(self) -> Span:
        return self.lower, self.upper

    @property
    def without_barriers(self) -> Contract:
        return self.plain

    @property
    def is_bounded(self) -> bool:
        capped = self.upper < math.inf and not self.knocks_in and (self.terms.weights > 0).all()
        return bool(capped) or self.plain.is_bounded

    def horizon(self, times: Array) -> float:
        return self.plain.horizon(times)

    def _clearance(self, logs: Array) -> Array:
        """For each point, how near its fixings come to a barrier; 0 or less if one hits it."""
        fixings, gaps = self.terms.fixings(logs), []
        if math.isfinite(self.lower):
            gaps.append(fixings.min(axis=0) - self.lower - TIE * abs(self.lower))
        if math.isfinite(self.upper):
            gaps.append(self.upper - fixings.max(axis=0) - TIE * abs(self.upper))
        return np.min(gaps, axis=0) / np.abs(self.terms.holdings).sum()

    def pays(self, logs: Array) -> Array:
        return self.plain.pays(logs) * ((self._clearance(logs) > 0) != self.knocks_in)

    def boundary(self, logs: Array) -> Array:
        clearance = self._clearance(logs)
        return np.minimum(self.plain.boundary(logs), -clearance if self.knocks_in else clearance)

    def aim(self, dynamics: Dynamics) -> Aim | None:
        """Near the first principal component of the fixings, which moves them all."""
        if (plain := self.plain.aim(dynamics)) is None:
            return None
        watched = self.terms.holdings * np.exp(dynamics.market.growth)
        return Aim(watched * np.sqrt(dynamics.market.times)[:, None], together=plain.together)

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        holdings = self.terms.holdings
        logs = by_point(a + np.log(np.abs(holdings))[:, None])
        barriers = self.lower, self.upper, not self.knocks_in
        alive = survival(logs, by_point(b), np.sign(holdings), *barriers)
        return self.plain.mean_along(a, b, Stretches(*alive))

    def kinks(self) -> list[float]:
        return self.plain.kinks()

    def certain(self, fixing: Span) -> float | None:
        return 0.0 if self.plain.certain(fixing) == 0 else None

    @property
    def needs_a_hit(self) -> bool:
        return self.knocks_in

    def on(self, terms: Terms) -> Contract:
        return replace(self, terms=terms, plain=self.plain.on(terms))

    def pays_if_hit(self) -> bool:
        """False if any fixing at or beyond a barrier leaves the plain contract worthless.

        The last date has a part of its own in the gain. Of the others, the one that is fixed least
        often binds the gain least.
        """
        (least, most), counts = self.terms.span, self.terms.counts
        dates = {counts.size - 1, int(counts[:-1].argmin()) if counts.size > 1 else 0}
        hits = [span for span in ((least, self.lower), (self.upper, most)) if span[0] < span[1]]
        gains = (self.plain.gain_span_given(date, hit) for date in dates for hit in hits)
        return any(self.plain.decided_by(gain) != 0 for gain in gains)

    def simplest(self) -> Contract | None:
        """The contract that pays the same with least work; None if nothing is ever paid.

        The barriers may be out of the fixings' reach, or sure to be hit wherever `plain` pays.
        """
        low, high = self.terms.span
        alive = max(low, self.lower), min(high, self.upper)
        if alive == (low, high):
            return None if self.knocks_in else self.plain
        if alive[0] >= alive[1] or self.plain.certain(alive) == 0:
            return self.plain if self.knocks_in else None
        return self
