"""What a point set is, and the keys that every point set has."""

from typing import Any, ClassVar

from sweep.base.arrays import Array
from sweep.base.steps import Settings, Step
from sweep.base.values import Invalid, Key, boolean, choice, integer
from sweep.kernels.bits import INDEX_BITS

EDGE = 2.0**-53  # how near a coordinate may come to 0 or 1, which have no normal quantile


class PointSet(Step):
    """One randomisation of a sequence, or of a rule of n points, in the open unit cube.

    The first n points of a *sequence* are the start of any larger number of them. A *rule* is made
    anew for each n. Coordinate j of point i depends on the key, i and j alone, and for a rule on n.
    So fewer points of a sequence, or fewer coordinates, are a corner of a larger array.
    """

    keys: ClassVar[dict[str, Key]] = {
        "tent": Key(boolean, "whether to apply the baker's transformation", False),
        "randomize": Key(boolean, "false uses a deterministic rule as it stands, once", True),
        "replicates": Key(integer(1, 10_000), "how many randomisations make one estimate", 1),
        "combine": Key(choice(["mean", "median"]), 'their "mean" or their "median"', "mean"),
    }
    max_points: ClassVar[int] = 2**INDEX_BITS
    any_n: ClassVar[bool] = False  # if false, n must be a power of two
    has_plain_form: ClassVar[bool] = False  # whether `__init__` takes `randomize=False`

    def __init__(self, key: int, dimension: int, **settings: Any) -> None:
        """Draw the randomisation that `key`, which is 63 random bits, stands for.

        `settings` has the keys that the subclass adds to those above. A rule is also given `n`.
        """

    def fill(self, start: int, block: Array) -> None:
        """Write points `start`, `start + 1`, ... into `block`, of shape (dimension, count).

        For a sequence, `count` is a power of two that divides `start`.
        """
        raise NotImplementedError

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise Invalid if the keys that every point set has do not go together."""
        if settings.get("randomize", True):
            return
        if not cls.has_plain_form:
            cure = 'use "sobol", "lattice", "halton" or your own points, or drop randomize'
            raise Invalid(f'"{cls.name}" points have no form with randomize = false; {cure}')
        if settings.get("replicates", 1) > 1:
            raise Invalid("with randomize = false all replicates would be alike; drop one key")

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        """Whether it is a sequence with these settings. If not, it is a rule."""
        return True

    @classmethod
    def max_dimension(cls, settings: Settings) -> int | None:
        """The most coordinates that it has with these settings, or None if there is no limit."""
        return None

    @classmethod
    def refusal(cls, n: int, settings: Settings) -> str | None:
        """Why it cannot give n points and what to do instead, or None if it can."""
        if n > cls.max_points:
            power = cls.max_points.bit_length() - 1
            return f"the point set ends at n = 2^{power}; lower n, or use sobol"
        if n & (n - 1) and not cls.any_n:
            below = 1 << n.bit_length() - 1
            return f"is not a power of two; the nearest are {below} and {2 * below}"
        return None
