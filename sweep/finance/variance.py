"""Whether a payoff's variance is beyond what a sample can show."""

import math

from sweep.finance.contracts.average import Geometric
from sweep.finance.contracts.barrier import Barrier
from sweep.finance.contracts.contract import Contract
from sweep.finance.contracts.lookback import Smallest
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.finance.dynamics.heston import Heston
from sweep.finance.dynamics.heston_transform import explosion_time

# Of a log price. Intervals on lookbacks and floating strikes held up to 60, and failed at 120.
_MOST_VARIANCE = 50.0


def heavy_tails(contract: Contract, dynamics: Dynamics) -> str | None:
    """Why no sample of this payoff gives an interval that can be trusted, and what would."""
    if _is_bounded(contract):
        return None
    terms, times = contract.terms, dynamics.market.times
    plain = contract.plain if isinstance(contract, Barrier) else contract
    if isinstance(dynamics, Heston) and not dynamics.is_gaussian:
        horizon = times[-1]
        if not terms.floating:  # a geometric average's square has powers under 1 in the second half
            horizon = {Smallest: times[0], Geometric: _middle(contract, dynamics)}.get(
                type(plain), horizon
            )
        if (time := explosion_time(dynamics.variance, 2)) > horizon:
            return None
        cause = f"under these parameters the price has no finite variance beyond {time:.3g} years"
    elif (variance := (dynamics.spreads() ** 2).sum(axis=0).max()) > _MOST_VARIANCE:
        cause = f"a log price has a variance of {variance:.3g}, so rare paths hold its mean"
    else:
        return None
    return (
        f"{cause}, and the payoff grows with it; no sample gives an interval that can be trusted. "
        "Check the parameters, or cap the payoff with an `upper` barrier"
    )


def _is_bounded(contract: Contract) -> bool:
    terms = contract.terms
    if terms.payoff.digital:
        return True
    if (terms.weights < 0).any():
        return False
    capped = isinstance(contract, Barrier) and contract.upper < math.inf and not contract.knocks_in
    return capped or (terms.payoff.sign < 0 and not terms.floating)


def _middle(contract: Contract, dynamics: Dynamics) -> float:
    """The date by which half of an average's weight is fixed."""
    later = contract.terms.counts[::-1].cumsum()[::-1] * contract.terms.share
    return float(dynamics.market.times[later > 0.5].max(initial=0.0))
