"""A mean that steps of time reach only as they vanish."""

from collections.abc import Callable
from dataclasses import dataclass

from sweep.base.arrays import Array
from sweep.core.paths import Noise


@dataclass(frozen=True)
class Level:
    """An integrand on one grid of time, and controls whose means in the limit are known.

    `values` maps normals, of shape (noise.dimension, points), to a row for the integrand and then
    one for each control. `means` has the controls' means, and `errors` bounds the errors of those.
    """

    noise: Noise
    values: Callable[[Array], Array]
    means: Array
    errors: Array


@dataclass(frozen=True)
class Limit:
    """constant + lim E f_k, where level k cuts each step of the level before in two.

    Only the first motion of the levels' noise is cut.

    Attributes
    ----------
    name : the method's name, as `chain` shows it
    error : a bound on the error of the constant
    level : makes a level, from k and from whether it should have controls. If there is none, the
        constant is the whole answer.
    compared : how many levels in a row it takes to judge the error of the finest
    doubt : why no interval from a sample could be trusted, if none could
    """

    name: str
    constant: float = 0.0
    error: float = 0.0
    level: Callable[[int, bool], Level] | None = None
    compared: int = 3
    doubt: str | None = None
