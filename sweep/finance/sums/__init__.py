"""Faster forms, closed forms and controls for a payoff on a `Sum` of prices.

Contracts and dynamics meet here without naming each other: a contract hands over its `Sum` and its
`Payoff`, and the dynamics declare which family they belong to. `lognormals` and `along` serve log
prices that are Gaussian, and `conditional` those that are Gaussian given the variance's path.
"""

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.finance.payoff import Payoff, Sum
from sweep.finance.sums import along, conditional
from sweep.finance.sums.lognormals import Lognormals
from sweep.methods.preintegration import preintegration_of


def integrand(
    total: Sum, payoff: Payoff, dynamics: Dynamics, chain: Chain, direction: Array | None
) -> Integrand | None:
    """The integrand after the chain's preintegration and controls; None if no form here fits."""
    if preintegration_of(chain).adapts:
        dynamics = dynamics.simplest
    if dynamics.gaussian:
        return along.integrand(Lognormals(total, dynamics.gaussian), payoff, chain, direction)
    if dynamics.given_variance and total.is_positive:
        return conditional.integrand(total, payoff, dynamics.given_variance, chain)
    return None


def forward(total: Sum, dynamics: Dynamics) -> float | None:
    """The mean of the sum if each price's mean is its forward; None if that does not give it."""
    if dynamics.gaussian:
        return Lognormals(total, dynamics.gaussian).forward
    forwards = total.from_forwards(dynamics.market.growth)
    return forwards.fixed + float(forwards.weights.sum()) if forwards.powers is None else None


def price(total: Sum, payoff: Payoff, dynamics: Dynamics) -> float | None:
    """The closed form, if the log prices are Gaussian and there is one."""
    gaussian = dynamics.simplest.gaussian
    return Lognormals(total, gaussian).price(payoff) if gaussian else None
