"""To a tolerance with a costly function: no point is evaluated but those of the estimate.

There are no pilots, probes or second estimator to check the interval by. So all the evidence comes
from the sample's own past: the first n/2, n/4, ... points of a repetition are nets too, and their
estimates and extremes are known already. The constants were chosen on random integrands with jumps,
rare events and singularities, and on Genz's families; benchmarks/integrate.py counts on new ones.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.base.deadline import OutOfTime, until
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.sample import Sample, standard_errors
from sweep.core.sums import MeanInLogs
from sweep.integration.doubling import PATIENCE, ROUNDING, Quote, no_value, shortfall, unconfirmed
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.points.normals import stream_key
from sweep.problems.python_sums import PosteriorMeans

# Scrambled nets converge faster than 1/√n, so points serve better within a repetition than in
# another one. Eight is about the fewest at which Student's factor does not undo that gain. More
# are added only where that should finish the work, for less than a doubling would cost.
COUNTS = (8, 10, 12, 14)
FIRST_N = 8

_LOOK_BACK = 5  # halvings of n whose standard errors bound the present one from below
_GROWTH_HALVINGS = 4  # over which the growth of the values' range is measured
# The range of a bounded function's values grows more slowly than n to the first of these powers,
# once its peak is nearly met. From 1/2 on, the variance is infinite.
_UNBOUNDED, NO_VARIANCE = 0.2, 0.45
# Repetitions whose log evidences spread more than this rest on a few points each.
_MOST_LOG_SPREAD = 0.3
_FEWEST_ALIKE = 1024  # equal values, before the search for another is given up

_ALL_EQUAL = (
    "all {points:,} values were {value:.9g}, so there is no interval: an event with a chance below "
    "{chance:.2g} may have been missed; a tighter tolerance and more --max-seconds look further, "
    "and without `costly` such events are searched for"
)
_SELDOM_MET = (
    "some repetitions have met only one value, which is too little for an interval; allow more "
    "with --max-seconds, or do without `costly`, so that rare events are searched for"
)
_PEAKED = (
    "a few points carry nearly all of the likelihood, so there is no interval; allow more with "
    "--max-seconds, or do without `costly`, so that its peaks are searched for"
)
_SINGULAR = (
    "the range of the values grows as n^{growth:.2f}, so their variance may be infinite and the "
    "interval too narrow; take the singularity out by a change of variable, or do without "
    "`costly`, so that it is searched for"
)


@dataclass(frozen=True)
class History:
    """What the repetitions gave for one output at n, n/2, n/4, ... points, in that order.

    Each array has the shape (sizes, repetitions). `least` and `most` are the extremes of the
    values.
    """

    n: int
    estimates: Array
    least: Array
    most: Array

    @classmethod
    def of(cls, sample: Sample, n: int, count: int, output: int = 0) -> Self:
        """From the sums of a sample that has been filled so far."""
        sizes = [n >> k for k in range(min(n.bit_length(), _LOOK_BACK + 1))]
        sums = [repetition.sums[0] for repetition in sample.repetitions[:count]]
        estimates = np.array([[own.estimates(size)[output] for own in sums] for size in sizes])
        extremes = np.array([[own.over(0, size)[:2] for own in sums] for size in sizes])
        return cls(n, estimates, extremes[..., 0], extremes[..., 1])

    @property
    def count(self) -> int:
        return self.estimates.shape[1]

    @property
    def span(self) -> float:
        """The range of all the values."""
        return float(self.most[0].max() - self.least[0].min())

    @property
    def has_a_flat_repetition(self) -> bool:
        """Whether some repetition has met only one value. The others have then met few."""
        return bool((self.least[0] == self.most[0]).any())

    @property
    def has_ties(self) -> bool:
        """Whether two estimates are equal, as they often are for a function with few values."""
        return bool((np.diff(np.sort(self.estimates[0])) <= 1e-13 * self.span).any())

    @property
    def growth(self) -> float:
        """The power of n at which a repetition's range of values grows; 0 if that is not known.

        The range of n stratified values of a straight line is 1 - 1/n of the whole. That much of
        the growth says nothing about tails, and is taken off.
        """
        k = min(_GROWTH_HALVINGS, self.n.bit_length() - 2)
        ranges = self.most - self.least
        if self.n < FIRST_N or not ranges[k].all():
            return 0.0
        expected = math.log2((1 - 1 / self.n) / (1 - 2**k / self.n))
        return (float(np.log2(ranges[0] / ranges[k]).mean()) - expected) / k

    def standard_error(self) -> float:
        """No less than the fastest rate, n^(-3/2), could have made of the earlier ones.

        Stopping at the first narrow interval would otherwise favour those that are so by chance.
        A fall that is much faster still means that a jump lies so near the end of a stratum that no
        repetition has seen its other side. The rate is then taken to be 1/n.
        """
        errors = np.nan_to_num(standard_errors(self.estimates.T), posinf=0.0)
        halvings = np.arange(errors.size)
        fastest = float((errors * 2 ** (-1.5 * halvings)).max())
        hides_a_jump = errors[0] < fastest / 2 or self.has_ties
        return float((errors * 2.0**-halvings).max()) if hides_a_jump else fastest

    def half_width(self) -> float:
        """Student's 95% half-width, with terms for skewness, for ties and for unbounded tails."""
        count, points = self.count, self.count * self.n
        half = float(stdtrit(count - 1, 0.975)) * self.standard_error()
        # If one point stands out among equals, this is that point's share of the mean.
        gaps = self.estimates[0] - self.estimates[0].mean()
        if scale := float(np.abs(gaps).max()):
            half += scale * abs(((gaps / scale) ** 3).sum()) / ((gaps / scale) ** 2).sum() / count
        if self.has_ties:
            half += self.span / points  # what one more point on the other side would change
        growth = self.growth
        if growth > _UNBOUNDED:
            # Twice the mean that a power's tail holds beyond the largest value. That value is small
            # just when the estimate is, so it counts as no less than is to be expected.
            typical = float(np.exp(np.log(self.most[0] - self.least[0]).mean()))
            largest = max(self.span, typical * count**growth)
            half += 2 * largest / points * growth / max(1 - growth, 0.05)
        return half


