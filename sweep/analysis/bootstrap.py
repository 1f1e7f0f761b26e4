"""A seeded bootstrap over whole repetitions, whose estimates at different n are correlated."""

import functools

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array, Integers, Mask

_RESAMPLES = 400
_MOST_GROUPS = 1000


def resampled_log_rmse(squares: Array, there: Mask) -> Array:
    """The log RMSE, n by resample. Very many repetitions are resampled in groups."""
    repetitions = squares.shape[1]
    groups = min(repetitions, _MOST_GROUPS)
    if groups < 2:
        return np.full((len(squares), _RESAMPLES), np.nan)
    starts = np.arange(groups) * repetitions // groups

    def totals(values: Array) -> Array:
        sums = np.add.reduceat(values, starts, axis=1) if groups < repetitions else values
        return np.einsum("ng,rg->nr", np.ascontiguousarray(sums), _multiplicities(groups))

    counts = groups if groups == repetitions and there.all() else totals(there.astype(float))
    return np.log(totals(squares) / counts) / 2


@functools.lru_cache(maxsize=16)
def _multiplicities(groups: int) -> Array:
    """From the generator's raw words, which no release of NumPy changes."""
    picks = (np.random.PCG64(groups).random_raw((_RESAMPLES, groups)) % groups).astype(np.int64)
    return np.array([np.bincount(row, minlength=groups) for row in picks], dtype=float)


def half_width(resamples: Array, counts: Integers) -> Array:
    """Half the width of each row's 95% interval: Student's t times its standard deviation.

    That allows for few repetitions, where the bootstrap's percentiles are too narrow.
    """
    valid = np.isfinite(resamples)
    values, size = np.where(valid, resamples, 0.0), valid.sum(axis=1)
    with np.errstate(all="ignore"):
        deviations = valid * (values - (values.sum(axis=1) / size)[:, None])
        variance = (deviations**2).sum(axis=1) / size * counts / (counts - 1)
        return stdtrit(counts - 1.0, 0.975) * np.sqrt(variance)
