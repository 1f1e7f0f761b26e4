"""The part of a sum's price that Heston's transform gives exactly, and what is left of it.

Let X be the gain, a signed sum of exponentials of the log prices y. Replace the log of its
positive part, and of its negative part, by the weighted mean of their exponents, and let Y be the
difference. For a plain average, Y is the log of the geometric average. Then, for any level,

    X⁺ = X 1{Y > level} + X (1{X > 0} - 1{Y > level}).

The first mean is one Fourier inversion (Fusai and Kyriakou, 2016). The second term is never
negative, is the same for the put, and is 0 if X has only two terms.

The controls further down have means that the transform gives too. They are functions of lines,
log(price / spot) = a + b t, and take out much of a payoff's noise, and with it much of the error of
its time steps. Throughout, a and b have the shape (dates, points).
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from sweep.base.arrays import Array, Complex
from sweep.base.deadline import check_deadline
from sweep.finance.contracts.contract import Contract
from sweep.finance.dynamics.heston import Heston, Variance, explosion_time
from sweep.finance.dynamics.transforms import (
    Inversion,
    log_share_transforms,
    log_transform,
    tabulate,
)
from sweep.finance.payoff import Sum
from sweep.kernels.black import TIE, black
from sweep.kernels.remainder import exercise_gains

_MOST_DATES_TO_SQUARE = 64  # the mean of a square costs a transform for each date


@dataclass(frozen=True)
class Split:
    """Y and its distribution, for one contract and any that differs from it in the spot alone.

    The terms of X are its prices, its product of powers if it has one, and its constant.
    """

    growth: Array  # log(forward / spot), date by asset
    powers: Array  # Y = powers · log(price / forward)
    spread: float  # roughly Y's standard deviation
    means: Array  # of each term's exponential
    tails: Inversion | None  # of Y, under each term's own measure; None if the sign of X is certain
    shift: float = 0.0  # of the level, from where X would be 0 if the two parts were geometric

    @classmethod
    def of(cls, contract: Contract, dynamics: Heston) -> Self:
        """The split whose level makes the exact part largest, and leaves least to simulate."""
        growth, variance = dynamics.market.growth, dynamics.variance
        sizes, product = _sizes(contract, growth), _sum_of(contract).powers
        dates = _sum_of(contract).weights[:, 0] != 0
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
            """The log of Y's transform under each term's own measure, (terms, frequencies)."""
            waves = 1j * np.outer(powers[used], u)
            *own, plain = log_share_transforms(variance, intervals, waves)
            rows = [row for row, is_term in zip(own, dates[used], strict=True) if is_term]
            if product is not None:
                rows.append(log_transform(variance, intervals, product + waves) - np.log(means[-2]))
            return np.array([*rows, plain])

        tails = tabulate(logs, spread) if np.abs(powers).max() > TIE else None
        shift = 0.0
        if tails and np.count_nonzero(sizes) > 2 and math.isfinite(level := _balance(sizes)):
            from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

            reach = 2 * spread * (1 + spread)
            shift = minimize_scalar(
                lambda by: -(sizes * means) @ tails.above(level + by),
                bounds=(-reach, reach),
                options={"xatol": 1e-5 * spread},
            ).x
        return cls(growth, powers, spread, means, tails, shift)

    def sizes(self, contract: Contract) -> Array:
        """The coefficient of each term of X, with the constant last."""
        return _sizes(contract, self.growth)

    def level(self, contract: Contract) -> float:
        """The value of Y above which the exact part takes the option to be exercised."""
        return _balance(self.sizes(contract)) + self.shift

    def crossing(self, level: float, a: Array, b: Array) -> tuple[Array, Array]:
        """The t at which Y meets the level on each line, and its slope there."""
        slope = np.maximum(self.powers @ b, 1e-100)
        return (level + self.powers @ self.growth[:, 0] - self.powers @ a) / slope, slope

    def price(self, contract: Contract) -> tuple[float, float]:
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

    def remainder(self, contract: Contract, a: Array, b: Array) -> Array:
        """The rest of the price on each line, where log(price / spot) is a + b t."""
        total, payoff = _sum_of(contract), contract.payoff
        if math.isinf(level := self.level(contract)):
            return np.zeros(a.shape[1])
        start, _ = self.crossing(level, a, b)
        weights, strike = (
            np.ascontiguousarray(total.weights[:, 0]),
            float(payoff.strike - total.fixed),
        )
        gains = exercise_gains(a, b, weights, strike, start, payoff.digital)
        return payoff.discount * (payoff.sign if payoff.digital else 1.0) * gains


def _sum_of(contract: Contract) -> Sum:
    assert contract.sum is not None  # only sums are split
    return contract.sum


def has_no_remainder(contract: Contract, growth: Array) -> bool:
    """Whether the contract is on a sum, and `Split.price` is the whole of its price."""
    if contract.sum is None:
        return False
    sizes = _sizes(contract, growth)
    return int(np.count_nonzero(sizes)) <= 2 or math.isinf(_balance(sizes))


def _sizes(contract: Contract, growth: Array) -> Array:
    """The coefficient of each term of X, in the logs of price over forward."""
    total = _sum_of(contract).from_forwards(growth)
    sizes, _ = total.terms(np.zeros((growth.size, 1)))
    return np.append(sizes, total.fixed - contract.payoff.strike)


def _parts(sizes: Array) -> tuple[float, float]:
    """The sum of the positive coefficients, and the size of that of the negative ones."""
    return float(sizes[sizes > 0].sum()), float(-sizes[sizes < 0].sum())


def _balance(sizes: Array) -> float:
    """The log of the negative part over the positive; infinite if there is only one of them."""
    positive, negative = _parts(sizes)
    if not negative:
        return -math.inf
    return math.log(negative / positive) if positive else math.inf


class Controls:
    """No controls. A subclass serves one contract, and any that differs from it in the spot."""

    def __call__(self, contract: Contract, a: Array, b: Array) -> Array:
        """Their values on each line, of shape (controls, points)."""
        return np.zeros((0, a.shape[1]))

    def means(self, contract: Contract) -> Array:
        """Two rows: the controls' means, and bounds on their errors."""
        return np.zeros((2, 0))


