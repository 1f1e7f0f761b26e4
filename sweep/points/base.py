"""What a point set is."""

from typing import ClassVar, Protocol

from sweep.base.arrays import Array
from sweep.kernels.bits import INDEX_BITS


class PointSet(Protocol):
    """One randomisation of an extensible sequence in the open unit cube.

    Coordinate j of point i depends on the key, i and j alone. So a shorter sequence, or one in
    fewer dimensions, is a corner of a larger one.
    """

    max_points: ClassVar[int] = 2**INDEX_BITS

    def __init__(self, key: int, dimension: int) -> None:
        """`key` is 63 random bits."""

    def fill(self, start: int, block: Array) -> None:
        """Write the points from `start` on into the columns of `block`.

        Their number is a power of two that divides `start`.
        """
