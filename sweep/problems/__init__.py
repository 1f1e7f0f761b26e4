"""Model types, by the names that workflows use."""

from sweep.core.problem import Problem
from sweep.finance.models import Basket, BlackScholes, HestonOption
from sweep.problems.growth import Growth
from sweep.problems.python import Python

MODEL_TYPES: dict[str, type[Problem]] = {
    "black_scholes": BlackScholes,
    "basket": Basket,
    "heston": HestonOption,
    "growth": Growth,
    "python": Python,
}
