"""A payoff on a sum of lognormals, integrated along one direction, and controls for what is left.

Along a unit vector with the normal coordinate t, the sum is Σ ± exp(a + b t). Its mean payoff has a
closed form once the roots in t are known. If all the terms that move have the same slope, that is
Black's formula. Otherwise the root is sought near t0, where it would be for the average point.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.integrand import Applied, Form, Integrand
from sweep.finance.payoff import BlackForm, Payoff, Stretches, by_point
from sweep.finance.sums.lognormals import FARTHEST, Lognormals
from sweep.kernels.black import split_sums
from sweep.kernels.conditional import bound_at
from sweep.kernels.linear import second_moments
from sweep.kernels.lines import sum_means
from sweep.kernels.remainder import TERMS, cubic, near_remainders
from sweep.kernels.special import exponentiate
from sweep.methods.preintegration import Active, preintegration_of
from sweep.points.normals import pilot_normals

# Third moments cost the cube of the number of terms, so past this the control is a quadratic.
_MOST_TERMS_FOR_CUBES = 300
# If the direction leaves a term's log more variance than this, the moments of a cubic come from
# paths that no pilot meets, and none is fitted.
WILD = 1.5
# If that variance and the root's effect on the normal density are both under this, the cubic is
# nearly the whole of the remainder, and there is no mode to seek.
_MILD = 0.3
# If the root's standard deviation is greater, squares and cubes have tails that stall the
# convergence, and the control is linear.
_WIDEST_FOR_POWERS = 0.1
# In the sum (0) and its slope (1), in the order of `kernels.remainder.cubic`.
_MONOMIALS = [m for degree in (1, 2, 3) for m in combinations_with_replacement((0, 1), degree)]


def integrand(
    terms: Lognormals, payoff: Payoff, chain: Chain, direction: Array | None
) -> Integrand | None:
    """The integrand after the chain's preintegration and controls; None if no form here fits.

    `direction` is the step's own, if it gives one.
    """
    step = preintegration_of(chain)
    found: Integrand | None
    if direction is not None:
        # Either sign gives the same mean, but the quick root finder needs a sum that rises.
        rise = (terms.signs * np.exp(terms.log_forwards)) @ terms.moved(direction)
        found = _along(terms, payoff, direction if rise >= 0 else -direction, chain)
    elif not step.adapts:
        found = _by_black(terms, payoff, chain)
    elif step.keeps_one_root and (rising := terms.rising_direction()) is not None:
        found = _along(terms, payoff, rising, chain)
    else:
        active, chain = (
            terms.active_direction(payoff.strike),
            replace(chain, preintegration=Active.name),
        )
        found = None if active is None else _along(terms, payoff, active, chain)
    if found is None or found.brownian is None:
        return found
    regions = terms.regions(payoff.strike)
    if regions is None:
        return found
    mild = found.mild and _in_sight(regions, found.brownian.perpendicular(regions))
    return replace(found, regions=regions, mild=mild)


def _in_sight(regions: Array, aside: Array) -> bool:
    """Whether plain points reach every region that matters. `aside` is what the direction leaves.

    One point in 160 lies beyond 2.5 standard deviations. A region whose squared distance is 50 more
    than the nearest one's has e⁻²⁵ of its density.
    """
    squares = (regions**2).sum(axis=0)
    return bool(((np.linalg.norm(aside, axis=0) < 2.5) | (squares > squares.min() + 50)).all())


@dataclass(frozen=True)
class _SplitSum(BlackForm):
    """The payoff on fixed + Σ exp(x), where the `moved` terms share one more lognormal factor."""

    moved: Mask
    fixed: float
    spread: float  # of that factor's log

    def state(self, x: Array) -> Array:
        return split_sums(x, self.moved, self.fixed, self.spread)


def _by_black(terms: Lognormals, payoff: Payoff, chain: Chain) -> Integrand | None:
    """A positive sum as it is, or with the first step of asset 1's own noise integrated out.

    That step scales all of asset 1's terms by one factor, and no other term.
    """
    dynamics, direction, b = terms.dynamics, None, np.zeros(terms.signs.size)
    positive = terms.total.is_positive and terms.signs.all()
    if not positive or not (payoff.strike > 0 or dynamics.is_stepwise):
        return None
    if preintegration_of(chain).integrates:
        direction = dynamics.first_direction()
        if direction is None:
            return None
        b = terms.moved(direction)
        b = np.where(b > b.max() / 2, b.max(), 0.0) if b.size > 1 else np.abs(b)  # less rounding
    smooth = bool(b.any())
    return Integrand(
        terms.affine(b * b / 2, direction, chain),
        _SplitSum(payoff, b > 0, terms.fixed, float(b.max())),
        applied=Applied(chain.preintegration if smooth else "none"),
        shares_state=True,
        jumps=payoff.digital and not smooth,
        smooth=smooth,
    )


@dataclass(frozen=True)
class Along(Form):
    """The mean payoff along the direction. Its arguments x are the logs of the terms at t0.

    The mean is a bound, in which exercise begins at t0, plus a remainder for the true boundary.
    With `controls` the bound is left out, since its own mean is known, and so is `control`.
    """

    payoff: Payoff  # its strike is net of the sum's fixed part
    signs: Array  # (terms,)
    slopes: Array  # (terms,): b
    t0: float
    steepest: float  # the largest |b|; infinite if the series about t0 must not be trusted
    # (TERMS + 1, terms). Times exp(x), it gives the sum's series about t0, and last the bound.
    powers: Array
    strike_bound: float  # the strike's part of the bound
    controls: bool = False
    control: tuple[Array, Array] | None = None  # the centre and coefficients of a cubic of mean 0

    @classmethod
    def of(cls, terms: Lognormals, payoff: Payoff, b: Array, t0: float, one_root: bool) -> "Along":
        """Without controls, for the slopes b. `one_root` says that the sum rises through one."""
        payoff = replace(payoff, strike=payoff.strike - terms.fixed)
        series = [b**k / math.factorial(k) for k in range(TERMS)]
        means = np.exp(np.minimum(b * b / 2 - b * t0, 700))  # of terms that are 1 at t0
        each = (
            0 * b
            if payoff.digital
            else _bound(replace(payoff, strike=0.0), means[None], b[None], t0)
        )
        strike_bound = float(_bound(payoff, np.zeros((1, 1)), np.zeros((1, 1)), t0)[0])
        steepest = float(np.abs(b).max()) if one_root else math.inf
        powers = terms.signs * np.array([*series, each])
        return cls(payoff, terms.signs, b, t0, steepest, powers, strike_bound)

    def lower_bound(self, terms: Lognormals) -> float:
        """The discounted mean of the bound, which is Rogers and Shi's lower bound on the price."""
        forwards = (self.signs * np.exp(terms.log_forwards))[:, None]
        bound = _bound(self.payoff, forwards, self.slopes[:, None], self.t0)
        return self.payoff.discount * float(bound[0])

    def series_and_values(self, x: Array) -> tuple[Array, Array]:
        """The product of `powers` with the terms; and the values, before `control` and discount."""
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
        """The discounted mean payoff along each point's line, less any controls.

        The `control` is a cubic in the first two terms of the sum's Taylor series about t0, which
        are its value and its slope there.
        """
        series, values = self.series_and_values(state)
        if self.control:
            values -= cubic(series[0], series[1], *self.control)
        values *= self.payoff.discount
        return values

    def boundary(self, x: Array) -> Array:
        """The gain at t = 0, as a share of the sizes of all its terms."""
        sizes = np.exp(x - self.slopes[:, None] * self.t0)
        gain, gross = self.signs @ sizes - self.payoff.strike, sizes.sum(axis=0)
        return self.payoff.sign * gain / (gross + abs(self.payoff.strike))


