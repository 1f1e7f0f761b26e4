"""Model types, by the names that workflows use."""

from sweep.models.growth import Growth
from sweep.models.heston import Heston
from sweep.models.lognormal import Basket, BlackScholes
from sweep.models.problem import Problem
from sweep.models.python import Python

MODEL_TYPES: dict[str, type[Problem]] = {
    "black_scholes": BlackScholes,
    "basket": Basket,
    "heston": Heston,
    "growth": Growth,
    "python": Python,
}
