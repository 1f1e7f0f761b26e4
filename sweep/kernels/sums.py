"""Importance weights, and running sums that lose no digits."""

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.compile import interleaved, kernel
from sweep.kernels.special import exp

LANES = 32


@interleaved
def weigh(values: Array, log_weights: Array) -> None:
    """A weight too small to represent gives 0, even if the function overflowed out there."""
    for p in range(values.size):
        values[p] = 0.0 if log_weights[p] < -700.0 else values[p] * exp(log_weights[p])


@kernel
def stretch(y: Array, stretches: Array, rows: int) -> tuple[Array, Array]:
    """So many first rows of y, the very first times the stretches s; and log Π s φ(s y) / φ(y)."""
    lead, log_weights = np.empty((rows, y.shape[1])), np.full(y.shape[1], np.log(stretches).sum())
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
def accumulate(values: Array, sums: Array) -> None:
    """Add whole runs of LANES values to as many Kahan sums; the total is that of all `sums`."""
    total, lost = sums[0], sums[1]
    for start in range(0, values.size, LANES):
        run = values[start : start + LANES]
        for p in range(run.size):
            term = run[p] + lost[p]
            larger = total[p] + term
            lost[p] = term - (larger - total[p])
            total[p] = larger
