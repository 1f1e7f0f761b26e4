"""Independent repetitions of one estimator, and what they say together."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import Estimator
from sweep.core.repetition import Repetition

# Something that adds to each of these repetitions' sums what they lack of their first n points,
# such as a cluster or a store. Whatever it leaves undone is computed in this process.
Filler = Callable[[Sequence[Repetition], int], None]


class Sample:
    """A repetition of the estimator for each stream key.

    `least` and `most` are the extremes of the estimator's values so far, less its constant.
    """

    def __init__(
        self, estimator: Estimator, keys: Iterable[int], filler: Filler | None = None
    ) -> None:
        self.estimator, self.filler = estimator, filler
        self.repetitions = [Repetition([estimator], key) for key in keys]
        self.least, self.most = math.inf, -math.inf

    def fill(self, n: int, count: int | None = None) -> None:
        """Have the filler sum the first n points of the first `count` repetitions."""
        if self.filler:
            self.filler(self.repetitions[:count], n)

    def estimates(self, n: int, count: int | None = None) -> Array:
        """The estimates from n points, of shape (repetitions, outputs), of the first `count`.

        Raises what the integrand raised, since the mean of the other repetitions would be biased.
        """
        self.fill(n, count)
        rows = []
        for repetition in self.repetitions[:count]:
            rows += repetition.estimates(n)
            if repetition.errors:
                raise repetition.errors[0]
            least, most = repetition.sums[0].over(0, n)[:2].tolist()
            self.least, self.most = min(self.least, least), max(self.most, most)
        return np.array(rows)

    def means(self, n: int, count: int | None = None) -> Array:
        """The first output of `estimates`."""
        return self.estimates(n, count)[:, 0]

    def pooled(self, n: int, count: int | None = None) -> Array:
        """Each output's estimate from all the points behind `estimates(n, count)` together.

        For a plain mean that is the mean of those estimates. A mean of logs or of ratios would keep
        the bias of one repetition, which this does not.
        """
        reduction = self.estimator.reduction
        vectors = [repetition.sums[0].over(0, n) for repetition in self.repetitions[:count]]
        return reduction.finish(reduce(reduction.combine, vectors), n * len(vectors))

    def furthest(self, n: int) -> tuple[int, int]:
        """After the work for n was cut short: the n and the `count` that are complete.

        Of those with at least two repetitions it takes the one with most points, or else (0, 0).
        """
        found = [(0, 0)]
        for size in (n >> k for k in range(n.bit_length())):
            lacking = [bool(own.sums[0].missing(size)) for own in self.repetitions]
            count = [*lacking, True].index(True)
            if count >= 2:
                found.append((size, count))
        return max(found, key=math.prod)

    @property
    def evaluations(self) -> int:
        """The points at which a user's function has been evaluated for it."""
        return sum(repetition.evaluations[0] for repetition in self.repetitions)


def standard_errors(estimates: Array) -> Array:
    """The standard errors of the means over the first axis."""
    scale = np.abs(estimates).max(axis=0)
    scale = np.where(scale > 0, scale, 1.0)  # dividing by it keeps squares from underflowing
    return np.asarray(scale * (estimates / scale).std(axis=0, ddof=1) / math.sqrt(len(estimates)))
