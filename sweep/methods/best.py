"""`best`: the strongest of the chains that a problem offers."""

import numpy as np

from sweep.chain import Chain
from sweep.methods.estimator import Estimator, compose
from sweep.methods.repetition import Repetition
from sweep.models.problem import Problem
from sweep.points.normals import pilot_normals, stream_key

_TRIALS, _TRIAL_POINTS = 16, 1024
_MARGIN = 1.25  # by which a later candidate must win, as the trials are noisy


def estimator_for(problem: Problem, chain: Chain | None) -> Estimator:
    """The estimator of a chain, or with None, of the best one."""
    return compose(problem, chain) if chain else _strongest(problem)


def _strongest(problem: Problem) -> Estimator:
    """Race the candidates on pilot points, unless the first leaves almost nothing to simulate.

    The race depends on the problem alone, so it favours no repetition and biases none.
    """
    first, *others = problem.candidates()
    winner = compose(problem, first)
    if not others or _nearly_exact(winner):
        return winner
    lowest = _trial_error(winner)
    for chain in others:
        rival = compose(problem, chain)
        if rival.proposal and rival.proposal.warning() and not _decays(rival):
            continue
        if (error := _trial_error(rival)) * _MARGIN < lowest:
            winner, lowest = rival, error
    return winner


def _nearly_exact(estimator: Estimator) -> bool:
    with np.errstate(all="ignore"):
        values = estimator(pilot_normals(estimator.dimension, 256))
    return estimator.dimension == 0 or bool(values.std() < 2e-3 * abs(values.mean()))


def _decays(estimator: Estimator) -> bool:
    """Whether the weighted integrand stays moderate far out, as a finite variance needs."""
    with np.errstate(all="ignore"):
        z = pilot_normals(estimator.dimension, 1024)
        return bool(np.abs(estimator(2 * z)).max() < 100 * np.abs(estimator(z)).mean())


def _trial_error(estimator: Estimator) -> float:
    """The spread of small estimates; infinite if they fail or never meet the payoff."""
    keys = [stream_key("trial", trial) for trial in range(_TRIALS)]
    means = np.array([Repetition([estimator], key).means(_TRIAL_POINTS)[0] for key in keys])
    if not np.isfinite(means).all() or not means.any():
        return np.inf
    return float(means.std() / np.abs(means).mean())
