"""Importance weights, and sums whose rounding does not depend on how they were cut."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.compile import interleaved, kernel
from sweep.kernels.special import exp


@interleaved
def weigh(values: Array, log_weights: Array) -> None:
    """A weight too small to represent gives 0, even if the function overflowed out there."""
    for p in range(values.size):
        values[p] = 0.0 if log_weights[p] < -700.0 else values[p] * exp(log_weights[p])


@kernel
def stretch(y: Array, stretches: Array, rows: int) -> tuple[Array, Array]:
    """So many first rows of y, the very first times the stretches s; and log Π s φ(s y) / φ(y)."""
    lead, log_weights, log_product = np.empty((rows, y.shape[1])), np.empty(y.shape[1]), 0.0
    for k in range(stretches.size):
        log_product += math.log(stretches[k])
    for p in range(log_weights.size):
        log_weights[p] = log_product
    for k in range(rows):
        s, row, own = stretches[k] if k < stretches.size else 1.0, y[k], lead[k]
        for p in range(row.size):
            own[p] = s * row[p]
            log_weights[p] += (1.0 - s * s) / 2 * row[p] * row[p]
    return lead, log_weights


@interleaved
def recentre(values: Array, centre: float, log_weights: Array) -> None:
    """Add centre (1 - w), whose mean is 0."""
    for p in range(values.size):
        values[p] += centre * (1.0 - exp(log_weights[p]))


@kernel
def pairwise_sums(values: Array) -> Array:
    """The least and the greatest entry of the first row, and then the sum of each row.

    `values` has the shape (rows, points), where the number of points is a power of two. Neighbours
    are added in pairs, then those sums in pairs, and so on up a binary tree. So the sum of a row
    is, to the last bit, the sum of its first half plus the sum of its second half.
    """
    rows, points = values.shape
    result, scratch = np.empty(2 + rows), np.empty(points)
    for j in range(rows):
        level, free = values[j], 0
        while level.size > 1:
            above = scratch[free : free + level.size // 2]
            for p in range(above.size):
                above[p] = level[2 * p] + level[2 * p + 1]
            level, free = above, free + above.size
        result[2 + j] = level[0]
    lanes = min(points, 32)  # so many running extremes at once let the loop vectorise
    least, most = values[0, :lanes].copy(), values[0, :lanes].copy()
    for start in range(lanes, points, lanes):
        run = values[0, start : start + lanes]
        for p in range(run.size):
            least[p] = run[p] if run[p] < least[p] else least[p]
            most[p] = run[p] if run[p] > most[p] else most[p]
    result[0], result[1] = least[0], most[0]
    for p in range(lanes):
        result[0], result[1] = min(result[0], least[p]), max(result[1], most[p])
    return result


@kernel
def joined_sums(left: Array, right: Array) -> Array:
    """What `pairwise_sums` gives for two runs of points together, from its result for each."""
    result = np.empty(left.size)
    result[0], result[1] = min(left[0], right[0]), max(left[1], right[1])
    for j in range(2, left.size):
        result[j] = left[j] + right[j]
    return result
