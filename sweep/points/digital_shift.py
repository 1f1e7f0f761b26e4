"""Sobol' points with a digital shift and no scramble."""

import numpy as np

from sweep.base.arrays import Bits
from sweep.kernels.bits import random_digits
from sweep.kernels.compile import kernel
from sweep.points.sobol import Sobol, direction_numbers


class ShiftedSobol(Sobol):
    """Sobol' points with a digital shift alone.

    Each coordinate is xored with one random word. That is unbiased, but errors do not cancel
    between cells as under a scramble, so a smooth integrand gets n^-1 and not n^-1.5.
    """

    name = "sobol_shift"

    def __init__(self, key: int, dimension: int) -> None:
        self.directions, self.shifts = direction_numbers(dimension), _shifts(key, dimension)


@kernel
def _shifts(key: int, dimension: int) -> Bits:
    shifts = np.empty(dimension, np.uint64)
    for j in range(dimension):
        shifts[j] = random_digits(key, j)
    return shifts
