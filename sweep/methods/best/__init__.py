"""`best`: the strongest of the chains that a problem offers."""

from sweep.integrands.chain import Chain
from sweep.methods.best import functions, version_1
from sweep.methods.compose import compose
from sweep.methods.estimator import Estimator
from sweep.problems.problem import Problem

BEST_VERSION = 2


def estimator_for(problem: Problem, chain: Chain | None, version: int = BEST_VERSION) -> Estimator:
    """The estimator of a chain, or with None, the one that this version of `best` chooses.

    `compose(problem, estimator.chain)` gives the same estimator again, so a store keeps the chain.
    """
    if chain:
        return compose(problem, chain)
    if max(version, problem.oldest_best) == 1:
        return version_1.choose(problem)
    return functions.choose(problem)
