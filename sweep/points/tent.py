"""The baker's transformation of any point set."""

from sweep.base.arrays import Array
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet


class Tent(PointSet):
    """Each coordinate u becomes 1 - |2u - 1|, which is uniform again.

    It makes a smooth integrand periodic, so that a good lattice's error falls almost as n^-2.
    """

    def __init__(self, points: PointSet) -> None:
        self.points = points

    def fill(self, start: int, block: Array) -> None:
        self.points.fill(start, block)
        _fold(block)


@kernel
def _fold(block: Array) -> None:
    for j in range(block.shape[0]):
        row = block[j]
        for p in range(row.size):
            row[p] = min(2 * min(row[p], 1 - row[p]), 1 - 2.0**-53)
