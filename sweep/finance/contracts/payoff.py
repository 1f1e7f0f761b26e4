"""Calls, puts and digitals on one number."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Form
from sweep.kernels.black import TIE, black


@dataclass(frozen=True)
class Payoff:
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
        """The discounted mean payoff on X exp(sZ - s²/2) + Y, given rows X, Y and s."""
        return black(state, self.strike, self.sign, self.digital, self.discount)

    def price(self, forward: float, fixed: float = 0.0, spread: float = 0.0) -> float:
        return float(self.mean(np.array([[forward], [fixed], [spread]], dtype=float))[0])

    def boundary(self, average: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sign * np.log(average / self.strike)

    def opposite(self) -> Self:
        """What is left of this payoff once `if_exercised` is taken out, by put-call parity."""
        discount = -self.discount if self.digital else self.discount
        return replace(self, sign=-self.sign, discount=discount)

    def if_exercised(self, forward: float) -> float:
        """The price if exercise were certain."""
        return self.discount * (1.0 if self.digital else self.sign * (forward - self.strike))


@dataclass(frozen=True)
class BlackForm(Form):
    """A form whose state is the rows X, Y and s of `Payoff.mean`."""

    payoff: Payoff

    def value(self, state: Array) -> Array:
        return self.payoff.mean(state)

    def boundary(self, x: Array) -> Array:
        state = self.state(x)
        return self.payoff.boundary(state[0] + state[1])
