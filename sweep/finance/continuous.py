"""A Heston option in continuous time, as an exact part plus a limit of ever finer simulations.

If the contract is on a sum of prices, `finance.fourier` splits its price into a part that one
Fourier inversion gives and a small *remainder*. Only the remainder is simulated, and some contracts
have none. Any other contract is simulated whole. The paths take Andersen's quadratic-exponential
(QE) steps, whose error vanishes as they shrink. This module describes those simulations as a
`Limit`, and whoever integrates it decides how fine they must be.

A delta or a gamma is a difference of prices at bumped spots, all on the same paths.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.core.limit import Level, Limit
from sweep.finance.contracts.contract import Contract
from sweep.finance.dynamics.dynamics import Aim
from sweep.finance.dynamics.heston import Heston
from sweep.finance.fourier import Controls, Split, at_the_level, europeans, has_no_remainder
from sweep.finance.option import Option
from sweep.finance.payoff import Stretches
from sweep.finance.priced import Priced

# For the price (None) and each Greek, in the order of the derivative: the weight of the price at
# each spot, which is given as a number of bumps from S0.
_DIFFERENCES = {None: {0: 1.0}, "delta": {-1: -0.5, 1: 0.5}, "gamma": {-1: 1.0, 0: -2.0, 1: 1.0}}
_BUMP = 0.1  # the largest bump of the spot, as a share of `_spot_scale`
# Preintegration runs along the part of the price's noise that the variance does not share, which
# is 1 - ρ² of it. Where ρ is near ±1, it is moved until that share is at least this much. A
# remainder is small, so it can bear the error of a share that is large enough to smooth it well,
# and that falls fourfold at each level. For any other payoff the share need only be above 0.
_OWN_FOR_A_REMAINDER, _OWN = 0.16, 1e-14


def limit_of(option: Option, dynamics: Heston) -> Limit:
    """The option's price or Greek, as its exact part and the levels that simulate the rest.

    The caller has dealt with a variance that is not random, and with a payoff that is certain.
    """
    contract, (counts, compared) = option.contract, _first_grid(dynamics)
    assert contract
    doubt = contract.heavy_tails(dynamics)
    if contract.sum is None:
        scale = _spot_scale(option, float(dynamics.spreads()[0, 0]))
        aim = contract.aim(dynamics)
        level = _Levels(option, dynamics, counts, aim, None, scale)
        return Limit("qe", level=level, compared=compared, doubt=doubt)
    split = Split.of(contract, dynamics)
    scale = _spot_scale(option, split.spread)
    exact = Limit("fourier", *_exact_part(option, split, scale))
    if has_no_remainder(contract, split.growth):
        return exact
    level = _Levels(option, dynamics, counts, Aim(split.powers[:, None]), split, scale)
    doubt = doubt if option.terms.floating else None
    return replace(exact, name="fourier+qe", level=level, compared=compared, doubt=doubt)


def _first_grid(dynamics: Heston) -> tuple[Integers, int]:
    """The coarsest level's number of steps up to each date, and how many levels to compare.

    `rate` is the steps in a year. It gives the option's life at least four, and is raised to follow
    a variance that reverts quickly or is very noisy, up to 256 in all. It takes three levels to
    judge the error of the finest, since that error may change sign as the steps shrink. Two are
    enough if the dates alone make the steps 16 times shorter than `rate` asks.
    """
    (_, _, kappa, xi, rho), market = dynamics.variance, dynamics.market
    T = market.times[-1]
    rate = max(4 / T, kappa, xi**2 * T / (8 * dynamics.steady_variances.sum()))
    # Andersen's martingale correction needs ρ ξ times the step to be small, whatever that costs.
    rate = max(min(rate, 256 / T), 4 * rho * xi)
    counts = np.maximum(np.ceil(rate * market.steps - 1e-9), 1).astype(np.int64)
    return counts, 2 if 16 * rate * market.steps.max() <= 1 else 3


@dataclass(frozen=True)
class _Levels:
    """Makes the simulation at each level of fineness.

    There are three sources of bias: the steps of time, a Greek's bump, and the change to a ρ that
    is near ±1. All shrink from one level to the next, so the difference between two levels measures
    them together.

    Attributes
    ----------
    counts : the steps up to each date at level 0
    aim : the direction of the lines along which to preintegrate, if the contract has one
    split : the contract's split, if only its remainder is to be simulated
    scale : the option's `_spot_scale`
    """

    option: Option
    dynamics: Heston
    counts: Integers
    aim: Aim | None
    split: Split | None
    scale: float

    def __call__(self, level: int, controlled: bool) -> Level:
        """The integrand with 2^level times the first steps, and with controls if `controlled`."""
        variance = self.dynamics.variance
        largest = math.sqrt(1 - (_OWN_FOR_A_REMAINDER / 4**level if self.split else _OWN))
        variance = variance._replace(rho=min(max(variance.rho, -largest), largest))
        stepped = replace(self.dynamics, variance=variance, substeps=self.counts << level)
        lines, controls = stepped.lines(self.aim), self._controls if controlled else Controls()
        stencil = _stencil(self.option, _BUMP * self.scale / 2**level)
        parts = [(weight, option.contract) for weight, option in stencil if option.contract]

        def values(z: Array) -> Array:
            a, b = lines.trace(z)
            rows = (w * np.vstack([self._on_lines(c, a, b), controls(c, a, b)]) for w, c in parts)
            return np.asarray(sum(rows))

        weights = np.array([weight for weight, _ in parts])
        means, errors = np.stack([controls.means(contract) for _, contract in parts], axis=2)
        # The price's own normals are one to a date, while the variance has one to a step. They are
        # ranked as so much larger, or they would fall ever further back among the coordinates.
        noise = replace(lines.noise, later_size=math.sqrt(self.counts.mean() * 2**level))
        return Level(noise, values, means @ weights, errors @ np.abs(weights))

    def _on_lines(self, contract: Contract, a: Array, b: Array) -> Array:
        """What is simulated, for log prices a + b t. Both have the shape (dates, points)."""
        if self.split:
            return self.split.remainder(contract, a, b)
        if self.aim is None:
            return contract.pays(a[:, None])
        return contract.mean_along(a[:, None], b[:, None], Stretches.whole(a.shape[1]))

    @cached_property
    def _controls(self) -> Controls:
        contract = self.option.contract
        assert contract
        if self.split:
            return at_the_level(contract, self.dynamics, self.split)
        return europeans(contract, self.dynamics)


def _spot_scale(option: Option, spread: float) -> float:
    """How far the spot must move to change the price's slope much.

    `spread` is the standard deviation of the log price that decides the payoff. The scale is that
    share of the spot, less if the spot is itself a fixing, and at most a quarter.
    """
    terms = option.terms
    future = terms.counts.sum() / (terms.counts.sum() + terms.spot_count)
    return float(terms.spots[0] * min(future * spread or 0.25, 0.25))


def _stencil(option: Option, bump: float) -> list[tuple[float, Priced]]:
    """Weights and bumped options, whose weighted prices add up to this option's price or Greek.

    It is a central difference, with an error of order bump². If that would cross a kink in the
    spot, the formula that `finance.greeks` has chosen is taken instead.
    """
    output, contract, spot = option.parameters.get("output"), option.contract, option.terms.spots[0]
    if option.greek and contract and any(abs(kink - spot) <= bump for kink in contract.kinks()):
        return list(zip(option.greek.weights, option.greek.options, strict=True))
    order = list(_DIFFERENCES).index(output)
    nodes = _DIFFERENCES[output].items()
    return [(weight / bump**order, option.bumped("S0", node * bump)) for node, weight in nodes]


def _exact_part(option: Option, split: Split, scale: float) -> tuple[float, float]:
    """The part of the price or Greek that the transform gives, and a bound on its error.

    A Greek is differenced at twelve bumps, each half the last, and Richardson's extrapolation
    removes the error of order bump². Large bumps leave a bias, and small ones magnify the error of
    the inversion. The value that is taken is the one for which the two together are least.
    """
    assert option.contract
    price, error = split.price(option.contract)
    if not option.greek:
        return price, error
    values, noises = np.zeros((2, 12))
    for k in range(values.size):
        for weight, bumped in _stencil(option, _BUMP * scale / 2**k):
            assert bumped.contract
            price, error = split.price(bumped.contract)
            values[k] += weight * price
            noises[k] += abs(weight) * error
    extrapolated = values[1:] + np.diff(values) / 3
    changes = np.abs(np.diff(extrapolated))
    errors = changes[1:] + changes[:-1] + 2 * noises[3:]
    return float(extrapolated[2:][errors.argmin()]), float(errors.min())
