"""Version 1 of `best`, which the stores that began with it go on using, with the same choices."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Integrand
from sweep.core.problem import Problem
from sweep.core.repetition import Repetition
from sweep.finance.models import HestonOption
from sweep.finance.option import Option
from sweep.finance.sums.along import WILD, Along, central_moments, fitted_cubic
from sweep.finance.sums.lognormals import FARTHEST, Lognormals
from sweep.methods.compose import compose, in_full
from sweep.methods.proposals import Gaussian, OptimalDrift
from sweep.points.normals import pilot_normals, stream_key
from sweep.problems.python import Python

_TRIALS, _TRIAL_POINTS = 16, 1024
_MARGIN = 1.25  # by which a later candidate must win, as the trials are noisy
_LARGEST_FOR_ALL = 200  # past this dimension preparation is slow, and only two candidates race
_OUT_OF_SIGHT = 3.0  # unshifted points seldom come near a mode this far out


@dataclass(frozen=True)
class _Trial:
    estimator: Estimator
    mean: float
    se: float

    def falls_short_of(self, other: "_Trial") -> bool:
        slack = 6 * np.hypot(self.se, other.se) + 1e-9 * abs(other.mean)
        return bool(abs(other.mean) - abs(self.mean) > slack)


def takes(problem: Problem) -> bool:
    """Whether the problem could be stated when this version was the newest."""
    if isinstance(problem, Option):
        return problem.is_plain_asian
    given = problem.parameters if isinstance(problem, Python) else {}
    later_keys = ("domain", "log_likelihood", "costly", "outputs", "statistic", "levels")
    return all(given.get(key) is None for key in later_keys)


def _has_one_mode(problem: Problem) -> bool:
    """One lognormal asset has one region of exercise, and a put pays on a convex set."""
    if not isinstance(problem, Option) or isinstance(problem, HestonOption):
        return False
    return int(problem.held.sum()) == 1 or problem.terms.payoff.sign < 0


def _candidates(problem: Problem) -> list[Chain]:
    if not isinstance(problem, Option):
        return problem.candidates()
    chains = [Chain(preintegration="active", controls=True)]
    for way in ("active", "first"):
        chains += [Chain(preintegration=way, importance=shift) for shift in ("odis", "none")]
    if isinstance(problem, HestonOption):
        chains.insert(0, replace(chains[0], importance="odis"))
    return [*chains, Chain()]


def composed(problem: Problem, chain: Chain) -> Estimator:
    """The estimator of a chain that this version chose, which keeps the text that it had then."""
    if chain.controls and isinstance(problem, Option):
        estimator = in_full(problem, chain, _controlled(problem, chain))
    else:
        estimator = compose(problem, chain)
    return replace(estimator, chain=chain)


def _controlled(option: Option, chain: Chain) -> Integrand:
    """The controls of this version, which had a larger pilot, and its own t0 for want of a root."""
    plain, gaussian = (
        option.integrand(replace(chain, controls=False)),
        option.dynamics.simplest.gaussian,
    )
    if not isinstance(plain.form, Along) or plain.brownian or gaussian is None:
        return option.integrand(chain)
    assert option.contract and option.contract.sum and gaussian.stepwise
    terms, payoff = Lognormals(option.contract.sum, gaussian.stepwise), option.contract.payoff
    b = plain.form.slopes
    t0 = _crossing(terms.log_forwards - b * b / 2, b, payoff.strike - terms.fixed)
    form = replace(Along.of(terms, payoff, b, t0, plain.smooth), controls=True)
    affine = replace(plain.affine.as_matrix, offset=terms.centres + b * t0)
    covariance = affine.matrix @ affine.matrix.T
    if covariance.max() <= WILD and plain.dimension:
        pilot = affine.arguments(pilot_normals(plain.dimension, 2048))
        series, targets = form.series_and_values(pilot)
        weights = form.powers[:2] * np.exp(affine.offset + np.diag(covariance) / 2)
        cubic = fitted_cubic(weights, central_moments(weights, covariance), series[:2], targets)
        form = replace(form, control=(weights.sum(axis=1), cubic))
    return replace(plain, affine=affine, form=form, constant=form.lower_bound(terms))


def _crossing(logs: Array, b: Array, strike: float) -> float:
    """Where Σ exp(logs + b t) rises through the strike, or the last Newton step towards there."""
    t = limit = FARTHEST + b.max()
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


def choose(problem: Problem) -> Estimator:
    """Race the candidates on pilot points, which no repetition uses.

    One that misses part of the mean has the smallest spread of all, so those are ruled out first.
    """
    chains = _candidates(problem)[: None if problem.dimension <= _LARGEST_FOR_ALL else 2]
    first = _spanning_its_modes(problem, chains[0])
    if first.dimension == 0 or not chains[1:] or (_has_one_mode(problem) and _nearly_exact(first)):
        return first
    field = [first, *(_spanning_its_modes(problem, chain) for chain in chains[1:])]
    trials = [t for e in field if _is_safe(e, field) and (t := _try(e))]
    sound = [t for t in trials if not any(t.falls_short_of(other) for other in trials)]
    if not sound:
        return first
    winner, size = sound[0], max(abs(trial.mean) for trial in sound)
    for rival in sound[1:]:
        # Relative spreads expose one that seldom meets the payoff, but mean nothing about 0.
        ratio = abs(winner.mean / rival.mean) if size > 6 * winner.se else 1.0
        if rival.se * ratio * _MARGIN < winner.se:
            winner = rival
    return winner.estimator


def _spanning_its_modes(problem: Problem, chain: Chain) -> Estimator:
    estimator = composed(problem, chain)
    if estimator.proposal and estimator.proposal.modes.shape[1] > 1:
        return composed(problem, replace(chain, importance=Spanning.name))
    return estimator


def _is_safe(estimator: Estimator, field: list[Estimator]) -> bool:
    if estimator.proposal:
        return not estimator.proposal.warning() or _decays(estimator)
    return not any(
        other.proposal
        and other.chain.importance == Spanning.name
        and other.chain.preintegration == estimator.chain.preintegration
        and np.linalg.norm(other.proposal.modes, axis=0).max() > _OUT_OF_SIGHT
        for other in field
    )


def _nearly_exact(estimator: Estimator) -> bool:
    with np.errstate(all="ignore"):
        values = estimator(pilot_normals(estimator.dimension, 256))
    return bool(values.std() < 2e-3 * abs(values.mean()))


def _decays(estimator: Estimator) -> bool:
    """Whether the weighted integrand stays moderate far out, as a finite variance needs."""
    with np.errstate(all="ignore"):
        z = pilot_normals(estimator.dimension, 1024)
        return bool(np.abs(estimator(2 * z)).max() < 100 * np.abs(estimator(z)).mean())


def _try(estimator: Estimator) -> _Trial | None:
    """None if the estimates fail, or never meet the payoff."""
    keys = [stream_key("trial", trial) for trial in range(_TRIALS)]
    means = np.array([Repetition([estimator], key).means(_TRIAL_POINTS)[0] for key in keys])
    if not np.isfinite(means).all() or not (mean := float(means.mean())):
        return None
    return _Trial(estimator, mean, abs(mean) * float((means / mean).std()) / np.sqrt(_TRIALS - 1))


class Spanning(Gaussian):
    """The mean and covariance of an equal mixture of normals at all the modes."""

    name = "spanning"
    public = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        found = OptimalDrift.fit(integrand, chain).modes
        centre = found.mean(axis=1)
        axes, sizes, _ = np.linalg.svd(found - centre[:, None], full_matrices=False)
        stretch = np.sqrt(1 + sizes**2 / found.shape[1]) - 1
        return cls(centre, np.eye(centre.size) + axes * stretch @ axes.T, modes=found)
