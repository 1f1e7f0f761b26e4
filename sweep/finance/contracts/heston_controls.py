"""Controls on lines, log(price / spot) = a + b t, whose means Heston's transform gives.

They take out much of a payoff's noise, and with it much of its time step's error.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweep.base.arrays import Array, Complex
from sweep.base.deadline import check_deadline
from sweep.finance.contracts.average import SumContract
from sweep.finance.contracts.barrier import Barrier
from sweep.finance.contracts.contract import Contract
from sweep.finance.contracts.sums.fourier import Split
from sweep.finance.dynamics.heston import Heston, Variance
from sweep.finance.dynamics.heston_transform import explosion_time, log_share_transforms
from sweep.finance.dynamics.inversion import Tails, tabulate
from sweep.kernels.black import black

_MOST_DATES_TO_SQUARE = 64


class Controls:
    """None at all. A subclass serves one contract, and any that differs from it in the spot."""

    def __call__(self, contract: Contract, a: Array, b: Array) -> Array:
        """Control by point."""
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
    tails: list[Tails]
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
    """Struck at the contract's strike and barriers, or for want of barriers, about the strike."""
    terms, times, variance = contract.terms, dynamics.market.times, dynamics.variance
    dates = sorted(
        {int(np.searchsorted(times, share * times[-1])) for share in (0.2, 0.45, 0.7, 1)}
    )
    spreads = np.sqrt(np.cumsum(dynamics.steady_variances))
    strike = float(terms.spots[0]) if terms.floating else terms.payoff.strike
    levels = [strike * math.exp(side * 0.7 * spreads[-1]) for side in (-1, 1)]
    if isinstance(contract, Barrier):
        levels = [contract.lower, contract.upper]
    strikes = np.unique([level for level in [strike, *levels] if 0 < level < math.inf])
    tails = [tabulate(partial(_one_date, variance, times[i]), spreads[i]) for i in dates]
    linear = explosion_time(variance, 2) > float(times[-1])
    return _Europeans(dates, strikes, dynamics.market.growth[:, 0], tails, linear)


def _one_date(variance: Variance, time: float, u: Array) -> Complex:
    return log_share_transforms(variance, np.array([time]), 1j * u[None])


@dataclass(frozen=True)
class _AtTheLevel(Controls):
    """X^k δ(Y - level) for k = 0, 1 and, given `squares`, 2; X and Y are those of `Split`.

    To leading order a digital's remainder is a multiple of the second, and a call's of the third.
    """

    split: Split
    squares: tuple[Tails, float] | None  # under the square of X's prices; its mean at a spot of 1

    def __call__(self, contract: Contract, a: Array, b: Array) -> Array:
        assert isinstance(contract, SumContract)
        t, slope = self.split.crossing(self.split.level(contract), a, b)
        t, total = t.clip(-38, 38), contract.sum
        gain = total.weights[:, 0] @ np.exp(a + b * t) + total.fixed - contract.payoff.strike
        density = np.exp(-t * t / 2) / (math.sqrt(2 * math.pi) * slope)
        return np.array([density, gain * density, gain**2 * density][: 2 + bool(self.squares)])

    def means(self, contract: Contract) -> Array:
        assert isinstance(contract, SumContract)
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


def at_the_level(contract: SumContract, dynamics: Heston, split: Split) -> Controls:
    """The square costs d transforms, and needs a finite variance."""
    variance, intervals = dynamics.variance, dynamics.market.steps
    squarable = explosion_time(variance, 2) > 1.1 * dynamics.market.times[-1]
    if contract.payoff.digital or intervals.size > _MOST_DATES_TO_SQUARE or not squarable:
        return _AtTheLevel(split, None)
    weights = contract.sum.from_forwards(split.growth).weights[:, 0] / contract.terms.spots[0]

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
