"""The paper's Asian option on lognormal assets, with full matrices on the paper's own drivers.

The paper's methods and version 1 of `best` run on this, so no bit of it may change.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand, brownian_paths, known
from sweep.finance.contracts.average import SumContract
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums.dense_active import LognormalSum, along_active_direction
from sweep.finance.contracts.sums.gaussian import SplitSum
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.finance.dynamics.heston import Heston
from sweep.finance.dynamics.lognormal import Lognormal
from sweep.kernels.paths import random_walk


@dataclass(frozen=True)
class _Walk:
    loadings: Array
    steps: Array
    offset: Array

    def __call__(self, z: Array, out: Array) -> None:
        random_walk(self.loadings, self.steps, self.offset, z, out)


def exact(contract: SumContract, dynamics: Dynamics) -> float | None:
    """The closed form, for a contract that `contract.exact` has shown to have one."""
    if isinstance(dynamics, Lognormal):
        return _terms(contract, dynamics)[0].price(contract.payoff)
    assert isinstance(dynamics, Heston)
    if dynamics.is_gaussian:
        return _steady_terms(contract, dynamics).price(contract.payoff)
    total = contract.sum.from_forwards(dynamics.market.growth)
    return contract.payoff.price(total.weights.sum() or 1.0, total.fixed)


def integrand(contract: SumContract, dynamics: Dynamics, chain: Chain) -> Integrand | None:
    """The integrand after the chain's preintegration; None unless the prices are lognormal."""
    payoff = contract.payoff
    if isinstance(dynamics, Heston) and dynamics.is_gaussian and chain.preintegration == "active":
        terms = _steady_terms(contract, dynamics)
        return _active(terms, payoff, 1, chain)
    if not isinstance(dynamics, Lognormal):
        return None
    (terms, paths), drivers = _terms(contract, dynamics), len(dynamics.factor)
    if chain.preintegration == "active":
        return _active(terms, payoff, drivers, chain)
    first = terms.loadings[:, 0]
    raw = Integrand(
        terms.loadings,
        terms.centres,
        SplitSum(payoff, first > 0, terms.fixed, 0.0),
        paths,
        drivers,
        strike_free=True,
        jumps=payoff.digital,
    )
    if chain.preintegration == "none":
        walk = _Walk(_loadings(dynamics), np.sqrt(dynamics.market.steps), terms.centres)
        return replace(raw, shortcut=walk) if contract.sum.powers is None else raw
    # The first normal scales all of asset 1's terms by one factor, and no other term.
    spread = float(first.max())
    return replace(
        raw,
        matrix=terms.loadings[:, 1:],
        offset=terms.centres + first**2 / 2,
        form=SplitSum(payoff, first > 0, terms.fixed, spread),
        paths=paths[:, 1:],
        jumps=raw.jumps and spread == 0,
        smooth=spread > 0,
    )


def _active(terms: LognormalSum, payoff: Payoff, drivers: int, chain: Chain) -> Integrand:
    if (price := terms.price(payoff)) is not None:
        return known(price)
    return along_active_direction(terms, payoff, drivers, chain.controls)


def _loadings(dynamics: Lognormal) -> Array:
    return np.array(dynamics.sigma)[:, None] * dynamics.factor


def _terms(contract: SumContract, dynamics: Lognormal) -> tuple[LognormalSum, Array]:
    """The average, and the matrix from the normals to the log prices."""
    market, share, weights = dynamics.market, contract.terms.share, contract.terms.weights
    paths = brownian_paths(market.steps, _loadings(dynamics))
    drift = np.array(market.r) - np.array(market.q) - np.array(dynamics.sigma) ** 2 / 2
    logs = np.log(market.spots) + np.outer(market.times, drift)
    spot_share = share * contract.terms.spot_count
    if contract.sum.powers is not None:
        powers = np.tile(share * weights, market.times.size)
        centre = powers @ logs.ravel() + spot_share * weights @ np.log(market.spots)
        return LognormalSum(np.array([centre]), (powers @ paths)[None], 0.0), paths
    logs += np.log(share * weights)
    return LognormalSum(logs.ravel(), paths, float(spot_share * weights @ market.spots)), paths


def _steady_terms(contract: SumContract, dynamics: Heston) -> LognormalSum:
    total, variances = contract.sum.from_forwards(dynamics.market.growth), dynamics.steady_variances
    paths, logs = brownian_paths(variances, np.ones((1, 1))), -np.cumsum(variances) / 2
    if total.powers is None:
        return LognormalSum(np.log(total.weights[:, 0]) + logs, paths, total.fixed)
    centre = math.log(total.scale) + total.powers[:, 0] @ logs
    return LognormalSum(np.array([centre]), (total.powers[:, 0] @ paths)[None], 0.0)