def _bound(payoff: Payoff, forwards: Array, slopes: Array, t0: float) -> Array:
    """For each column of terms, the mean payoff if exercise began at t0, before the discount."""
    at = np.full(slopes.shape[1], t0)
    return bound_at(forwards, slopes, at, payoff.strike, payoff.sign, payoff.digital)


def _along(terms: Lognormals, payoff: Payoff, direction: Array, chain: Chain) -> Integrand:
    """The integrand with any direction integrated out, at a cost linear in the number of terms.

    With controls only what the lower bound misses is simulated. That suits a root which strays
    little from t0. Where it strays far, the remainder has heavy tails.
    """
    b = terms.moved(direction)
    root = terms.crossing(b, payoff.strike)
    t0 = min(max(root or 0.0, -FARTHEST), FARTHEST)
    # The gain crosses 0 at most once if no negative term is steeper than a positive one.
    signs, slopes = np.append(terms.signs, np.sign(terms.fixed - payoff.strike)), np.append(b, 0.0)
    margin = slopes[signs > 0].min(initial=np.inf) - slopes[signs < 0].max(initial=-np.inf)
    rises = bool(margin > -1e-12)
    form = Along.of(terms, payoff, b, t0, rises and root is not None)
    # A step's own direction may leave some terms unmoved, and so some lines with no root.
    smooth = bool(margin > 1e-12) if preintegration_of(chain).gives_direction else rises
    applied = Applied(chain.preintegration, chain.controls)
    plain = Integrand(terms.affine(b * t0, direction, chain), form, applied=applied, smooth=smooth)
    if not chain.controls:
        return plain
    form = replace(form, controls=True)
    controlled = replace(plain, form=form, constant=form.lower_bound(terms))
    unexplained = (terms.variances - b * b).max()
    if unexplained > WILD or plain.dimension == 0:
        return controlled
    control, stray = _control(terms, plain, form)
    # A root that moves by s changes the normal density by about s |t|, and points reach t = 3.
    mild = math.isfinite(form.steepest) and max(unexplained, stray * max(abs(t0), 3)) < _MILD
    return replace(controlled, form=replace(form, control=control), mild=mild)