@dataclass(frozen=True)
class _Europeans(Controls):
    """Puts and digital puts at a few dates and strikes; and those dates' prices, if `linear`."""

    dates: list[int]
    strikes: Array
    growth: Array
    tails: list[Inversion]
    linear: bool

    def __call__(self, contract: Contract, a: Array, b: Array) -> Array:
        spreads = b[self.dates]
        prices = contract.terms.spots[0] * np.exp(a[self.dates] + spreads**2 / 2)
        state = np.zeros((3, self.strikes.size, *prices.shape))
        state[0], state[2] = prices / self.strikes[:, None, None], spreads
        puts = (black(state.reshape(3, -1), 1.0, -1.0, digital, 1.0) for digital in (False, True))
        return np.vstack([*(put.reshape(-1, a.shape[1]) for put in puts), *[prices] * self.linear])

    def means(self, contract: Contract) -> Array:
        forwards = contract.terms.spots[0] * np.exp(self.growth[self.dates])
        puts, digitals = [], []
        for strike in self.strikes:
            for forward, tails in zip(forwards, self.tails, strict=True):
                level, ratio = math.log(strike / forward), forward / strike
                (own, plain), error = 1 - tails.above(level), tails.error(level)
                puts.append((plain - ratio * own, (1 + ratio) * error))
                digitals.append((plain, error))
        return np.array(
            [*puts, *digitals, *[(forward, 0.0) for forward in forwards] * self.linear]
        ).T


