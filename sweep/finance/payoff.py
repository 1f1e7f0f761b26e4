"""What contracts and dynamics both speak of: payoffs, sums of prices, and stretches of lines."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.integrand import Form
from sweep.kernels.black import TIE, black


@dataclass(frozen=True)
class Payoff:
    """A call or a put on one number, or the digital that pays 1 where it would be exercised."""

    strike: float
    sign: float  # 1 for a call, -1 for a put
    digital: bool
    discount: float

    def on(self, level: Array, strike: Array | float) -> Array:
        """The discounted payoff. A digital call pays at a tie, and a digital put does not."""
        gain = level - strike
        if not self.digital:
            return self.discount * np.maximum(self.sign * gain, 0.0)
        pays = (gain >= -TIE * np.abs(strike)) == (self.sign > 0)
        return np.where(np.isnan(gain), np.nan, self.discount * pays)

    def mean(self, state: Array) -> Array:
        """Black's formula: the discounted mean payoff on X exp(sZ - s²/2) + Y, for a normal Z.

        `state` has the three rows X, Y and s, and a column for each point.
        """
        return black(state, self.strike, self.sign, self.digital, self.discount)

    def price(self, forward: float, fixed: float = 0.0, spread: float = 0.0) -> float:
        """`mean` for one X, Y and s."""
        return float(self.mean(np.array([[forward], [fixed], [spread]], dtype=float))[0])

    def boundary(self, level: Array) -> Array:
        """A smooth function of a positive level, which is positive where the payoff is."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sign * np.log(level / self.strike)

    def if_exercised(self, forward: float) -> float:
        """The price if exercise were certain, given the level's mean."""
        return self.discount * (1.0 if self.digital else self.sign * (forward - self.strike))

    def opposite(self) -> Self:
        """The other side of put-call parity: this payoff is `if_exercised` plus that one."""
        discount = -self.discount if self.digital else self.discount
        return replace(self, sign=-self.sign, discount=discount)


@dataclass(frozen=True)
class BlackForm(Form):
    """A form whose `state` gives the rows X, Y and s of `Payoff.mean`."""

    payoff: Payoff

    def value(self, state: Array) -> Array:
        return self.payoff.mean(state)

    def boundary(self, x: Array) -> Array:
        state = self.state(x)
        return self.payoff.boundary(state[0] + state[1])


@dataclass(frozen=True)
class Sum:
    """The level fixed + Σ weights exp(y) + scale exp(Σ powers y), of the log prices y.

    `weights` and `powers` have the shape (dates, assets), and any sign. The last term, which is
    there if `powers` is, stands for a geometric average.
    """

    fixed: float
    weights: Array
    scale: float = 0.0
    powers: Array | None = None

    def of(self, y: Array) -> Array:
        """Its value at each point, for y of shape (dates, assets, points)."""
        sizes, logs = self.terms(y)
        return self.fixed + sizes @ np.exp(logs)

    def terms(self, y: Array) -> tuple[Array, Array]:
        """The coefficients that are not 0, (terms,), and their exponents, (terms, points)."""
        logs, sizes = y.reshape(self.weights.size, -1), self.weights.ravel()
        product = None if self.powers is None else self.powers.ravel() @ logs
        if not sizes.all():
            sizes, logs = sizes[sizes != 0], logs[sizes != 0]
        if product is None:
            return sizes, logs
        return np.append(sizes, self.scale), np.vstack([logs, product])

    def from_forwards(self, growth: Array) -> "Sum":
        """The same level as a sum of y - growth, which is log(price / forward)."""
        weights = self.weights * np.exp(growth)
        if self.powers is None:
            return Sum(self.fixed, weights)
        scale = self.scale * math.exp(self.powers.ravel() @ growth.ravel())
        return Sum(self.fixed, weights, scale, self.powers)

    @property
    def is_positive(self) -> bool:
        """Whether it is a plain average: prices with no negative weight, or the product alone."""
        if self.powers is None:
            return bool((self.weights >= 0).all() and self.weights.any())
        return self.scale > 0 and not self.weights.any()


class Stretches(NamedTuple):
    """Intervals (low, high) of t, each on the line of the point whose number is its `owner`."""

    owner: Integers
    low: Array
    high: Array

    @classmethod
    def whole(cls, points: int) -> Self:
        """The whole line, for each of so many points."""
        return cls(np.arange(points), np.full(points, -math.inf), np.full(points, math.inf))


def by_point(rows: Array) -> Array:
    """An array whose last axis is the points, with a row for each instead, for `kernels.lines`."""
    return np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]).T)
