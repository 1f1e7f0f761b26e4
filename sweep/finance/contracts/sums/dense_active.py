"""Preintegration of a sum of lognormals along the active direction, with full matrices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Form, Integrand, orthonormal_basis
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums.controls import central_moments, fitted_cubic
from sweep.kernels.conditional import bound_at
from sweep.kernels.remainder import TERMS, cubic, remainders
from sweep.kernels.special import exponentiate
from sweep.points.normals import pilot_normals


@dataclass(frozen=True)
class LognormalSum:
    """fixed + Σ exp(centres + loadings z)."""

    centres: Array
    loadings: Array
    fixed: float

    @property
    def variances(self) -> Array:
        return np.einsum("ij,ij->i", self.loadings, self.loadings)

    @property
    def log_forwards(self) -> Array:
        return self.centres + self.variances / 2

    def price(self, payoff: Payoff) -> float | None:
        """Black's formula, if all that is random is one lognormal or exercise is certain."""
        forwards, random = np.exp(self.log_forwards), self.variances > 0
        fixed, moving = self.fixed + forwards[~random].sum(), self.loadings[random]
        if fixed >= payoff.strike or (moving == moving[:1]).all():
            return payoff.price(forwards[random].sum(), fixed, math.sqrt(self.variances.max()))
        return None


@dataclass(frozen=True)
class _Conditional(Form):
    """The mean payoff along the direction, from the terms exp(x) of the average at t0.

    It is the remainder, plus `bound` and a last row of `powers` for exercise from t0 on;
    or, with controls, the remainder less a cubic of mean 0 in the average and its slope.
    """

    payoff: Payoff
    slopes: Array
    t0: float
    steepest: float
    powers: Array
    bound: float = 0.0
    control: tuple[Array, Array] | None = None

    def series_and_remainders(self, x: Array) -> tuple[Array, Array]:
        exponentiate(x)
        series, payoff = self.powers @ x, self.payoff
        t0, steepest = np.full(x.shape[1], self.t0), np.full(x.shape[1], self.steepest)
        slopes = self.slopes[:, None]
        return series, remainders(series, x, slopes, t0, steepest, payoff.strike, payoff.digital)

    def value(self, state: Array) -> Array:
        series, values = self.series_and_remainders(state)
        if self.payoff.digital and self.payoff.sign < 0:
            values *= -1
        if self.control:
            values -= cubic(series[0], series[1], *self.control)
        elif len(series) > TERMS:
            values += series[TERMS] + self.bound
        values *= self.payoff.discount
        return values

    def boundary(self, x: Array) -> Array:
        return self.payoff.boundary(np.exp(x - self.slopes[:, None] * self.t0).sum(axis=0))


def along_active_direction(
    terms: LognormalSum, payoff: Payoff, drivers: int, controls: bool
) -> Integrand:
    """With `controls`, the Rogers-Shi lower bound is exact and only what it misses is simulated."""
    payoff = replace(payoff, strike=payoff.strike - terms.fixed)
    direction, t0 = _direction(terms, payoff.strike)
    b = terms.loadings @ direction
    others = terms.loadings @ orthonormal_basis(np.vstack([direction, terms.loadings]))[:, 1:]
    powers = np.array([b**k / math.factorial(k) for k in range(TERMS)])
    rising = bool(b.min() > -1e-12)
    form = _Conditional(payoff, b, t0, float(b.max()) if rising else math.inf, powers)
    integrand = Integrand(others, terms.centres + b * t0, form, others, drivers, smooth=rising)

    def bound(forwards: Array, slopes: Array, strike: float) -> Array:
        at = np.full(slopes.shape[1], t0)
        return bound_at(forwards, slopes, at, strike, payoff.sign, payoff.digital)

    if controls:
        lower = bound(np.exp(terms.log_forwards)[:, None], b[:, None], payoff.strike)[0]
        controlled = replace(form, control=_control(integrand, form))
        return replace(integrand, form=controlled, constant=payoff.discount * lower)
    per_term = bound(np.exp(np.minimum(b * b / 2 - b * t0, 700))[None], b[None], 0.0)
    powers = np.vstack([powers, 0 * b if payoff.digital else per_term])
    strike_part = bound(np.zeros((1, 1)), np.zeros((1, 1)), payoff.strike)[0]
    return replace(integrand, form=replace(form, powers=powers, bound=strike_part))


def _direction(terms: LognormalSum, strike: float) -> tuple[Array, float]:
    """The v ∝ LᵀG and t0 at which G = F exp(b t0 - b²/2) sums to the strike, with b = Lv.

    Any unit vector and any t0 give the right mean, so the iteration need not settle.
    """
    log_forwards, loadings = terms.log_forwards, terms.loadings
    longest = loadings[terms.variances.argmax()]
    logs, direction, t0 = log_forwards, np.zeros_like(longest), 0.0
    for _ in range(30):
        gradient = np.exp(logs - logs.max()) @ loadings
        if np.linalg.norm(gradient) < 1e-9 * np.linalg.norm(longest):  # the terms hedge each other
            gradient = longest
        before, direction = direction, gradient / np.linalg.norm(gradient)
        b = loadings @ direction
        t0 = _crossing(log_forwards - b * b / 2, b, strike)
        logs = log_forwards + b * (t0 - b / 2)
        if np.abs(direction - before).max() < 1e-7 or b @ np.exp(logs - logs.max()) <= 1e-9:
            break
    return direction, t0


def _crossing(logs: Array, b: Array, strike: float) -> float:
    """Where Σ exp(logs + b t) rises through the strike, or the last Newton step towards there."""
    t = limit = 30.0 + b.max()
    for _ in range(60):
        top = (logs + b * t).max()
        terms = np.exp(logs + b * t - top)
        if terms @ b <= 1e-3 * b.max() * terms.sum():
            break
        step = (top + math.log(terms.sum() / strike)) * terms.sum() / (terms @ b)
        t = min(max(t - step, -limit), limit)
        if step < 1e-12:
            break
    return float(t)


def _control(integrand: Integrand, form: _Conditional) -> tuple[Array, Array] | None:
    covariance = integrand.matrix @ integrand.matrix.T
    if covariance.max() > 1.5 or integrand.dimension == 0:  # the moments would be wild
        return None
    pilot = integrand.arguments(pilot_normals(integrand.dimension, 2048))
    series, _ = form.series_and_remainders(pilot.copy())
    means = np.exp(integrand.offset + np.diag(covariance) / 2)
    weights = form.powers[:2] * means
    targets = form.value(pilot) / form.payoff.discount
    moments = central_moments(weights, covariance)
    return weights.sum(axis=1), fitted_cubic(weights, moments, series[:2], targets)
