"""One cell's error curve and its slope."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sweep.analysis.bootstrap import half_width, resampled_log_rmse
from sweep.analysis.tails import heavy_tails
from sweep.base.arrays import Array, Integers, Mask

ROUNDING = 1e-12  # of the reference


@dataclass(frozen=True)
class Curve:
    """Each array has an entry for each n, which is NaN or False where there are no estimates."""

    repetitions: Integers
    rmse: Array
    rmse_low: Array  # a 95% band
    rmse_high: Array
    median_error: Array
    bias: Array  # the mean of the estimates, less the reference
    deviation: Array  # their standard deviation
    biased: Mask  # the mean is over 5 standard errors from the reference
    unresolved: Mask  # the RMSE is under 3 standard errors of the reference
    fitted: Mask
    rounding: float  # the level below which an error is only rounding
    exact: bool  # the errors are at that level
    heavy_tails: bool
    slope: float
    slope_low: float
    slope_high: float
    median_slope: float
    deterministic: bool = False  # each n has one estimate, whose error is known and not sampled


@dataclass(frozen=True)
class Norms:
    """What a cell's fields give in place of signed errors, with NaN where there is nothing.

    Attributes
    ----------
    errors : (n, repetitions), of each field less the reference
    contrasts : (n, repetitions), of Helmert's contrasts between the fields (see `_contrasts`)
    bias : (n,), of the mean of the fields less the reference
    is_whole : whether every field that may be used has been measured
    """

    errors: Array
    contrasts: Array
    bias: Array
    is_whole: bool


def fit(
    n: Integers,
    estimates: Array,
    reference: float,
    se: float,
    fit_from: int = 1,
    scale: float = 0,
    spread: bool = False,
    deterministic: bool = False,
    norms: Norms | None = None,
) -> Curve:
    """The errors at each n, and the least-squares slope of log RMSE on log n with its interval.

    `estimates` is n by repetition, with NaN where one has not been computed, and `se` is the
    reference's standard error. Rounding is judged against `scale` where the reference is smaller.
    With `spread`, the RMSE is the standard deviation at each n, and `reference` enters only `bias`.
    A `deterministic` rule has no repetitions to resample. Its slope's interval comes from the
    scatter of its errors about the line, and so says how well one slope describes them.

    The estimates of a field are norms, whose differences are not its errors. `norms` has those.
    """
    errors = norms.errors if norms else estimates - reference
    there = np.isfinite(errors) & math.isfinite(reference)
    used = there.any(axis=0)
    there, errors = there[:, used], np.where(there, errors, 0.0)[:, used]
    counts, floor = there.sum(axis=1), ROUNDING * max(abs(reference), scale)
    unit = float(np.abs(errors).max(initial=0.0)) or 1.0  # squares of 1e-200 would underflow
    sizes = _distances_from_median(errors, there) if spread else np.abs(errors)
    terms, counted = _contrasts(errors, there) if spread else (errors, there)
    if norms:
        contrasts = norms.contrasts[:, used][:, 1:]
        sizes = errors
        if spread:
            terms = np.where(counted, contrasts, 0.0)
            sizes = np.pad(terms, [(0, 0), (1, 0)])[:, : there.shape[1]]
    freedom = counted.sum(axis=1)
    sized = freedom if norms else counts
    with np.errstate(all="ignore"):
        squares = (terms / unit) ** 2
        rmse = unit * np.sqrt(squares.sum(axis=1) / freedom)
        bias = errors.sum(axis=1) / counts
        centred = there * ((errors - bias[:, None]) / unit) ** 2
        deviation = unit * np.sqrt(centred.sum(axis=1) / (counts - 1))
        if norms:
            bias = norms.bias
            deviation = unit * np.sqrt(np.nansum((contrasts / unit) ** 2, axis=1) / (counts - 1))
            deviation[counts < 2] = np.nan
        bias_se = np.hypot(deviation / np.sqrt(counts), 0.0 if math.isnan(se) else se)
        biased = (np.abs(bias) > np.maximum(5 * bias_se, floor)) & (not spread)
        logs = resampled_log_rmse(squares, counted)
        band = np.exp(half_width(logs, freedom))

        blur = 0.0 if spread else se  # the reference's share of each error
        rounded, unresolved = rmse <= floor, (rmse < 3 * blur) & (rmse > floor)
        asked = (freedom > 0) & (n >= fit_from)
        unmet = biased & (np.abs(bias + reference) < 0.01 * abs(reference))  # no point found it
        if norms:
            unmet = biased & (np.fmax.reduce(estimates, axis=1, initial=0.0) < 0.01 * reference)
        usable = asked & ~rounded & ~unresolved & ~unmet
        fitted = usable & (usable.sum() >= 2)
        slope, half = log_slope(n[fitted], rmse[fitted]), math.nan
        if deterministic:
            band, half = np.ones(len(n)), _half_width_from_scatter(n[fitted], rmse[fitted], slope)
        elif fitted.any():
            x = _centred_logs(n[fitted])
            slopes = (x[:, None] * logs[fitted]).sum(axis=0) / (x * x).sum()
            half = float(half_width(slopes[None], freedom[fitted].min(keepdims=True))[0])
        heavy = heavy_tails((sizes[usable] / unit) ** 2, sized[usable])

    median = np.where(freedom > 0, _medians(sizes, sized), np.nan)
    resolved = usable & (median > floor) & ~(median < 2 * blur)  # 3 se, for a normal's RMSE
    return Curve(
        repetitions=counts,
        rmse=rmse,
        rmse_low=rmse / band,
        rmse_high=rmse * band,
        median_error=median,
        bias=bias,
        deviation=deviation,
        biased=biased,
        unresolved=unresolved,
        fitted=fitted,
        rounding=floor,
        exact=bool(asked.any() and rounded[asked][-1] and not fitted.any()),
        heavy_tails=heavy,
        slope=slope,
        slope_low=slope - half,
        slope_high=slope + half,
        median_slope=log_slope(n[resolved], median[resolved]),
        deterministic=deterministic,
    )


def _half_width_from_scatter(n: Integers, errors: Array, slope: float) -> float:
    """Half the width of least squares' usual 95% interval, which needs three values of n."""
    if len(n) < 3:
        return math.nan
    x, logs, freedom = _centred_logs(n), np.log(errors), len(n) - 2
    residuals = logs - logs.mean() - slope * x
    return float(stdtrit(freedom, 0.975) * np.sqrt((residuals**2).sum() / freedom / (x * x).sum()))


