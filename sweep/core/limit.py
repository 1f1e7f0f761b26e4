"""A mean that steps of time reach only as they vanish."""

from collections.abc import Callable
from dataclasses import dataclass

from sweep.base.arrays import Array
from sweep.core.paths import Noise


@dataclass(frozen=True)
class Level:
    """An integrand on one grid of time, and controls whose means in the limit are known."""

    noise: Noise
    values: Callable[[Array], Array]  # a row for the integrand, then one for each control
    means: Array
    errors: Array  # bounds on those of the means


@dataclass(frozen=True)
class Limit:
    """constant + lim E f_k, where level k cuts each step of the level before in two.

    Only the first motion of their noise is cut. With no `level`, the constant is the whole.
    """

    name: str  # of the method
    constant: float = 0.0
    error: float = 0.0  # a bound on that of the constant
    level: Callable[[int, bool], Level] | None = None  # from k, and whether to have controls
    compared: int = 3  # how many levels in a row it takes to judge the last
    doubt: str | None = None  # why no interval from a sample could be trusted
