"""Version 1 of `best`, which the stores that began with it go on using, with the same choices."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.repetition import Repetition
from sweep.finance.heston import HestonOption
from sweep.finance.option import Option
from sweep.methods.compose import compose
from sweep.methods.proposals import SPANNING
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
        return problem.is_the_papers
    given = problem.parameters if isinstance(problem, Python) else {}
    later_keys = ("domain", "log_likelihood", "costly", "outputs", "statistic", "levels")
    return all(given.get(key) is None for key in later_keys)


def _has_one_mode(problem: Problem) -> bool:
    """One lognormal asset has one region of exercise, and a put pays on a convex set."""
    if not isinstance(problem, Option) or isinstance(problem, HestonOption):
        return False
    return int(problem.held.sum()) == 1 or problem.terms.payoff.sign < 0


def choose(problem: Problem) -> Estimator:
    """Race the candidates on pilot points, which no repetition uses.

    One that misses part of the mean has the smallest spread of all, so those are ruled out first.
    """
    chains = problem.candidates()[: None if problem.dimension <= _LARGEST_FOR_ALL else 2]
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
    estimator = compose(problem, chain)
    if estimator.proposal and estimator.proposal.modes.shape[1] > 1:
        return compose(problem, replace(chain, importance=SPANNING))
    return estimator


def _is_safe(estimator: Estimator, field: list[Estimator]) -> bool:
    if estimator.proposal:
        return not estimator.proposal.warning() or _decays(estimator)
    return not any(
        other.proposal
        and other.chain.importance == SPANNING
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