def next_round(n: int, count: int, excess: float) -> tuple[int, int]:
    """The n and the count to try after a half-width that was `excess` times too large."""

    def width(repetitions: int) -> float:
        return float(stdtrit(repetitions - 1, 0.975)) / math.sqrt(repetitions)

    enough = [more for more in COUNTS if more > count and excess * width(more) <= width(count)]
    return (n, enough[0]) if enough and excess > 1 else (2 * n, count)


def to_tolerance(
    problem: Problem,
    estimator: Estimator,
    seed: int,
    tolerance: Tolerance,
    deadline: float,
    sampler: Sampler,
) -> Quote:
    """The first quote that is within the tolerance and in no doubt, or else the last."""
    keys = (stream_key(seed, "price", i) for i in range(COUNTS[-1]))
    sample = sampler.sample(problem, estimator, keys)
    n, count, patience = FIRST_N, COUNTS[0], PATIENCE
    quote = no_value("ran out of time before two repetitions had a value")
    try:
        with until(deadline):
            while n <= estimator.chain.step("points").max_points:
                sample.fill(n, count)
                quote = _quote(sample, n, count)
                sampler.site.reached(str(quote))
                allowed = max(tolerance.at(quote.price), 2 * ROUNDING * abs(quote.price))
                if quote.half <= allowed:
                    if quote.doubt is None or patience == 0:
                        too_wide = shortfall(quote, tolerance, ROUNDING * abs(quote.price))
                        return replace(quote, doubt=quote.doubt or too_wide)
                    patience -= 1
                if _has_looked_enough(quote, tolerance):
                    return quote
                n, count = next_round(n, count, quote.half / allowed if allowed else math.inf)
    except OutOfTime:
        size, count = sample.furthest(n)
        if size * count > quote.n * quote.repetitions:
            quote = _quote(sample, size, count)
    if math.isnan(quote.price) or quote.half == math.inf:
        return quote
    doubts = filter(None, [shortfall(quote, tolerance), quote.doubt])
    return replace(quote, doubt="; ".join(doubts) or unconfirmed(quote))


def _has_looked_enough(quote: Quote, tolerance: Tolerance) -> bool:
    """Whether values that were all equal would have shown an indicator as large as the tolerance.

    An event that N points have all missed has a chance below 3/N, with 95% confidence.
    """
    points = quote.n * quote.repetitions
    were_equal = quote.se == 0 and quote.half == math.inf
    return were_equal and points >= _FEWEST_ALIKE and points * tolerance.at(quote.price) >= 3


