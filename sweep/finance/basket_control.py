"""A control for barriers and lookbacks on a basket: the same trade on its geometric counterpart.

The product of the prices, with their shares of the basket as powers, is one lognormal asset. Scaled
to the basket's forwards, it crosses a level on nearly the same paths, and the recursion gives the
price of the trade on it. Only the difference between the two payoffs is left to simulate.
"""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Integrand
from sweep.finance.contracts.contract import Contract, Stretches
from sweep.finance.dynamics.dynamics import Aim, Dynamics
from sweep.finance.recursion.trade import solve
from sweep.finance.solutions import in_numbers

# The bound on the control's price, relative to it, may be at most this. No interval shows that
# error, so it must be far below any that sampling reaches.
_MOST_ERROR = 1e-10


@dataclass(frozen=True)
class Controlled(Contract):
    """Pays what `contract` does less what `control` does, whose price is added back."""

    contract: Contract
    control: Contract
    shares: Array  # (assets,)
    shifts: Array  # (dates, 1, 1): what gives the geometric basket the forwards of the real one
    price: float

    def level(self, logs: Array) -> Array:
        return self.contract.level(logs)

    def aim(self, dynamics: Dynamics) -> Aim | None:
        return self.contract.aim(dynamics)

    def boundary(self, logs: Array) -> Array:
        return self.contract.boundary(logs)

    def pays(self, logs: Array) -> Array:
        return self.contract.pays(logs) - self.control.pays(self._mixed(logs) + self.shifts)

    def mean_along(self, a: Array, b: Array, stretches: Stretches) -> Array:
        control = self.control.mean_along(self._mixed(a) + self.shifts, self._mixed(b), stretches)
        return self.contract.mean_along(a, b, stretches) - control

    def integrand(
        self, dynamics: Dynamics, chain: Chain, direction: Array | None = None
    ) -> Integrand:
        rest = super().integrand(dynamics, chain, direction)
        applied = (rest.applied or Applied())._replace(controls=True)
        return replace(rest, constant=self.price, applied=applied)

    def _mixed(self, logs: Array) -> Array:
        return np.asarray(self.shares @ logs)[:, None]


def controlled(contract: Contract, dynamics: Dynamics) -> Controlled | None:
    """None unless it is a basket with positive weights, and the recursion prices the control."""
    terms, gaussian = contract.terms, dynamics.gaussian
    if gaussian is None or terms.weights.size == 1 or (terms.weights < 0).any():
        return None
    total = terms.holdings.sum()
    shares = terms.holdings / total
    control = contract.on(replace(terms, spots=np.array([total]), weights=np.ones(1)))
    growth = np.log(np.exp(dynamics.market.growth) @ shares)
    variances = gaussian.covariances @ shares @ shares
    trade = in_numbers(control, dynamics.market.times, growth, variances)
    found = solve(trade) if trade else None
    if found is None or found.errors[0] > _MOST_ERROR * found.values[0]:
        return None
    shifts = growth - variances / 2 - gaussian.centres @ shares
    return Controlled(terms, contract, control, shares, shifts[:, None, None], found.values[0])
