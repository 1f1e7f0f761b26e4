"""A positive average of prices that are lognormal given the variance's path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Form
from sweep.core.paths import PathIntegrand
from sweep.finance.contracts.payoff import BlackForm, Payoff
from sweep.finance.contracts.sums.signed import Sum
from sweep.finance.dynamics.heston import Heston
from sweep.kernels.conditional import active_slopes, bound_at, boundary_guess, terms_at
from sweep.kernels.paths import weighted_exp_sum
from sweep.kernels.remainder import remainders
from sweep.methods.preintegration import preintegration_of


@dataclass(frozen=True)
class _Level:
    """fixed + Σ weights exp(y), or scale exp(Σ weights y), where y is log(S / forward)."""

    dynamics: Heston
    weights: Array
    fixed: float
    scale: float | None


@dataclass(frozen=True)
class _Average(BlackForm):
    """From both noises. With a `spread`, the price's first own step is integrated out."""

    level: _Level
    spread: float = 0.0

    def state(self, x: Array) -> Array:
        level = self.level
        logs, _ = level.dynamics.paths(x, stride=2)
        state = np.empty((3, x.shape[1]))
        if level.scale is None:
            spread = self.spread
            state[0] = weighted_exp_sum(logs, level.weights * math.exp(spread**2 / 2))
        else:
            spread = self.spread * level.weights.sum()
            state[0] = level.scale * np.exp(level.weights @ logs + spread**2 / 2)
        state[1], state[2] = level.fixed, spread
        return state


@dataclass(frozen=True)
class _OneLognormal(BlackForm):
    """Given the variance's path a geometric average is lognormal, and so is a single fixing."""

    level: _Level

    def state(self, x: Array) -> Array:
        level = self.level
        logs, variances = level.dynamics.paths(x, stride=1)
        scale, powers = level.scale, level.weights
        if scale is None:
            scale, powers = level.weights.sum(), np.sign(level.weights)
        later = np.cumsum(powers[::-1])[::-1]
        forward = scale * np.exp(powers @ logs + (later**2 - later) / 2 @ variances)
        return np.array(
            [forward, np.full_like(forward, level.fixed), np.sqrt(later**2 @ variances)]
        )


@dataclass(frozen=True)
class _Active(Form):
    """Preintegrated along each path's own active direction, less its Rogers-Shi bound's noise if
    `controls`. x is the variance's normals, then one normal of the price for each date."""

    payoff: Payoff
    level: _Level
    controls: bool

    def value(self, state: Array) -> Array:
        level, payoff = self.level, self.payoff
        strike = payoff.strike - level.fixed
        rest, variances = level.dynamics.paths(state, stride=1)
        forwards, b = active_slopes(rest, level.weights, variances, state[-len(rest) :])
        t0 = boundary_guess(forwards, b, strike)
        means = forwards if self.controls else forwards * np.exp(rest)
        values = bound_at(means, b, t0, strike, payoff.sign, payoff.digital)
        series = terms_at(forwards, b, t0, rest)
        extra = remainders(series, rest, b, t0, b[-1], strike, payoff.digital)
        values += payoff.sign * extra if payoff.digital else extra
        return payoff.discount * values

    def boundary(self, x: Array) -> Array:
        logs, _ = self.level.dynamics.paths(x, stride=1)
        return self.payoff.boundary(self.level.fixed + weighted_exp_sum(logs, self.level.weights))


def integrand(total: Sum, payoff: Payoff, dynamics: Heston, chain: Chain) -> PathIntegrand | None:
    """The integrand after the chain's preintegration and controls; None for a signed sum."""
    if not total.is_positive:
        return None
    total = total.from_forwards(dynamics.market.growth)
    level = _Level(dynamics, total.weights[:, 0], total.fixed, None)
    if total.powers is not None:
        level = _Level(dynamics, total.powers[:, 0], total.fixed, total.scale)
    step = preintegration_of(chain)
    if step.adapts and abs(dynamics.variance.rho) < 1:
        return _given_the_variance(level, payoff, chain)
    form, noise = _Average(payoff, level), dynamics.both_noises()
    raw = PathIntegrand(form, noise, strike_free=True, jumps=payoff.digital)
    if not step.integrates:
        return raw
    if (spread := dynamics.first_spread()) is None:
        return None
    return replace(
        raw,
        form=replace(form, spread=spread),
        direction=np.eye(1, noise.dimension)[0],
        strike_free=not step.adapts,
        jumps=raw.jumps and spread == 0,
        smooth=spread > 0,
    )


def _given_the_variance(level: _Level, payoff: Payoff, chain: Chain) -> PathIntegrand:
    constant, forward = 0.0, level.fixed + level.weights.sum()
    in_the_money = payoff.sign * (forward - payoff.strike) > 0
    if chain.controls and not chain.side and in_the_money and (payoff.digital or not level.scale):
        constant, payoff = payoff.price(forward), payoff.opposite()  # the smaller of call and put
    several = level.scale is None and np.count_nonzero(level.weights) > 1
    form = _Active(payoff, level, chain.controls) if several else _OneLognormal(payoff, level)
    noise = level.dynamics.variance_noise(with_prices=bool(several))
    return PathIntegrand(form, noise, constant=constant, smooth=True)
