"""A payoff on a positive average of prices that are lognormal given the variance's path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Form, Integrand
from sweep.core.paths import Paths
from sweep.finance.dynamics.dynamics import GivenVariance
from sweep.finance.payoff import BlackForm, Payoff, Stretches, Sum, by_point
from sweep.kernels.black import weighted_exp_sum
from sweep.kernels.conditional import active_slopes, bound_at, boundary_guess, terms_at
from sweep.kernels.lines import sum_means
from sweep.kernels.remainder import near_remainders
from sweep.methods.preintegration import Active, First, preintegration_of


@dataclass(frozen=True)
class _Average:
    """fixed + Σ weights exp(y), or with a `scale`, fixed + scale exp(Σ weights y).

    y is log(price / forward) at each date.
    """

    dynamics: GivenVariance
    weights: Array
    fixed: float
    scale: float | None


def integrand(
    total: Sum, payoff: Payoff, dynamics: GivenVariance, chain: Chain
) -> Integrand | None:
    """The integrand after the chain's preintegration and controls.

    None if the first step is to be integrated out, and its spread is not known today.
    """
    total, step = total.from_forwards(dynamics.market.growth), preintegration_of(chain)
    average = _Average(dynamics, total.weights[:, 0], total.fixed, None)
    if total.powers is not None:
        average = _Average(dynamics, total.powers[:, 0], total.fixed, total.scale)
    if step.adapts and dynamics.has_own_noise:
        return _given_the_variance(average, payoff, chain)
    spread, noise = dynamics.first_spread() if step.integrates else 0.0, dynamics.both_noises()
    if spread is None:
        return None
    return Integrand(
        Paths(noise, direction=np.eye(1, noise.dimension)[0] if step.integrates else None),
        _OfBothNoises(payoff, average, spread),
        applied=Applied(First.name if spread else "none"),
        shares_state=not step.adapts,
        jumps=payoff.digital and spread == 0,
        smooth=spread > 0,
    )


def _given_the_variance(average: _Average, payoff: Payoff, chain: Chain) -> Integrand:
    """With the price's own noise integrated out: all of it, or its active direction.

    With controls and no `side`, it simulates whichever of the call and the put is out of the money.
    """
    constant, forward = 0.0, average.fixed + average.weights.sum()
    in_the_money = payoff.sign * (forward - payoff.strike) > 0
    has_parity = payoff.digital or not average.scale
    by_parity = bool(chain.controls and not chain.side and in_the_money and has_parity)
    if by_parity:
        constant, payoff = payoff.price(forward), payoff.opposite()
    several = bool(average.scale is None and np.count_nonzero(average.weights) > 1)
    form = _Active(payoff, average, chain.controls) if several else _OneLognormal(payoff, average)
    applied = Applied(Active.name, chain.controls and (several or by_parity))
    noise = average.dynamics.variance_noise(with_prices=several)
    return Integrand(Paths(noise), form, constant, applied, smooth=True)


@dataclass(frozen=True)
class _OfBothNoises(BlackForm):
    """The payoff from both noises. With a `spread`, the first own step is integrated out."""

    average: _Average
    spread: float

    def state(self, x: Array) -> Array:
        average, spread = self.average, self.spread
        logs, _ = average.dynamics.paths(x, stride=2)
        state = np.empty((3, x.shape[1]))
        if average.scale is None:
            state[0] = weighted_exp_sum(logs, average.weights * math.exp(spread**2 / 2))
        else:
            spread *= average.weights.sum()
            state[0] = average.scale * np.exp(average.weights @ logs + spread**2 / 2)
        state[1], state[2] = average.fixed, spread
        return state


@dataclass(frozen=True)
class _OneLognormal(BlackForm):
    """Black's formula on each path of the variance, for a geometric average or a single fixing."""

    average: _Average

    def state(self, x: Array) -> Array:
        average = self.average
        logs, variances = average.dynamics.paths(x, stride=1)
        scale, powers = average.scale, average.weights
        if scale is None:
            scale, powers = average.weights.sum(), np.sign(average.weights)
        later = np.cumsum(powers[::-1])[::-1]  # the power of each step's return
        forward = scale * np.exp(powers @ logs + (later**2 - later) / 2 @ variances)
        spread = np.sqrt(later**2 @ variances)
        return np.array([forward, np.full_like(forward, average.fixed), spread])


@dataclass(frozen=True)
class _Active(Form):
    """The mean payoff along the active direction of each path of the variance.

    Its arguments are the variance's normals, and then one normal of the price's for each date. As
    in `along.Along`, the mean is a bound plus a remainder. With `controls` the bound gives way to
    its own mean over the price's normals.
    """

    payoff: Payoff
    average: _Average
    controls: bool

    def value(self, state: Array) -> Array:
        average = self.average
        payoff = replace(self.payoff, strike=self.payoff.strike - average.fixed)
        kind = payoff.strike, payoff.sign, payoff.digital
        rest, variances = average.dynamics.paths(state, stride=1)
        forwards, b = active_slopes(rest, average.weights, variances, state[-len(rest) :])
        t0 = boundary_guess(forwards, b, payoff.strike)
        values = bound_at(forwards if self.controls else forwards * np.exp(rest), b, t0, *kind)
        series = terms_at(forwards, b, t0, rest)  # which turns `rest` into the terms at t0
        remainders, far = near_remainders(series, t0, b[-1], payoff.strike, payoff.digital)
        remainders *= payoff.sign if payoff.digital else 1.0
        if far.any():
            remainders[far] = _far_remainders(rest[:, far], b[:, far], t0[far], payoff)
        return payoff.discount * (values + remainders)

    def boundary(self, x: Array) -> Array:
        average = self.average
        logs, _ = average.dynamics.paths(x, stride=1)
        return self.payoff.boundary(average.fixed + weighted_exp_sum(logs, average.weights))


def _far_remainders(terms: Array, b: Array, t0: Array, payoff: Payoff) -> Array:
    """The mean payoff less its bound, by the general root finder, from the terms at t0."""
    a, b = np.log(np.maximum(terms, 1e-300)) - b * t0, np.ascontiguousarray(b)
    line = by_point(a), by_point(b), np.ones(len(a)), -payoff.strike
    means = sum_means(*line, (*Stretches.whole(t0.size),), payoff.sign, payoff.digital)
    forwards = np.ascontiguousarray(np.exp(a + b * b / 2))
    return means - bound_at(forwards, b, t0, payoff.strike, payoff.sign, payoff.digital)
