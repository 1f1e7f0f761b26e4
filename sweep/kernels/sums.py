"""Importance weights, and running sums that lose no digits."""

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
