"""A signed sum of lognormals, whose linear algebra costs no more than the dimension."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.core.paths import Dense, Transform, unit
from sweep.finance.contracts.contract import Stretches
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums.signed import Sum
from sweep.finance.dynamics.lognormal import Gaussian, Walk
from sweep.kernels.lines import sum_means


class Lognormals:
    """fixed + Σ signs exp(centres + L z).

    With a term for every date and asset, L is the dynamics' walk. A sum of a few terms, such as a
    European's, has L as a small matrix, `few`.
    """

    def __init__(self, total: Sum, dynamics: Gaussian) -> None:
        self.dynamics, self.fixed, self.few = dynamics, total.fixed, None
        shape, used = total.weights.shape, np.flatnonzero(total.weights)
        sizes, self.centres = total.weights.ravel(), dynamics.centres.ravel()
        self.variances = dynamics.variances.ravel()
        if total.powers is not None or used.size <= shape[1]:
            picks = [np.eye(1, total.weights.size, j)[0].reshape(shape) for j in used.tolist()]
            picks += [] if total.powers is None else [total.powers]
            self.few = np.reshape([dynamics.pulled(pick) for pick in picks], (-1, self.dimension))
            sizes, centres = total.terms(dynamics.centres[:, :, None])
            self.centres, self.variances = centres[:, 0], (self.few**2).sum(axis=1)
        self.signs = np.sign(sizes)
        self.centres = self.centres + np.log(np.where(sizes == 0, 1.0, np.abs(sizes)))

    @property
    def dimension(self) -> int:
        return self.dynamics.noise.dimension

    @cached_property
    def log_forwards(self) -> Array:
        return self.centres + self.variances / 2

    @property
    def forward(self) -> float:
        return self.fixed + float(self.signs @ np.exp(self.log_forwards))

    def moved(self, z: Array) -> Array:
        """L z."""
        return self.dynamics.moved(z).ravel() if self.few is None else self.few @ z

    def pulled(self, weights: Array) -> Array:
        """Lᵀ weights."""
        if self.few is not None:
            return weights @ self.few
        return self.dynamics.pulled(weights.reshape(self.dynamics.variances.shape))

    def transform(self, shift: Array) -> Transform:
        """z to centres + shift + L z."""
        offset = self.centres + shift
        return Walk(self.dynamics.loadings, offset) if self.few is None else Dense(self.few, offset)

    def covariance(self) -> Array:
        if self.few is not None:
            return self.few @ self.few.T
        dates = np.arange(len(self.dynamics.loadings))
        blocks = self.dynamics.covariances[np.minimum.outer(dates, dates)]
        return blocks.swapaxes(1, 2).reshape(self.signs.size, -1)

    def price(self, payoff: Payoff) -> float | None:
        """The closed form, if exercise is certain, one normal moves all, or it is an exchange."""
        random = (self.variances > 0) & (self.signs != 0)
        signs, forwards = self.signs[random], np.exp(self.log_forwards)
        fixed = self.fixed + float(self.signs[~random] @ forwards[~random])
        if not random.any():
            return float(payoff.on(np.array(fixed), payoff.strike))
        if (signs == signs[0]).all() and signs[0] * (fixed - payoff.strike) >= 0:
            return payoff.if_exercised(self.forward) if signs[0] == payoff.sign else 0.0
        if self.few is None and np.count_nonzero(self.dynamics.spreads().any(axis=1)) > 1:
            return None
        direction = unit(self.pulled(np.eye(1, random.size, (self.variances * random).argmax())[0]))
        assert direction is not None
        b = self.moved(direction)
        if np.allclose((b * b)[random], self.variances[random], rtol=1e-13, atol=0):
            line = self.centres[None], b[None], self.signs, self.fixed - payoff.strike
            mean = sum_means(*line, (*Stretches.whole(1),), payoff.sign, payoff.digital)
            return payoff.discount * float(mean[0])
        if signs.size == 2 and fixed == payoff.strike:
            return self._exchange(self.signs * random, payoff)
        return None

    def _exchange(self, signs: Array, payoff: Payoff) -> float:
        """Margrabe's formula."""
        spread, long, short = (
            float(np.linalg.norm(self.pulled(signs))),
            signs.argmax(),
            signs.argmin(),
        )
        if payoff.digital:
            ratio = math.exp(self.centres[long] - self.centres[short] + spread**2 / 2)
            return replace(payoff, strike=1.0).price(ratio, 0.0, spread)
        forwards = np.exp(self.log_forwards)
        return replace(payoff, strike=float(forwards[short])).price(forwards[long], 0.0, spread)