def _control(terms: Lognormals, plain: Integrand, form: Along) -> tuple[tuple[Array, Array], float]:
    """The cubic's centre and coefficients, and roughly the standard deviation of the root.

    Nine coefficients need only a few hundred pilot points, and where a point is dear, fewer serve.
    """
    b, paths = form.slopes, plain.brownian
    size = paths.noise.dimension if paths else plain.dimension
    z = pilot_normals(size, 512 if size <= 512 else 128)
    x = paths.arguments(paths.perpendicular(z)) if paths else plain.arguments(z)
    series, targets = form.series_and_values(x)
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


def fitted_cubic(weights: Array, moments: Array, sums: Array, targets: Array) -> Array:
    """The cubic of mean 0 in two centred sums that is nearest to `targets`, up to a constant.

    The sums are weights ξ, for (2, terms) weights and lognormals ξ of mean 1, and `sums` holds
    (2, points) samples of them. `moments` has the means of `_MONOMIALS`. A monomial is left out if
    its mean is NaN, or if a sum in it varies only by rounding. The ten coefficients are in the
    order of `kernels.remainder.cubic`.
    """
    centred = sums - weights.sum(axis=1, keepdims=True)
    columns = np.array([centred[list(m)].prod(axis=0) for m in _MONOMIALS])
    columns -= columns.mean(axis=1, keepdims=True)
    scales = np.linalg.norm(columns, axis=1)
    noise = centred.std(axis=1) <= 1e-9 * np.abs(weights).sum(axis=1)
    scales[[bool(noise[list(m)].any()) for m in _MONOMIALS]] = np.inf
    scales[(scales == 0) | np.isnan(moments)] = np.inf
    if centred[0].std() > _WIDEST_FOR_POWERS * weights[1].sum():
        scales[[len(m) > 1 for m in _MONOMIALS]] = np.inf
    fit = np.linalg.lstsq(columns.T / scales, targets - targets.mean(), rcond=1e-6)[0] / scales
    return np.concatenate([[-fit @ np.nan_to_num(moments)], fit])


def central_moments(weights: Array, covariance: Array) -> Array:
    """The means of `_MONOMIALS` in weights (ξ - 1), where the logs of ξ have this covariance.

    With F = exp(covariance) - 1 entry by entry, E (ξi - 1)(ξj - 1) = Fij, and
    E (ξi - 1)(ξj - 1)(ξk - 1) = Fij Fik + Fij Fjk + Fik Fjk + Fij Fjk Fik.
    """
    f = np.expm1(covariance)
    once = weights @ f
    twice = [(f * w) @ f * f for w in weights]

    def moment(*sums: int) -> float:
        if len(sums) < 3:
            return float(weights[sums[0]] @ once[sums[1]]) if len(sums) == 2 else 0.0
        i, j, k = sums
        pairs = sum(
            weights[a] @ (once[b] * once[c]) for a, b, c in [(i, j, k), (j, i, k), (k, i, j)]
        )
        return float(pairs + weights[i] @ twice[j] @ weights[k])

    return np.array([moment(*m) for m in _MONOMIALS])