def _contrasts(values: Array, there: Mask) -> tuple[Array, Mask]:
    """Helmert's contrasts, n by repetition, and where there is one.

    Each is a value's distance from the mean of those before it, scaled to the variance of one
    value. R values give R − 1 uncorrelated contrasts of mean 0, whose mean square is the sample
    variance, so they can be resampled as errors are. Distances from the common mean cannot: those
    of two values are equal, and would give an interval of no width.
    """
    before: Integers = np.cumsum(there, axis=1) - there
    means = (np.cumsum(values, axis=1) - values) / np.maximum(before, 1)
    defined = there & (before > 0)
    contrasts = np.where(defined, (values - means) * np.sqrt(before / (before + 1)), 0.0)
    return contrasts[:, 1:], defined[:, 1:]


def _distances_from_median(values: Array, there: Mask) -> Array:
    """n by repetition, with 0 where there is no value. An outlier would move a mean."""
    centres = _medians(np.where(there, values, -np.inf), there.sum(axis=1))
    return np.where(there, np.abs(values - centres[:, None]), 0.0)


def verdict(curve: Curve, theory_slope: float, allowance: float) -> str:
    """`exact`, `meets`, `slower` or `inconclusive`, taking the reference on trust."""
    if curve.exact:
        return "exact"
    if curve.slope_high <= theory_slope + allowance:
        return "meets"
    return "slower" if curve.slope_low > theory_slope + allowance else "inconclusive"


def log_slope(n: Integers, values: Array) -> float:
    """The least-squares slope of log values on log n, or NaN for fewer than two."""
    if len(n) < 2:
        return math.nan
    x = _centred_logs(n)
    return float((x * np.log(values)).sum() / (x * x).sum())


def _centred_logs(n: Integers) -> Array:
    logs = np.log(n)
    return logs - logs.sum() / len(logs)


def _medians(sizes: Array, counts: Integers) -> Array:
    """Each row's median. A row has `counts` entries, and nothing larger in other places."""
    if not sizes.size:
        return np.full(len(sizes), np.nan)
    falling, rows = np.sort(sizes, axis=1)[:, ::-1], np.arange(len(sizes))
    middle = falling[rows, (counts - 1) // 2] / 2 + falling[rows, counts // 2] / 2
    return np.where(counts > 0, middle, np.nan)
