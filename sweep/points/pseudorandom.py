"""Independent uniform points."""

from sweep.base.arrays import Array
from sweep.kernels.bits import midpoint, random_digits, random_word
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet
from sweep.points.normals import stream_key
from sweep.points.sobol import Sobol


class Pseudorandom(PointSet):
    """Plain Monte Carlo: an error of order n^(-1/2) whenever the variance is finite."""

    name = "random"
    any_n = True

    def __init__(self, key: int, dimension: int) -> None:
        self.key = key

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, start, block)


class PaddedSobol(PointSet):
    """Sobol' points in the coordinates that matter most, and independent ones in the rest.

    It serves paths of very many steps, for which there are not enough direction numbers.
    """

    name = "padded_sobol"
    public = False
    leading = 256  # a bridge's later coordinates hold too little variance to gain from a net

    def __init__(self, key: int, dimension: int) -> None:
        self._first = Sobol(key, min(dimension, self.leading))
        self._rest = Pseudorandom(stream_key(key, "rest"), dimension)

    def fill(self, start: int, block: Array) -> None:
        self._first.fill(start, block[: self.leading])
        self._rest.fill(start, block[self.leading :])


@kernel
def _fill(key: int, start: int, block: Array) -> None:
    for j in range(block.shape[0]):
        stream, row = random_word(key, j), block[j]
        for p in range(row.size):
            row[p] = midpoint(random_digits(stream, start + p))
