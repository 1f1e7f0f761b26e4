"""What a point set is."""

from typing import Any, ClassVar

from sweep.base.arrays import Array
from sweep.base.steps import Settings, Step
from sweep.base.values import Key, boolean
from sweep.kernels.bits import INDEX_BITS


class PointSet(Step):
    """One randomisation of a sequence, or of a rule of n points, in the open unit cube.

    Coordinate j of point i depends on the key, i and j alone, and for a rule on n. So a shorter
    sequence, or one in fewer dimensions, is a corner of a larger one.
    """

    keys: ClassVar[dict[str, Key]] = {
        "tent": Key(boolean, "whether to apply the baker's transformation", False)
    }
    max_points: ClassVar[int] = 2**INDEX_BITS
    any_n: ClassVar[bool] = False  # or only powers of two

    def __init__(self, key: int, dimension: int, **settings: Any) -> None:
        """`key` is 63 random bits. A rule is also given `n`."""

    def fill(self, start: int, block: Array) -> None:
        """Write the points from `start` on into the columns of `block`.

        For a sequence, their number is a power of two that divides `start`.
        """
        raise NotImplementedError

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        """Whether n points are the first of any more. If not it is a rule, made for each n."""
        return True

    @classmethod
    def max_dimension(cls, settings: Settings) -> int | None:
        return None

    @classmethod
    def refusal(cls, n: int, settings: Settings) -> str | None:
        """Why it cannot give n points, and the cure."""
        if n > cls.max_points:
            power = cls.max_points.bit_length() - 1
            return f"the point set ends at n = 2^{power}; lower n, or use sobol"
        if n & (n - 1) and not cls.any_n:
            below = 1 << n.bit_length() - 1
            return f"is not a power of two; the nearest are {below} and {2 * below}"
        return None
