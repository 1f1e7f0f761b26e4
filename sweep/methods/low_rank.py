"""Gradient PCA of the leading directions alone."""

from sweep.integrands.chain import Chain
from sweep.methods.estimator import Estimator
from sweep.methods.full_rank import in_full
from sweep.problems.problem import Problem


def compose(problem: Problem, chain: Chain) -> Estimator:
    """The estimator of a chain that has a `rank`."""
    return in_full(problem, chain, problem.integrand(chain))
