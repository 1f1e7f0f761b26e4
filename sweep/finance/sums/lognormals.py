"""A signed sum of lognormals: its linear algebra, its closed forms, and its best directions."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import orthonormal_basis
from sweep.core.paths import Matrix, Paths, Transform, unit
from sweep.finance.dynamics.dynamics import GaussianLogs, RunningSum
from sweep.finance.payoff import Payoff, Stretches, Sum
from sweep.kernels.lines import rising_roots, sum_means
from sweep.methods.preintegration import First, preintegration_of

FARTHEST = 30.0  # for the point about which a sum is expanded; the normal density is 1e-196 there
_MOST_ITERATIONS = 30  # for the active direction; any unit vector gives the right mean
_MOST_REGIONS = 12  # each costs a climb to a mode


class Lognormals:
    """The sum fixed + Σ signs exp(centres + L z), of standard normals z.

    `signs`, `centres` and `variances` have an entry for each term. With a term for every date and
    asset, L is the dynamics' own, and a product with it costs no more than the dimension. A sum of
    a few terms, such as a European's or a geometric average, keeps L as the small matrix `few`.
    """

    def __init__(self, total: Sum, dynamics: GaussianLogs) -> None:
        self.total, self.dynamics, self.fixed, self.few = total, dynamics, total.fixed, None
        shape, used = total.weights.shape, np.flatnonzero(total.weights)
        sizes, self.centres = total.weights.ravel(), dynamics.centres.ravel()
        self.variances = dynamics.variances.ravel()
        if total.powers is not None or used.size <= shape[1]:
            picks = [np.eye(1, total.weights.size, j)[0].reshape(shape) for j in used.tolist()]
            picks += [] if total.powers is None else [total.powers]
            rows = [dynamics.pulled(pick) for pick in picks]
            self.few = np.reshape(rows, (-1, dynamics.noise.dimension))
            sizes, centres = total.terms(dynamics.centres[:, :, None])
            self.centres, self.variances = centres[:, 0], (self.few**2).sum(axis=1)
        self.signs = np.sign(sizes)
        self.centres = self.centres + np.log(np.where(sizes == 0, 1.0, np.abs(sizes)))

    @cached_property
    def log_forwards(self) -> Array:
        """The log of each term's mean, without its sign."""
        return self.centres + self.variances / 2

    @property
    def forward(self) -> float:
        """The mean of the sum."""
        return self.fixed + float(self.signs @ np.exp(self.log_forwards))

    def moved(self, z: Array) -> Array:
        """L z, for one vector z: the slopes b of the terms' logs along it."""
        return self.dynamics.moved(z).ravel() if self.few is None else self.few @ z

    def pulled(self, weights: Array) -> Array:
        """Lᵀ weights, for a weight on each term."""
        if self.few is not None:
            return weights @ self.few
        return self.dynamics.pulled(weights.reshape(self.dynamics.variances.shape))

    def covariance(self) -> Array:
        """L Lᵀ, of shape (terms, terms)."""
        if self.few is not None:
            return self.few @ self.few.T
        dates = np.arange(len(self.dynamics.loadings))
        blocks = self.dynamics.covariances[np.minimum.outer(dates, dates)]
        return blocks.swapaxes(1, 2).reshape(self.signs.size, -1)

    def affine(self, shift: Array, direction: Array | None, chain: Chain) -> Matrix | Paths:
        """The map to centres + shift + L z, from the normals that the direction leaves.

        In the paper's coordinates those keep the order of time, and the constructions see the log
        prices. That needs full matrices, so a chain with a `rank` does without.
        """
        dynamics, offset = self.dynamics, self.centres + shift
        transform: Transform = (
            RunningSum(dynamics.loadings, offset) if self.few is None else Matrix(self.few, offset)
        )
        if not dynamics.is_stepwise or chain.rank is not None:
            return Paths(dynamics.noise, transform, offset.size, direction)
        prices, assets = dynamics.matrix(), dynamics.loadings.shape[1]
        matrix = prices if self.few is None else self.few
        if direction is None:
            return Matrix(matrix, offset, prices, assets, transform)
        if preintegration_of(chain) is First:
            return Matrix(matrix[:, 1:], offset, prices[:, 1:], assets)
        basis = orthonormal_basis(np.vstack([direction, prices]))[:, 1:]
        prices = prices @ basis
        return Matrix(prices if self.few is None else self.few @ basis, offset, prices, assets)

    def price(self, payoff: Payoff) -> float | None:
        """The closed form, if exercise is certain, one normal moves all, or it is an exchange."""
        random = (self.variances > 0) & (self.signs != 0)
        signs, forwards = self.signs[random], np.exp(self.log_forwards)
        fixed = self.fixed + float(self.signs[~random] @ forwards[~random])
        if not random.any():
            return float(payoff.on(np.array(fixed), payoff.strike))
        if (signs == signs[0]).all() and signs[0] * (fixed - payoff.strike) >= 0:
            return payoff.if_exercised(self.forward) if signs[0] == payoff.sign else 0.0
        if signs.tolist() == [1.0]:
            spread = math.sqrt(self.variances[random][0])
            return payoff.price(forwards[random][0], fixed, spread)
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
        """Margrabe's formula, for the term whose sign is 1 less the term whose sign is -1."""
        spread = float(np.linalg.norm(self.pulled(signs)))
        long, short = signs.argmax(), signs.argmin()
        if payoff.digital:
            ratio = math.exp(self.centres[long] - self.centres[short] + spread**2 / 2)
            return replace(payoff, strike=1.0).price(ratio, 0.0, spread)
        forwards = np.exp(self.log_forwards)
        return replace(payoff, strike=float(forwards[short])).price(forwards[long], 0.0, spread)

    def crossing(self, b: Array, strike: float) -> float | None:
        """The t nearest to 0 at which the sum's mean, given t, rises through the strike.

        t is the normal along a direction on which the terms' logs have the slopes b.
        """
        roots = rising_roots(self.log_forwards - b * b / 2, b, self.signs, self.fixed - strike)
        return float(roots[np.abs(roots).argmin()]) if roots.size else None

    def active_direction(self, strike: float) -> Array | None:
        """The unit normal of the exercise boundary, where the line along it meets the boundary.

        That is the v ∝ LᵀG at which the terms' means given t0, G = ± F exp(b t0 - b²/2) with
        b = Lv, sum to the strike. It is found by iteration from t0 = 0, and is None only if nothing
        is random.
        """
        logs, direction = self.log_forwards, None
        for _ in range(_MOST_ITERATIONS):
            sizes = np.exp(logs - logs.max())
            gradient = self.pulled(self.signs * sizes)
            longest = (sizes**2 * self.variances).argmax()
            if gradient @ gradient <= 1e-18 * self.variances[longest]:  # the terms hedge each other
                gradient = self.pulled(np.eye(1, sizes.size, longest)[0] * self.signs)
            before, direction = direction, unit(gradient)
            if direction is None or (before is not None and abs(direction - before).max() < 1e-7):
                break
            b = self.moved(direction)
            t0 = self.crossing(b, strike)
            if self.dynamics.is_stepwise:
                t0 = self._within_reach(t0, b, strike)
            if t0 is None:
                break
            logs = self.log_forwards + b * (t0 - b / 2)
        return direction

    def _within_reach(self, t0: float | None, b: Array, strike: float) -> float | None:
        """The paper's methods follow a crossing no further than `FARTHEST`, and go on there."""
        reach, logs = FARTHEST + b.max(), self.log_forwards - b * b / 2
        if t0 is None:
            t0 = math.copysign(reach, strike - self.fixed - np.exp(logs).sum())
        t0 = min(max(t0, -reach), reach)
        logs = logs + b * t0
        return t0 if b @ np.exp(logs - logs.max()) > 1e-9 else None

    def rising_direction(self) -> Array | None:
        """A direction that moves every asset, by its own volatility, the way that raises the sum.

        Where assets oppose each other it takes out less variance than the active direction, but
        has one root only.
        """
        dynamics = self.dynamics
        forwards = self.total.from_forwards(dynamics.market.growth).weights
        spreads, later = dynamics.spreads(), np.cumsum(np.abs(forwards)[::-1], axis=0)[::-1]
        z = dynamics.moving(np.sign(forwards[-1]) * spreads)
        gains = (later * spreads).sum(axis=1) / np.maximum((z * z).sum(axis=1), 1e-300)
        return unit((z * gains[:, None]).ravel())

    def regions(self, strike: float) -> Array | None:
        """As columns, nearest first, the points z at which one asset brings the sum to the strike.

        A part of the mean may lie near each, where a search from the origin would not find it.
        """
        assets = self.signs.size if self.few is not None else self.dynamics.variances.shape[1]
        if assets == 1:
            return None
        sizes = self.signs * np.exp(self.log_forwards - self.log_forwards.max())
        points = []
        for asset in range(assets):
            direction = unit(self.pulled(sizes * (np.arange(sizes.size) % assets == asset)))
            if direction is not None and (t := self.crossing(self.moved(direction), strike)):
                points.append(t * direction)
        points.sort(key=np.linalg.norm)
        return np.column_stack(points[:_MOST_REGIONS]) if points else None
