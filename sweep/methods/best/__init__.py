"""`best`: the strongest of the chains that a problem offers."""

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.finance import best as options
from sweep.finance.option import Option
from sweep.legacy import best_1 as version_1
from sweep.methods.best import functions
from sweep.methods.compose import compose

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
