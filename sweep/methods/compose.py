"""From a problem and a chain to an estimator."""

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.methods import low_rank, own
from sweep.methods.full_rank import in_full


def compose(problem: Problem, chain: Chain) -> Estimator:
    """The chain's estimator: each step sees the integrand that the last one left."""
    first = own.before_own_steps(chain) if chain.own else chain
    if first.rank is None:
        estimator = in_full(problem, first, problem.integrand(first))
    else:
        estimator = low_rank.compose(problem, first)
    return own.applied(estimator, chain) if chain.own else estimator
