"""Sums over a repetition's points, which may be computed in pieces and in any order.

The points are the leaves of a binary tree. A *node* is a run of points whose length is a power of
two that divides its start, and it holds a vector that sums them up. A node's vector is always that
of its left half combined with that of its right half. So however the work was cut, and whoever did
it, the same additions are made in the same order, and the result has the same bits.

A `Reduction` says what the vector holds, in three small functions: `chunk`, `combine` and `finish`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.kernels.sums import joined_sums, pairwise_sums

Node = tuple[int, int]  # the number of its first point, and how many points it has

# log 2 in two parts. The first has so few digits that a whole multiple of it is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693359375, -2.121944400546905827679e-4


class Reduction(ABC):
    """How the values at some points become a vector, and the vector an estimate.

    Every vector begins with the least and the greatest value met. The checks of an interval use
    those to tell what a sample has not yet seen.
    """

    @abstractmethod
    def chunk(self, values: Array) -> Array:
        """The vector of one node, from its values, of shape (rows, points)."""

    @abstractmethod
    def combine(self, left: Array, right: Array) -> Array:
        """The vector of two sets of points together."""

    @abstractmethod
    def finish(self, vector: Array, n: int) -> Array:
        """The estimates, one for each output, from the vector of n points."""

    def sound(self, values: Array) -> Mask:
        """For each point, whether its values may enter a sum."""
        return np.asarray(np.isfinite(values).all(axis=0))


@dataclass(frozen=True)
class Mean(Reduction):
    """The mean of each row of values, plus a constant."""

    constant: float = 0.0

    def chunk(self, values: Array) -> Array:
        if len(values) <= values.shape[1]:
            return pairwise_sums(np.ascontiguousarray(values))
        sums = values  # the same additions, made for all the rows of a field at once
        while sums.shape[1] > 1:
            sums = sums[:, ::2] + sums[:, 1::2]
        return np.concatenate([[values[0].min(), values[0].max()], sums[:, 0]])

    def combine(self, left: Array, right: Array) -> Array:
        return joined_sums(left, right)

    def finish(self, vector: Array, n: int) -> Array:
        return self.constant + vector[2:] / n


@dataclass(frozen=True)
class MeanInLogs(Reduction):
    """A function of the means of exp(l) and of each h exp(l), where exp(l) may be out of range.

    The first row of values is l, and any further row is an h. After the extremes, the vector has a
    whole number k, and then the sums divided by 2^k. To change k is to multiply by a power of two,
    which rounds nothing, so these sums too are the same however they were cut.

    `function` gets the means divided by exp(shift), and the shift.
    """

    function: Callable[[Array, float], Array]

    def chunk(self, values: Array) -> Array:
        logs = values[0]
        powers = np.rint(logs / math.log(2))
        top = float(powers.max())
        rests = np.nan_to_num((logs - powers * _LOG_2_HIGH) - powers * _LOG_2_LOW).clip(-1, 1)
        weights = np.where(logs == -np.inf, 0.0, _scaled(np.exp(rests), powers - top))
        products = np.where(weights > 0, values[1:] * weights, 0.0)
        sums = pairwise_sums(np.vstack([weights, products]))[2:]
        return np.concatenate([[values.min(), values.max(), top], sums])

    def combine(self, left: Array, right: Array) -> Array:
        top = max(left[2], right[2])
        sums = _scaled(left[3:], left[2] - top) + _scaled(right[3:], right[2] - top)
        return np.concatenate([[min(left[0], right[0]), max(left[1], right[1]), top], sums])

    def finish(self, vector: Array, n: int) -> Array:
        if not math.isfinite(vector[2]):  # exp(l) was 0 at every point
            return np.array([math.nan])
        return np.atleast_1d(self.function(vector[3:] / n, float(vector[2]) * math.log(2)))

    def sound(self, values: Array) -> Mask:
        return np.asarray((values[0] == -np.inf) | np.isfinite(values).all(axis=0))


@dataclass(frozen=True)
class MeansOfRuns(Reduction):
    """For each of so many `rows` of values, the means of so many equal `runs` of the points.

    The number of points must be a power of two, and no less than `runs`. A vector has the
    first row's least and greatest value, and then the sums of the runs, row by row.
    """

    rows: int
    runs: int

    def chunk(self, values: Array) -> Array:
        runs = np.ascontiguousarray(values).reshape(self.rows * min(self.runs, values.shape[1]), -1)
        return np.concatenate([[values[0].min(), values[0].max()], pairwise_sums(runs)[2:]])

    def combine(self, left: Array, right: Array) -> Array:
        """Set the two halves' runs side by side, and add neighbours if that makes too many."""
        sums = np.hstack([side[2:].reshape(self.rows, -1) for side in (left, right)])
        if sums.shape[1] > self.runs:
            sums = sums[:, ::2] + sums[:, 1::2]
        return np.concatenate([[min(left[0], right[0]), max(left[1], right[1])], sums.ravel()])

    def finish(self, vector: Array, n: int) -> Array:
        return vector[2:] * (self.runs / n)


