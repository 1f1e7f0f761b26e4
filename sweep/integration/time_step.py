"""A price in continuous time, whose interval includes the error of the time step.

Every point is valued with steps of h, 2h and 4h on one Brownian path. The price is the mean with h.
If the error at least halves with the step, it is no more than the last change, from 2h to h. That
change can be small by accident where the error changes sign, so it counts as no less than half of
the change before. The interval's half-width is

    t × √(se² + the change's se²) + the change + the error of the exact part.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.base.deadline import OutOfTime, until
from sweep.core.limit import Limit
from sweep.core.problem import Problem
from sweep.integration.doubling import Quote, shortfall
from sweep.integration.sample import Sample
from sweep.methods.coupled import BLOCK, Coupled

_MOST_STEPS = 2**14
_SHARE_OF_THE_STEP = 0.35  # of the tolerance: beyond it, shorter steps pay better than more points


@dataclass(frozen=True)
class _Estimate:
    quote: Quote
    change: float  # the part of the half-width that is the step's
    least_change: float  # how much of that cannot be noise
    floor: float  # the part that is the exact means'
    confirmed: bool  # by a smaller sample


def to_tolerance(
    problem: Problem, limit: Limit, seed: int, tolerance: float, deadline: float
) -> Quote:
    """The first confirmed quote that is within the tolerance, or else the narrowest.

    Raises OutOfTime if the deadline comes before any.
    """
    if limit.level is None:
        quote = Quote(limit.constant, 0.0, limit.error)
        return replace(quote, doubt=shortfall(quote, tolerance, limit.error))
    found = []
    try:
        with until(deadline):
            for estimate in _estimates(problem, limit, seed, tolerance, deadline):
                found.append(estimate)
                enough = math.inf if limit.doubt else max(tolerance, 2 * estimate.floor)
                if estimate.confirmed and estimate.quote.half <= enough:
                    break
    except OutOfTime:
        if not found:
            raise
    best = min(found, key=lambda estimate: (not estimate.confirmed, estimate.quote.half))
    doubt = limit.doubt or shortfall(best.quote, tolerance, best.floor)
    if doubt is None and not best.confirmed:
        doubt = f"ran out of time to confirm ±{best.quote.half:.2g}; allow more with --max-seconds"
    elif doubt and not limit.doubt and best.least_change > 0:
        doubt += f"; ±{best.change:.2g} of the interval is the time step's"
    return replace(best.quote, doubt=doubt)


def _estimates(
    problem: Problem, limit: Limit, seed: int, tolerance: float, deadline: float
) -> Iterator[_Estimate]:
    """The points are doubled while noise is what stands in the way, and else the steps halved.

    Controls take time to prepare, so they are brought in only when a small sample is not enough.
    """
    assert limit.level
    finest, controlled = limit.compared - 1, False
    while True:
        levels = [limit.level(finest - k, controlled) for k in range(limit.compared)]
        sample, estimate, started = Sample(Coupled.of(levels), seed), None, time.monotonic()
        while True:
            try:
                sample.double()
            except OutOfTime:
                if estimate is None and sample.so_far():
                    yield _estimate(problem, limit, sample, None)
                raise
            yield (estimate := _estimate(problem, limit, sample, estimate))
            noise, spent = estimate.quote.half - estimate.change, time.monotonic() - started
            if not controlled and (noise > 4 * tolerance or sample.n > 4 * BLOCK):
                break
            attainable = max(tolerance, noise * math.sqrt(spent / max(deadline - started, spent)))
            too_long = estimate.least_change > _SHARE_OF_THE_STEP * attainable
            if too_long and 2 * sample.steps <= _MOST_STEPS:
                finest += 1
                break
        controlled = True


def _estimate(
    problem: Problem, limit: Limit, sample: Sample, before: _Estimate | None
) -> _Estimate:
    """As for any price, a standard error counts as no less than half the one before."""
    means, error = sample.means()
    price, t = limit.constant + float(means[:, 0].mean()), float(stdtrit(len(means) - 1, 0.975))
    changes = np.diff(means, axis=1) / 2 ** np.arange(means.shape[1] - 1)
    sizes, noises = np.abs(changes.mean(axis=0)), _standard_errors(changes)
    se = max(float(_standard_errors(means)[0]), before.quote.se / 2 if before else 0.0)
    change, floor = float(sizes.max()), limit.error + error + 5e-14 * abs(price)
    unmet = 0.0 if se else problem.unmet(sample.n * len(means)) or 0.0
    half = t * math.hypot(se, noises[0]) + change + floor + unmet
    quote = Quote(price, se, half, sample.n, len(means))
    return _Estimate(quote, change, float((sizes - 2.5 * noises).max()), floor, before is not None)


def _standard_errors(means: Array) -> Array:
    scale = float(np.abs(means).max()) or 1.0  # so that squares do not underflow
    return np.asarray(scale * (means / scale).std(axis=0, ddof=1) / math.sqrt(len(means)))
