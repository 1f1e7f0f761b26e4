"""Version 2 of `best`, which had no control for barriers and lookbacks on a basket."""

from dataclasses import replace

from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.finance.option import Option


def takes(problem: Problem) -> bool:
    """Whether it would choose otherwise than today's version does."""
    return isinstance(problem, Option) and problem.controlled is not None


def choose(problem: Problem) -> Estimator:
    assert isinstance(problem, Option)
    return replace(problem.chooser, has_control=False).estimator()