def europeans(contract: Contract, dynamics: Heston) -> Controls:
    """Controls struck at the contract's strike and barriers, on four dates across its life.

    For want of barriers they are struck 0.7 standard deviations either side of the strike, which is
    about at the quartiles. The prices themselves serve only if they have a finite variance.
    """
    terms, times, variance = contract.terms, dynamics.market.times, dynamics.variance
    dates = sorted(
        {int(np.searchsorted(times, share * times[-1])) for share in (0.2, 0.45, 0.7, 1)}
    )
    spreads = np.sqrt(np.cumsum(dynamics.steady_variances))
    strike = float(terms.spots[0]) if terms.floating else terms.payoff.strike
    levels = [strike * math.exp(side * 0.7 * spreads[-1]) for side in (-1, 1)]
    levels = list(contract.barriers or levels)
    strikes = np.unique([level for level in [strike, *levels] if 0 < level < math.inf])
    tails = [tabulate(partial(_one_date, variance, times[i]), spreads[i]) for i in dates]
    linear = explosion_time(variance, 2) > float(times[-1])
    return _Europeans(dates, strikes, dynamics.market.growth[:, 0], tails, linear)


def _one_date(variance: Variance, time: float, u: Array) -> Complex:
    """The log transforms of one date's log price, under its own measure and the plain one."""
    return log_share_transforms(variance, np.array([time]), 1j * u[None])


@dataclass(frozen=True)
class _AtTheLevel(Controls):
    """X^k δ(Y - level) for k = 0, 1 and, given `squares`, 2; X and Y are those of `Split`.

    To leading order a digital's remainder is a multiple of the second, and a call's of the third.
    """

    split: Split
    squares: (
        tuple[Inversion, float] | None
    )  # under the square of X's prices; its mean at a spot of 1

    def __call__(self, contract: Contract, a: Array, b: Array) -> Array:
        t, slope = self.split.crossing(self.split.level(contract), a, b)
        t, total = t.clip(-38, 38), _sum_of(contract)
        gain = total.weights[:, 0] @ np.exp(a + b * t) + total.fixed - contract.payoff.strike
        density = np.exp(-t * t / 2) / (math.sqrt(2 * math.pi) * slope)
        return np.array([density, gain * density, gain**2 * density][: 2 + bool(self.squares)])

    def means(self, contract: Contract) -> Array:
        split, tails, level = self.split, self.split.tails, self.split.level(contract)
        if tails is None or math.isinf(level):
            return np.zeros((2, 2 + bool(self.squares)))
        sizes = split.sizes(contract)
        densities, error = tails.density(level), tails.error(level, True)
        size, constant, first = np.abs(sizes).sum(), sizes[-1], sizes @ densities
        rows = [(densities[-1], error), (first, size * error)]
        if self.squares:
            tails, mean = self.squares[0], self.squares[1] * contract.terms.spots[0] ** 2
            second = mean * tails.density(level)[0] + constant * (
                2 * first - constant * densities[-1]
            )
            rows.append((second, mean * tails.error(level, True) + 2 * size**2 * error))
        return np.array(rows).T


def at_the_level(contract: Contract, dynamics: Heston, split: Split) -> Controls:
    """Controls for the split's remainder.

    The square costs a transform for each date, and needs a finite variance. Its horizon has a tenth
    to spare, as the transform is ill-conditioned near the explosion.
    """
    variance, intervals = dynamics.variance, dynamics.market.steps
    squarable = explosion_time(variance, 2) > 1.1 * dynamics.market.times[-1]
    if contract.payoff.digital or intervals.size > _MOST_DATES_TO_SQUARE or not squarable:
        return _AtTheLevel(split, None)
    weights = _sum_of(contract).from_forwards(split.growth).weights[:, 0] / contract.terms.spots[0]

    def logs(u: Array) -> Complex:
        waves = 1j * np.outer(split.powers, u)
        plain, total = (
            log_share_transforms(variance, intervals, waves)[-1],
            np.zeros(u.size, complex),
        )
        for weight, date in zip(weights, np.eye(weights.size), strict=True):
            check_deadline()
            pairs = log_share_transforms(variance, intervals, waves + date[:, None])[:-1]
            total += weight * (weights @ np.exp(pairs - plain))
        return np.array([np.log(total) + plain, plain])

    mean = float(logs(np.zeros(1))[0, 0].real)
    tails = tabulate(lambda u: logs(u) - [[mean], [0.0]], split.spread)
    return _AtTheLevel(split, (tails, math.exp(mean)))
