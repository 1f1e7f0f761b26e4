"""`best`: the strongest of the chains that a problem offers."""

from sweep.integrands.chain import Chain
from sweep.methods.best import functions, options, version_1
from sweep.methods.compose import compose
from sweep.methods.estimator import Estimator
from sweep.problems.option import Option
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
    return options.choose(problem) if isinstance(problem, Option) else functions.choose(problem)


def second_opinion(problem: Problem, estimator: Estimator) -> Estimator | None:
    """An estimator of another kind than the newest `best`, which would fail in other ways."""
    family = options if isinstance(problem, Option) else functions
    return family.second_opinion(problem, estimator)
