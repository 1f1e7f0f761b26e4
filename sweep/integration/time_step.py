"""A limit of vanishing time steps, with an interval that includes the error of the step.

Every point is valued on three levels, with steps of h, 2h and 4h on one Brownian path. The answer
is the mean with h. If the error at least halves with the step, it is no more than the last change,
from 2h to h. That change can be small by accident where the error changes sign, so it counts as no
less than half of the change before. The interval's half-width is

    t × √(se² + the change's se²) + the change + the error of the exact part.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, until
from sweep.core.limit import Limit
from sweep.core.problem import Problem
from sweep.core.sample import Sample, standard_errors
from sweep.integration import doubling
from sweep.integration.doubling import Quote, shortfall
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.methods.coupled import RUNS, Coupled
from sweep.points.normals import stream_key

_FIRST_N = 256
_MOST_STEPS = 2**14
_SHARE_OF_THE_STEP = 0.35  # of the tolerance: beyond it, shorter steps pay better than more points


@dataclass(frozen=True)
class _Estimate:
    """A quote from one sample, with the parts of its half-width that decide what to do next."""

    quote: Quote
    change: float  # the part that is the time step's
    least_change: float  # how much of that cannot be noise
    floor: float  # the part that is the exact means'
    confirmed: bool  # whether a smaller sample of the same levels came before it
    estimator: Coupled
    finest: int  # the number of its finest level


def to_tolerance(
    problem: Problem,
    limit: Limit,
    seed: int,
    tolerance: Tolerance,
    deadline: float,
    sampler: Sampler,
) -> Quote:
    """The first quote that is within the tolerance and passes its checks, or else the narrowest.

    Raises OutOfTime if the deadline comes before any.
    """
    if limit.level is None:
        quote = Quote(limit.constant, 0.0, limit.error)
        return replace(quote, doubt=shortfall(quote, tolerance, limit.error))
    found, doubt, patience = [], limit.doubt, doubling.PATIENCE
    try:
        with until(deadline):
            for estimate in _estimates(problem, limit, seed, tolerance, deadline, sampler):
                found.append(estimate)
                sampler.site.reached(str(estimate.quote))
                allowed = tolerance.at(estimate.quote.price)
                enough = math.inf if limit.doubt else max(allowed, 2 * estimate.floor)
                if estimate.confirmed and estimate.quote.half <= enough:
                    doubt = limit.doubt or _second_opinion(problem, limit, seed, estimate, sampler)
                    if doubt is None or limit.doubt or patience == 0:
                        doubt = doubt or shortfall(estimate.quote, tolerance, estimate.floor)
                        return replace(estimate.quote, doubt=doubt)
                    patience -= 1
    except OutOfTime:
        if not found:
            raise
    best = min(found, key=lambda estimate: (not estimate.confirmed, estimate.quote.half))
    too_wide = shortfall(best.quote, tolerance, best.floor)
    if too_wide and best.least_change > 0:
        too_wide += f"; ±{best.change:.2g} of the interval is the time step's"
    return replace(best.quote, doubt=doubt or too_wide or doubling.unconfirmed(best.quote))


def _estimates(
    problem: Problem,
    limit: Limit,
    seed: int,
    tolerance: Tolerance,
    deadline: float,
    sampler: Sampler,
) -> Iterator[_Estimate]:
    """Ever better estimates: with twice the points while noise prevails, else half the step.

    Controls take time to prepare, so they are brought in only when a small sample is not enough.
    """
    assert limit.level
    finest, controlled = limit.compared - 1, False
    while True:
        levels = [limit.level(finest - k, controlled) for k in range(limit.compared)]
        steps, started = levels[0].noise.steps.size, wall_time()
        keys = (stream_key(seed, "price", steps, i) for i in range(doubling.REPETITIONS))
        sample, n = sampler.sample(problem, Coupled.fitted(levels), keys), _FIRST_N
        count, estimate = _first_repetitions(sample, n), None
        while True:
            estimate = _estimate(problem, limit, sample, n, count, finest, estimate)
            yield estimate
            if count < doubling.REPETITIONS:
                raise OutOfTime
            noise, spent = estimate.quote.half - estimate.change, wall_time() - started
            allowed = tolerance.at(estimate.quote.price)
            if not controlled and (noise > 4 * allowed or n > 4 * _FIRST_N):
                break
            attainable = max(allowed, noise * math.sqrt(spent / max(deadline - started, spent)))
            if estimate.least_change > _SHARE_OF_THE_STEP * attainable and 2 * steps <= _MOST_STEPS:
                finest += 1
                break
            n *= 2
        controlled = True


def _first_repetitions(sample: Sample, n: int) -> int:
    """Compute as many repetitions at the first n as there is time for, and return how many."""
    try:
        return len(sample.estimates(n))
    except OutOfTime:
        count = [bool(own.sums[0].missing(n)) for own in sample.repetitions].index(True)
        if count < 4:  # the controls are fitted on one half, and applied to the other
            raise
        return count


def _estimate(
    problem: Problem,
    limit: Limit,
    sample: Sample,
    n: int,
    count: int | None,
    finest: int,
    before: _Estimate | None = None,
) -> _Estimate:
    """The estimate from n points. Its standard error counts as at least half that of `before`."""
    estimator = sample.estimator
    assert isinstance(estimator, Coupled)
    means, error = _controlled_means(estimator, sample.estimates(n, count))
    value = limit.constant + float(means[:, 0].mean())
    changes = np.diff(means, axis=1) / 2 ** np.arange(means.shape[1] - 1)
    sizes, noises = np.abs(changes.mean(axis=0)), standard_errors(changes)
    se = max(float(standard_errors(means)[0]), before.quote.se / 2 if before else 0.0)
    change, floor = float(sizes.max()), limit.error + error + doubling.ROUNDING * abs(value)
    unmet = 0.0 if se else problem.unmet(n * len(means)) or 0.0
    half = doubling.student(means) * math.hypot(se, noises[0]) + change + floor + unmet
    least_change = float((sizes - 2.5 * noises).max())
    quote = Quote(value, se, half, n, len(means))
    return _Estimate(quote, change, least_change, floor, before is not None, estimator, finest)


def _second_opinion(
    problem: Problem, limit: Limit, seed: int, first: _Estimate, sampler: Sampler
) -> str | None:
    """What the same levels say against an estimate, with no controls and on wider points."""
    assert limit.level
    levels = [limit.level(first.finest - k, False) for k in range(limit.compared)]
    keys = (stream_key(seed, "check", i) for i in range(doubling.SECOND_REPETITIONS))
    sample = sampler.sample(problem, first.estimator.widened(levels), keys)
    n = max(_FIRST_N, first.quote.n // 4)
    other = _estimate(problem, limit, sample, n, None, first.finest)
    if sample.least == sample.most:
        return None
    bias = 2 * other.change + other.floor
    return doubling.disagreement(first.quote, other.quote, bias, f"widened+{limit.name}")


def _controlled_means(estimator: Coupled, estimates: Array) -> tuple[Array, float]:
    """The means, of shape (repetitions, levels), and a bound on what the controls' errors add.

    Each run of a repetition is a net of its own, so controls that are fitted to the runs' means are
    fitted to the error that Sobol' points leave. Each half of the repetitions takes its
    coefficients from the other half, which keeps the estimate unbiased.
    """
    levels = estimator.levels
    runs = estimates.reshape(len(estimates), len(levels), -1, RUNS)
    known = np.array([level.means for level in levels])
    errors = np.max([level.errors for level in levels], axis=0)
    values, controls = runs[:, :, 0], runs[:, :, 1:] - known[:, :, None]
    means, error = values.mean(axis=-1), 0.0
    for own, other in ((0, 1), (1, 0)):
        slopes = _slopes(values[other::2, 0], controls[other::2, 0], known[0])
        means[own::2] -= controls[own::2].mean(axis=-1) @ slopes
        error += float(np.abs(slopes) @ errors) / 2
    return means, error


def _slopes(values: Array, controls: Array, known: Array) -> Array:
    """The least-squares coefficient of each control, or 0 if the sample has not explored it.

    `values` is repetition by run, and `controls`, less their `known` means, repetition by control
    by run. A control whose mean the sample misses by far, or whose spread is that of a few runs (a
    kurtosis over 20), could take a coefficient that is wrong where the sample has not been.
    """
    x, y = np.hstack(list(controls)).T, values.ravel()
    misses, x = x.mean(axis=0), x - x.mean(axis=0)
    spreads = x.std(axis=0)
    x /= np.where(spreads > 0, spreads, np.inf)
    explored = (np.abs(misses) < spreads) & ((x**4).mean(axis=0) < 20)
    explored &= spreads > 1e-9 * np.abs(known)
    slopes = np.zeros(known.size)
    fit = np.linalg.lstsq(x[:, explored], y - y.mean(), rcond=1e-3)[0]
    slopes[explored] = fit / spreads[explored]
    return slopes
