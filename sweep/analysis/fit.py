"""One cell's error curve and its slope."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array, Integers, Mask

ROUNDING = 1e-12  # of the reference
_RESAMPLES = 400
_MOST_GROUPS = 1000


@dataclass(frozen=True)
class Curve:
    """Each array has an entry for each n, which is NaN or False where there are no estimates."""

    repetitions: Integers
    rmse: Array
    rmse_low: Array  # a 95% band
    rmse_high: Array
    biased: Mask  # the mean is over 5 standard errors from the reference
    unresolved: Mask  # the RMSE is under 3 standard errors of the reference
    fitted: Mask
    exact: bool  # the errors are at rounding level
    slope: float
    slope_low: float
    slope_high: float


def fit(n: Integers, estimates: Array, reference: float, se: float, fit_from: int = 1) -> Curve:
    """`estimates` is n by repetition, with NaN where one has not been computed.

    The bootstrap resamples whole repetitions, as their estimates at different n are correlated.
    An interval is Student's t times the bootstrap's standard deviation either side, which also
    allows for few repetitions, where percentiles are too narrow.
    """
    there = np.isfinite(estimates) & math.isfinite(reference)
    used = there.any(axis=0)
    there, errors = there[:, used], np.where(there, estimates - reference, 0.0)[:, used]
    counts, floor = there.sum(axis=1), ROUNDING * abs(reference)
    unit = float(np.abs(errors).max(initial=0.0)) or 1.0  # squares of 1e-200 would underflow
    with np.errstate(all="ignore"):
        squares = (errors / unit) ** 2
        rmse = unit * np.sqrt(squares.sum(axis=1) / counts)
        mean = errors.sum(axis=1) / counts
        spread = unit * np.sqrt((there * ((errors - mean[:, None]) / unit) ** 2).sum(axis=1))
        mean_se = np.hypot(spread / np.sqrt(counts * (counts - 1)), np.nan_to_num(se))
        biased = np.abs(mean) > np.maximum(5 * mean_se, floor)
        logs = _resampled_log_rmse(squares, there)
        band = np.exp(_half_width(logs, counts))
    rounded, unresolved = rmse <= floor, (rmse < 3 * se) & (rmse > floor)
    asked = (counts > 0) & (n >= fit_from)
    unmet = biased & (np.abs(mean + reference) < 0.01 * abs(reference))  # no point found the payoff
    fitted = asked & ~rounded & ~unresolved & ~unmet
    slope = half = math.nan
    if fitted.sum() >= 2:
        x = np.log(n[fitted]) - np.log(n[fitted]).mean()
        slope = float((x * np.log(rmse[fitted])).sum() / (x * x).sum())
        with np.errstate(invalid="ignore"):
            slopes = (x[:, None] * logs[fitted]).sum(axis=0) / (x * x).sum()
            half = float(_half_width(slopes[None], counts[fitted].min(keepdims=True))[0])
    else:
        fitted[:] = False
    exact = bool(asked.any() and rounded[asked][-1] and not fitted.any())
    flags = biased, unresolved, fitted, exact
    return Curve(counts, rmse, rmse / band, rmse * band, *flags, slope, slope - half, slope + half)


def verdict(curve: Curve, theory_slope: float, allowance: float) -> str:
    if curve.exact:
        return "exact"
    if curve.slope_high <= theory_slope + allowance:
        return "meets"
    return "slower" if curve.slope_low > theory_slope + allowance else "inconclusive"


def _resampled_log_rmse(squares: Array, there: Mask) -> Array:
    """n by resample. Very many repetitions are resampled in groups."""
    groups = min(squares.shape[1], _MOST_GROUPS)
    if groups < 2:
        return np.full((len(squares), _RESAMPLES), np.nan)
    starts = np.arange(groups) * squares.shape[1] // groups
    sums, counts = (
        np.einsum("ng,rg->nr", np.add.reduceat(v, starts, axis=1), _multiplicities(groups))
        for v in (squares, there.astype(float))
    )
    return np.log(sums / counts) / 2


@functools.lru_cache(maxsize=16)
def _multiplicities(groups: int) -> Array:
    """From the generator's raw words, which no release of NumPy changes."""
    picks = (np.random.PCG64(groups).random_raw((_RESAMPLES, groups)) % groups).astype(np.int64)
    return np.array([np.bincount(row, minlength=groups) for row in picks], dtype=float)


def _half_width(resamples: Array, counts: Integers) -> Array:
    valid = np.isfinite(resamples)
    values, size = np.where(valid, resamples, 0.0), valid.sum(axis=1)
    with np.errstate(all="ignore"):
        deviations = valid * (values - (values.sum(axis=1) / size)[:, None])
        variance = (deviations**2).sum(axis=1) / size * counts / (counts - 1)
        return stdtrit(counts - 1.0, 0.975) * np.sqrt(variance)