def _quote(sample: Sample, n: int, count: int) -> Quote:
    """Its `doubt` says why the interval cannot be trusted yet, whatever its width."""
    history, value = History.of(sample, n, count), float(sample.pooled(n, count)[0])
    if sample.estimator.finish is None:
        if not math.isfinite(value):
            fault = f"the sum of the first {n * count} values is not finite; rescale them"
            raise OverflowError(fault)
        return _quote_of_mean(history, value)
    if n > 1 and not _has_even_weights(sample, n, count):
        return Quote(value, math.nan, math.inf, n, count, _PEAKED)
    if isinstance(reduction := sample.estimator.reduction, PosteriorMeans):
        return _quote_of_posterior_mean(_with_pulls(history, value, sample, reduction), value)
    return _quote_of_evidence(history, value)


def _quote_of_mean(history: History, value: float) -> Quote:
    if history.span == 0:
        return _all_equal(history, value)
    if history.n > 1 and history.has_a_flat_repetition:
        return Quote(value, math.nan, math.inf, history.n, history.count, _SELDOM_MET)
    return _with_interval(history, value)


def _with_interval(history: History, value: float) -> Quote:
    half = history.half_width() + ROUNDING * abs(value)
    doubt = _SINGULAR.format(growth=history.growth) if history.growth > NO_VARIANCE else None
    return Quote(value, history.standard_error(), half, history.n, history.count, doubt)


def _quote_of_evidence(history: History, value: float) -> Quote:
    """The likelihood over the evidence has the mean 1, and is checked as any other mean is."""
    if history.span == 0:
        return _all_equal(history, value)
    logs = np.array([history.estimates, history.least, history.most])
    with np.errstate(all="ignore"):  # the estimate is NaN where the likelihood has only been 0
        quote = _quote_of_mean(History(history.n, *np.nan_to_num(np.exp(logs - value))), 1.0)
    if quote.half >= 1 or not math.isfinite(value):  # the evidence may be as good as 0
        return replace(quote, price=value, half=math.inf, doubt=quote.doubt or _PEAKED)
    return replace(quote, price=value, half=ROUNDING * abs(value) - math.log1p(-quote.half))


def _quote_of_posterior_mean(history: History, value: float) -> Quote:
    """The weights differ between repetitions.

    So two whose estimates are equal have each, as a rule, met only one value of the function.
    """
    estimates = np.sort(history.estimates[0])
    ties = np.diff(estimates) <= ROUNDING * np.abs(estimates[1:])
    if ties.all():
        return _all_equal(history, value)
    if history.n > 1 and ties.any():
        return Quote(value, math.nan, math.inf, history.n, history.count, _SELDOM_MET)
    return _with_interval(history, value)


def _with_pulls(history: History, value: float, sample: Sample, means: PosteriorMeans) -> History:
    """With the extremes of the points' pulls: (h - value) × likelihood / evidence.

    The error of a posterior mean is, to first order, that of the plain mean of those.
    """
    n, count = history.n, history.count
    sums = [repetition.sums[0] for repetition in sample.repetitions[:count]]
    sizes = [n >> k for k in range(len(history.estimates))]
    points = np.array([[means.outliers(own.over(0, size))[0] for own in sums] for size in sizes])
    evidence = np.logaddexp.reduce(np.nan_to_num(_log_evidences(sample, n, count), nan=-np.inf))
    with np.errstate(all="ignore"):  # the value is NaN where the likelihood has only been 0
        pulls = (points[..., 2] - value) * np.exp(points[..., 1] - evidence) * count
    least = np.minimum.accumulate(pulls.min(axis=2)[::-1])[::-1]
    return replace(history, least=least, most=np.maximum.accumulate(pulls.max(axis=2)[::-1])[::-1])


def _all_equal(history: History, value: float) -> Quote:
    points = history.n * history.count
    doubt = _ALL_EQUAL.format(points=points, value=value, chance=min(3 / points, 1))
    return Quote(value, 0.0, math.inf, history.n, history.count, doubt)


def _has_even_weights(sample: Sample, n: int, count: int) -> bool:
    """Whether the repetitions nearly agree on the mean of a likelihood."""
    return bool(np.std(_log_evidences(sample, n, count)) <= _MOST_LOG_SPREAD)


def _log_evidences(sample: Sample, n: int, count: int) -> Array:
    """Each repetition's, or NaN if its likelihood has only been 0."""
    evidence = MeanInLogs(lambda means, shift: np.log(means[0]) + shift)
    sums = (own.sums[0].over(0, n) for own in sample.repetitions[:count])
    return np.array([evidence.finish(vector, n)[0] for vector in sums])
