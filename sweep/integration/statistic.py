"""To a tolerance with a `statistic`, which unlike a mean has a bias.

The estimate is the statistic of all the repetitions' values together. Its error has two parts.

- The spread: Student's interval, from the statistics of single repetitions, or of groups of four
  where those scatter more than they should. They do if one repetition is too small for the
  statistic, as 128 points are for the quantile 0.999. The share of the most outlying repetition is
  added, since a statistic of a heavy tail, such as a variance, is low just when its spread is.
- The bias. From single repetitions to groups, and from groups to the whole, the mean statistic
  moves as its bias falls. What is left is taken to be the larger of those two steps, going on to
  fall by their ratio.

A feature that no point has met, such as a rare and very large value, is in neither part.
"""

import math
from dataclasses import replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, until
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.sample import Sample, standard_errors
from sweep.integration.doubling import ROUNDING, Quote, no_value, shortfall, student, unconfirmed
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.points.normals import stream_key

# The repetitions and their first n; for a costly function the fewest that make four groups.
_START, _COSTLY_START, _GROUP = (32, 128), (16, 8), 4
# Bounds on the ratio by which the bias falls. A bias of order 1/n gives 1/4, and one of order 1/√n
# gives 1/2. It falls more slowly while the points have barely reached a tail, and noise can hide
# that, so less than 2/3 is not believed. Near 1 it has yet to fall.
_FASTEST, _SLOWEST = 2 / 3, 0.85
# Stopping at the first narrow interval favours those that have met no large value yet. So a
# standard error counts as no less than the rate 1/√n would have made of so many earlier ones. These
# constants were chosen on the draws of tests/outputs.py; benchmarks/outputs.py counts on new ones.
_LOOK_BACK = 3
_MOST_VALUES = 2**25  # all of which are in memory, and several times over: about 1 GB
_FEWEST_ALIKE = 2**16  # points, before statistics that are all equal are believed
_UNDEFINED = (
    "the statistic of some repetitions of {n:,} points is NaN or infinity, so there is no "
    "interval; allow more with --max-seconds"
)
_TOO_MANY = (
    "a statistic needs all its values at once, and more than {values:,} would take too much "
    "memory; loosen the tolerance"
)


def to_tolerance(
    problem: Problem,
    estimator: Estimator,
    seed: int,
    tolerance: Tolerance,
    deadline: float,
    sampler: Sampler,
) -> Quote:
    """The first quote within the tolerance that the one before it bears out, or else the last."""
    count, n = _COSTLY_START if problem.is_costly else _START
    sample = sampler.sample(
        problem, estimator, (stream_key(seed, "price", i) for i in range(count))
    )
    columns = sum((problem.parameters.get("outputs") or {"": 1}).values())
    quote, started = no_value("ran out of time in its first round"), wall_time()
    errors: list[float] = []
    try:
        with until(deadline):
            while True:
                before, quote = quote, _quote(sample, n, errors)
                sampler.site.reached(str(quote))
                allowed = max(tolerance.at(quote.price), 2 * ROUNDING * abs(quote.price))
                agree = abs(quote.price - before.price) <= quote.half + before.half < math.inf
                is_flat = quote.se == 0 and n * count < _FEWEST_ALIKE
                if quote.half <= allowed and agree and not is_flat:
                    floor = ROUNDING * abs(quote.price)
                    return replace(quote, doubt=shortfall(quote, tolerance, floor))
                n *= 2
                if n * count * columns > _MOST_VALUES:
                    return replace(quote, doubt=_TOO_MANY.format(values=n * count * columns // 2))
                if not problem.is_costly and 2 * wall_time() - started > deadline:
                    break
    except OutOfTime:
        pass
    return replace(quote, doubt=quote.doubt or shortfall(quote, tolerance) or unconfirmed(quote))


def _quote(sample: Sample, n: int, errors: list[float]) -> Quote:
    """`errors` has the standard errors at the earlier n, and this one's is added to it."""
    sample.fill(n)
    count, reduction = len(sample.repetitions), sample.estimator.reduction
    vectors = [repetition.sums[0].over(0, n) for repetition in sample.repetitions]

    def of_groups(size: int) -> Array:
        nonlocal vectors
        while len(vectors) > count // size:
            vectors = list(map(reduction.combine, vectors[::2], vectors[1::2]))
        return np.array([reduction.finish(vector, n * size)[0] for vector in vectors])

    singles, groups, value = of_groups(1), of_groups(_GROUP), float(of_groups(count)[0])
    if not math.isfinite(value):
        cure = "it must be finite, even where no value is in a tail"
        raise ArithmeticError(f"the statistic of {n * count:,} points is NaN or infinity; {cure}")
    if not np.isfinite([*singles, *groups]).all():
        return Quote(value, math.nan, math.inf, n, count, _UNDEFINED.format(n=n))
    errors.append(float(max(standard_errors(singles), standard_errors(groups))))
    se = max(error * 2 ** (-k / 2) for k, error in enumerate(errors[::-1][: _LOOK_BACK + 1]))
    first, second = abs(groups.mean() - singles.mean()), abs(value - groups.mean())
    ratio = min(max(second / first if first else _SLOWEST, _FASTEST), _SLOWEST)
    bias = max(first, second) * ratio / (1 - ratio)
    spread = student(singles) * se + float(np.abs(singles - singles.mean()).max()) / count
    return Quote(value, se, spread + bias + ROUNDING * abs(value), n, count)
