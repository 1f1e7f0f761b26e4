"""The part of a sum's price that Heston's transform gives exactly, and what is left of it.

Let X be the gain, a signed sum of exponentials of the log prices y. Replace the log of its
positive part, and of its negative part, by the weighted mean of their exponents, and let Y be the
difference. For a plain average, Y is the log of the geometric average. Then, for any level,

    X⁺ = X 1{Y > level} + X (1{X > 0} - 1{Y > level}).

The first mean is one Fourier inversion (Fusai and Kyriakou, 2016). The second term is never
negative, is the same for the put, and is 0 if X has only two terms.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from sweep.base.arrays import Array, Complex
from sweep.finance.contracts.average import SumContract
from sweep.finance.dynamics.heston import Heston
from sweep.finance.dynamics.heston_transform import log_share_transforms, log_transform
from sweep.finance.dynamics.inversion import Tails, tabulate
from sweep.kernels.black import TIE
from sweep.kernels.exercise import exercise_gains


@dataclass(frozen=True)
class Split:
    """Y and its distribution, for one contract and any that differs from it in the spot alone.

    The terms of X are its prices, its product of powers if it has one, and its constant.
    """

    growth: Array  # log(forward / spot), date by asset
    powers: Array  # Y = powers · log(price / forward)
    spread: float  # roughly Y's standard deviation
    means: Array  # of each term's exponential
    tails: Tails | None  # of Y, under each term's own measure; None if the sign of X is certain
    shift: float = 0.0  # of the level, from where X would be 0 if the two parts were geometric

    @classmethod
    def of(cls, contract: SumContract, dynamics: Heston) -> Self:
        """With the level that leaves least to simulate."""
        growth, variance = dynamics.market.growth, dynamics.variance
        sizes, product = _sizes(contract, growth), contract.sum.powers
        dates = contract.sum.weights[:, 0] != 0
        shares = sizes / np.where(sizes > 0, *_parts(sizes)).clip(1e-300)
        powers = np.zeros(dates.size)
        powers[dates] = shares[: dates.sum()]
        means, used = np.ones(sizes.size), dates | (product is not None)
        intervals = np.diff(dynamics.market.times[used], prepend=0.0)
        if product is not None:
            powers += shares[-2] * product[:, 0]
            means[-2] = math.exp(log_transform(variance, intervals, product + 0j)[0].real)
        spread = math.sqrt(np.cumsum(powers[::-1]) ** 2 @ dynamics.steady_variances[::-1])

        def logs(u: Array) -> Complex:
            waves = 1j * np.outer(powers[used], u)
            *own, plain = log_share_transforms(variance, intervals, waves)
            rows = [row for row, is_term in zip(own, dates[used], strict=True) if is_term]
            if product is not None:
                rows.append(log_transform(variance, intervals, product + waves) - np.log(means[-2]))
            return np.array([*rows, plain])

        tails = tabulate(logs, spread) if np.abs(powers).max() > TIE else None
        shift = 0.0
        if tails and np.count_nonzero(sizes) > 2 and math.isfinite(level := _balance(sizes)):
            reach = 2 * spread * (1 + spread)
            shift = minimize_scalar(
                lambda by: -(sizes * means) @ tails.above(level + by),
                bounds=(-reach, reach),
                options={"xatol": 1e-5 * spread},
            ).x
        return cls(growth, powers, spread, means, tails, shift)

    def is_whole(self, contract: SumContract) -> bool:
        """Whether nothing is left to simulate."""
        sizes = self.sizes(contract)
        return int(np.count_nonzero(sizes)) <= 2 or math.isinf(_balance(sizes))

    def sizes(self, contract: SumContract) -> Array:
        return _sizes(contract, self.growth)

    def level(self, contract: SumContract) -> float:
        return _balance(self.sizes(contract)) + self.shift

    def crossing(self, level: float, a: Array, b: Array) -> tuple[Array, Array]:
        """The t at which Y meets the level on each line, and its slope there."""
        slope = np.maximum(self.powers @ b, 1e-100)
        return (level + self.powers @ self.growth[:, 0] - self.powers @ a) / slope, slope

    def price(self, contract: SumContract) -> tuple[float, float]:
        """The price if exercise went by Y, and a bound on its error."""
        payoff, sizes = contract.payoff, self.sizes(contract)
        level = self.level(contract)
        above, error = np.full(sizes.size, float(level <= TIE)), 1e-15
        if self.tails and math.isfinite(level):
            above, error = self.tails.above(level), self.tails.error(level)
        chances = above if payoff.sign > 0 else 1 - above
        if payoff.digital:
            return payoff.discount * chances[-1], payoff.discount * error
        values = payoff.discount * sizes * self.means
        return payoff.sign * math.fsum(values * chances), error * float(np.abs(values).sum())

    def remainder(self, contract: SumContract, a: Array, b: Array) -> Array:
        """The rest of the price on each line, where log(price / spot) is a + b t."""
        total, payoff = contract.sum, contract.payoff
        if math.isinf(level := self.level(contract)):
            return np.zeros(a.shape[1])
        start, _ = self.crossing(level, a, b)
        weights, strike = (
            np.ascontiguousarray(total.weights[:, 0]),
            float(payoff.strike - total.fixed),
        )
        gains = exercise_gains(a, b, weights, strike, start, payoff.digital)
        return payoff.discount * (payoff.sign if payoff.digital else 1.0) * gains


def _sizes(contract: SumContract, growth: Array) -> Array:
    """The coefficient of each term of X, in the logs of price over forward."""
    total = contract.sum.from_forwards(growth)
    sizes, _ = total.terms(np.zeros((growth.size, 1)))
    return np.append(sizes, total.fixed - contract.payoff.strike)


def _parts(sizes: Array) -> tuple[float, float]:
    return float(sizes[sizes > 0].sum()), float(-sizes[sizes < 0].sum())


def _balance(sizes: Array) -> float:
    """The log of the negative part over the positive; infinite if there is only one of them."""
    positive, negative = _parts(sizes)
    if not negative:
        return -math.inf
    return math.log(negative / positive) if positive else math.inf
