"""From a problem and a chain to an estimator."""

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.methods import low_rank, own, preintegration  # noqa: F401  (it registers them)
from sweep.methods.full_rank import in_full


def compose(problem: Problem, chain: Chain) -> Estimator:
    """The chain's estimator: each step sees the integrand that the last one left."""
    if chain.own:
        return own.applied(compose(problem, own.built_in_part(chain)), chain)
    if chain.rank is not None:
        return low_rank.compose(problem, chain)
    return in_full(problem, chain, problem.integrand(chain))
