"""A Heston option in continuous time: what is exact, and Andersen's steps for the rest."""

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
from sweep.finance.greeks import Priced
from sweep.finance.option import Option
from sweep.finance.payoff import Stretches

_DIFFERENCES = {None: {0: 1.0}, "delta": {-1: -0.5, 1: 0.5}, "gamma": {-1: 1.0, 0: -2.0, 1: 1.0}}
_BUMP = 0.1  # the largest, as a share of the scale on which a price varies with the spot
# The least share of the price's noise that is its own, at the coarsest level. A remainder is small
# enough to bear the error of a share that smooths it well; other payoffs need only have a line.
_OWN_FOR_A_REMAINDER, _OWN = 0.16, 1e-14


def limit_of(option: Option, dynamics: Heston) -> Limit:
    """The option's price or Greek, where the variance is random and the payoff not certain."""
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
    """The steps before each date at the coarsest level, and how many levels to compare.

    Two are enough where the dates alone make the steps short: the error then keeps its sign.
    """
    (_, _, kappa, xi, rho), market = dynamics.variance, dynamics.market
    T = market.times[-1]
    rate = max(4 / T, kappa, xi**2 * T / (8 * dynamics.steady_variances.sum()))
    rate = max(min(rate, 256 / T), 4 * rho * xi)  # the last keeps the correction small
    counts = np.maximum(np.ceil(rate * market.steps - 1e-9), 1).astype(np.int64)
    return counts, 2 if 16 * rate * market.steps.max() <= 1 else 3


@dataclass(frozen=True)
class _Levels:
    """Each level halves the steps of time; with them a Greek's bump, and any noise that is lent to
    a price whose ρ is near ±1. So the change from one level to the next measures every error."""

    option: Option
    dynamics: Heston
    counts: Integers
    aim: Aim | None
    split: Split | None  # if only its remainder is simulated
    scale: float

    def __call__(self, level: int, controlled: bool) -> Level:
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
        # The price's own noise matters no less for the variance's steps being many.
        noise = replace(lines.noise, later_size=math.sqrt(self.counts.mean() * 2**level))
        return Level(noise, values, means @ weights, errors @ np.abs(weights))

    def _on_lines(self, contract: Contract, a: Array, b: Array) -> Array:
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
    """The change of the spot that moves a log price of this spread across its range."""
    terms = option.terms
    future = terms.counts.sum() / (terms.counts.sum() + terms.spot_count)
    return float(terms.spots[0] * min(future * spread or 0.25, 0.25))


def _stencil(option: Option, bump: float) -> list[tuple[float, Priced]]:
    """Options whose prices, so weighted, are this one's output but for O(bump²)."""
    output, contract, spot = option.parameters.get("output"), option.contract, option.terms.spots[0]
    if option.greek and contract and any(abs(kink - spot) <= bump for kink in contract.kinks()):
        return list(zip(option.greek.weights, option.greek.options, strict=True))
    order = list(_DIFFERENCES).index(output)
    nodes = _DIFFERENCES[output].items()
    return [(weight / bump**order, option.bumped("S0", node * bump)) for node, weight in nodes]


def _exact_part(option: Option, split: Split, scale: float) -> tuple[float, float]:
    """Its value and error. A Greek is extrapolated from the bumps at which it is steadiest."""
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
