"""Independent uniform points."""

from sweep.base.arrays import Array
from sweep.kernels.bits import midpoint, random_digits, random_word
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet


class Pseudorandom(PointSet):
    """Plain Monte Carlo: an error of order n^(-1/2) whenever the variance is finite."""

    name = "random"
    any_n = True

    def __init__(self, key: int, dimension: int) -> None:
        self.key = key

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, start, block)


@kernel
def _fill(key: int, start: int, block: Array) -> None:
    for j in range(block.shape[0]):
        stream, row = random_word(key, j), block[j]
        for p in range(row.size):
            row[p] = midpoint(random_digits(stream, start + p))