def _scaled(values: Array, powers: Array | float) -> Array:
    """values × 2^powers, for whole powers of at most 0. A power that is NaN counts as -∞."""
    return np.ldexp(values, np.fmax(powers, -2200).astype(np.int32))


def nodes_of(start: int, stop: int) -> Iterator[Node]:
    """The fewest nodes that make up the points from `start` to `stop`, in order."""
    while start < stop:
        size = 1 << (stop - start).bit_length() - 1
        if start:
            size = min(size, start & -start)
        yield start, size
        start += size


class Sums:
    """The nodes that are known of one repetition of one estimator."""

    def __init__(self, reduction: Reduction, nodes: dict[Node, Array] | None = None) -> None:
        self.reduction, self.nodes = reduction, nodes or {}
        self._first: tuple[int, Array] | None = None  # the last node from point 0 that was made

    def add(self, start: int, values: Array, floor: int, in_octaves: bool = False) -> None:
        """Take in the values, of shape (rows, points), of the points from `start` on.

        To save memory a node is merged into its left neighbour as soon as the two make one, unless
        that neighbour begins before `floor`. The node from point 0 is never merged with the next,
        and `in_octaves` makes it a single point. The nodes then end at 1, 2, 4, ..., so that the
        estimate at any power of two can be read off later.
        """
        if in_octaves and start == 0 and values.shape[1] > 1:
            self.add(0, values[:, :1], floor)
            start, values = 1, values[:, 1:]
        reduction, nodes = self.reduction, self.nodes
        for first, size in nodes_of(start, start + values.shape[1]):
            vector = reduction.chunk(values[:, first - start : first - start + size])
            while first & size and first - size >= max(floor, 1) and (first - size, size) in nodes:
                vector = reduction.combine(nodes.pop((first - size, size)), vector)
                first, size = first - size, 2 * size
            nodes[first, size] = vector

    @property
    def points(self) -> int:
        """How many points have been summed."""
        if len(self.nodes) == 1:
            return next(iter(self.nodes))[1]
        end = max((start + size for start, size in self.nodes), default=0)
        return end - sum(map(len, self.missing(end)))

    def missing(self, n: int) -> list[range]:
        """The ranges of points that the estimate at n still needs."""
        gaps, reached = [], 0
        for start, size in sorted(self.nodes):
            if start + size <= n:
                if start > reached:
                    gaps.append(range(reached, start))
                reached = max(reached, start + size)
        return [*gaps, range(reached, n)] if reached < n else gaps

    def over(self, start: int, stop: int) -> Array:
        """The vector of a range of points. Raises KeyError if some of them are missing."""
        vectors = (self._node(*node) for node in nodes_of(start, stop))
        total = next(vectors)
        for vector in vectors:
            total = self.reduction.combine(total, vector)
        return total

    def estimates(self, n: int) -> Array:
        """The estimate of each output from the first n points."""
        return self.reduction.finish(self.over(0, n), n)

    def _node(self, start: int, size: int) -> Array:
        if size == 1 or (start, size) in self.nodes:
            return self.nodes[start, size]
        if start == 0 and self._first and self._first[0] == size:
            return self._first[1]
        half = size // 2
        vector = self.reduction.combine(self._node(start, half), self._node(start + half, half))
        if start == 0:
            self._first = size, vector
        return vector
