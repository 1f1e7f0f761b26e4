"""A signed sum of lognormals, integrated along one direction, and the controls on what is left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Form
from sweep.core.paths import PathIntegrand
from sweep.finance.contracts.contract import Stretches, by_point
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums.controls import central_moments, fitted_cubic
from sweep.finance.contracts.sums.lognormals import Lognormals
from sweep.kernels.conditional import bound_at
from sweep.kernels.linear import second_moments
from sweep.kernels.lines import rising_roots, sum_means
from sweep.kernels.remainder import TERMS, cubic, near_remainders
from sweep.kernels.special import exponentiate
from sweep.points.normals import pilot_normals

_MOST_TERMS_FOR_CUBES = 300  # their moments cost the cube of this, and the squares' its square
_WILD = 1.5  # a variance of a log beyond which no polynomial is fitted
_MILD = 0.3  # that variance, and the root's relative effect, under which a cubic is nearly all


@dataclass(frozen=True)
class _Along(Form):
    """The mean payoff along the direction, from the terms ± exp(x) of the sum at t0.

    It is a bound, in which exercise begins at t0, plus a remainder for the true boundary. With
    controls it is the remainder alone, less a cubic of mean 0 in the sum and its slope at t0.
    """

    payoff: Payoff  # its strike is net of the fixed part
    signs: Array
    slopes: Array
    t0: float
    steepest: float  # infinite if there may be several roots
    powers: Array  # rows for the sum's series about t0, and last for the bound
    strike_bound: float
    controls: bool = False
    control: tuple[Array, Array] | None = None

    def series_and_remainders(self, x: Array) -> tuple[Array, Array]:
        exponentiate(x)
        series, payoff, points = self.powers @ x, self.payoff, x.shape[1]
        t0, steepest = np.full(points, self.t0), np.full(points, self.steepest)
        values, far = near_remainders(series, t0, steepest, payoff.strike, payoff.digital)
        values *= payoff.sign if payoff.digital else 1.0
        bound = series[TERMS] + self.strike_bound
        values += 0.0 if self.controls else bound
        if far.any():
            logs, whole = np.log(by_point(x[:, far])), Stretches.whole(int(far.sum()))
            line = logs - self.slopes * self.t0, self.slopes[None], self.signs, -payoff.strike
            means = sum_means(*line, (*whole,), payoff.sign, payoff.digital)
            values[far] = means - bound[far] if self.controls else means
        return series, values

    def value(self, state: Array) -> Array:
        series, values = self.series_and_remainders(state)
        if self.control:
            values -= cubic(series[0], series[1], *self.control)
        values *= self.payoff.discount
        return values

    def boundary(self, x: Array) -> Array:
        sizes = np.exp(x - self.slopes[:, None] * self.t0)
        gain, gross = self.signs @ sizes - self.payoff.strike, sizes.sum(axis=0)
        return self.payoff.sign * gain / (gross + abs(self.payoff.strike))


def crossing(terms: Lognormals, b: Array, strike: float) -> float | None:
    """The t nearest to 0 at which the sum's mean, given t, rises through the strike."""
    roots = rising_roots(terms.log_forwards - b * b / 2, b, terms.signs, terms.fixed - strike)
    return float(roots[np.abs(roots).argmin()]) if roots.size else None


def along(terms: Lognormals, payoff: Payoff, direction: Array, controls: bool) -> PathIntegrand:
    """The integrand with a direction integrated out, at a cost linear in the number of terms.

    With `controls`, Rogers and Shi's lower bound is exact and only what it misses is simulated.
    That suits a root which strays little. Where it strays far, the remainder has heavy tails.
    """
    b, signs = terms.moved(direction), terms.signs
    root = crossing(terms, b, payoff.strike)
    t0 = min(max(root or 0.0, -30.0), 30.0)
    payoff = replace(payoff, strike=payoff.strike - terms.fixed)
    all_signs, all_b = np.append(signs, -np.sign(payoff.strike)), np.append(b, 0.0)
    rises = (
        all_b[all_signs > 0].min(initial=np.inf) > all_b[all_signs < 0].max(initial=-np.inf) - 1e-12
    )

    def bound(forwards: Array, slopes: Array, strike: float) -> Array:
        at = np.full(slopes.shape[1], t0)
        return bound_at(forwards, slopes, at, strike, payoff.sign, payoff.digital)

    series = [b**k / math.factorial(k) for k in range(TERMS)]
    each = bound(np.exp(np.minimum(b * b / 2 - b * t0, 700))[None], b[None], 0.0)
    powers = signs * np.array([*series, 0 * b if payoff.digital else each])
    strike_bound = float(bound(np.zeros((1, 1)), np.zeros((1, 1)), payoff.strike)[0])
    steepest = float(np.abs(b).max()) if rises and root is not None else math.inf
    form = _Along(payoff, signs, b, t0, steepest, powers, strike_bound, controls)
    transform, noise = terms.transform(b * t0), terms.dynamics.noise
    smoothed = PathIntegrand(form, noise, transform, b.size, direction, smooth=bool(rises))
    if not controls:
        return smoothed
    lower = bound((signs * np.exp(terms.log_forwards))[:, None], b[:, None], payoff.strike)[0]
    constant, unexplained = payoff.discount * float(lower), (terms.variances - b * b).max()
    if unexplained > _WILD or smoothed.dimension == 0:
        return replace(smoothed, constant=constant)
    control, stray = _control(terms, smoothed, form)
    mild = math.isfinite(steepest) and unexplained < _MILD and stray * max(abs(t0), 3) < _MILD
    return replace(smoothed, form=replace(form, control=control), constant=constant, mild=mild)


def _control(
    terms: Lognormals, smoothed: PathIntegrand, form: _Along
) -> tuple[tuple[Array, Array], float]:
    """The cubic's centre and coefficients, and roughly the standard deviation of the root."""
    b, direction = form.slopes, np.asarray(smoothed.direction)
    z = pilot_normals(direction.size, 512 if direction.size <= 512 else 128)
    z -= np.outer(direction, direction @ z)
    series, targets = form.series_and_remainders(smoothed.arguments(z))
    weights = form.powers[:2] * np.exp(terms.log_forwards + b * (form.t0 - b / 2))
    check_deadline()
    if b.size <= _MOST_TERMS_FOR_CUBES or terms.few is not None:
        moments = central_moments(weights, terms.covariance() - np.outer(b, b))
    else:
        squares = second_moments(terms.dynamics.covariances, b, weights)
        moments = np.array([0, 0, *squares[np.triu_indices(2)], *4 * [np.nan]])
    centre = weights.sum(axis=1)
    stray = math.sqrt(abs(moments[2])) / abs(centre[1]) if centre[1] else math.inf
    return (centre, fitted_cubic(weights, moments, series[:2], targets)), stray
