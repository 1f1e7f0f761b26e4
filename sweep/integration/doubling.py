"""Doubling the points until an interval is narrow enough, and other evidence bears it out."""

import math
from dataclasses import dataclass, replace
from functools import partial

from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, until
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.proposal import NO_BIAS, Bias
from sweep.core.sample import Sample, standard_errors
from sweep.core.tails import Tails
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.methods.best import second_opinion
from sweep.points.normals import stream_key

# With 32 repetitions Student's interval is only 4% wider than the normal one, and their mean is
# near enough to normal. The second estimator only has to expose a gross miss, so it takes fewer.
REPETITIONS, SECOND_REPETITIONS = 32, 12
ROUNDING = 5e-14  # of the value

FIRST_N = 128
_PROBE_POINTS = 1024
_SEARCH_N = 2**15  # below it, equal values may only mean that a rare event has not been met yet
_FALSE_ALARMS = 1e-5  # how often two sound estimators may be said to disagree
_NO_LUCK = 8  # a first interval so many times narrower than the tolerance is not so by chance
PATIENCE = 3  # doublings for which a doubt may last


@dataclass(frozen=True)
class Quote:
    """A value, its standard error, and the half-width of its 95% interval.

    `doubt` says why the interval cannot be trusted, or why it is not narrow enough.
    """

    price: float
    se: float
    half: float
    n: int = 0
    repetitions: int = 0
    doubt: str | None = None

    def __str__(self) -> str:
        return f"{self.price:.9g} ± {self.half:.2g}"


def no_value(cause: str) -> Quote:
    """The quote of a row for which there was not the time."""
    return Quote(math.nan, math.nan, math.nan, doubt=f"{cause}; allow more with --max-seconds")


def to_tolerance(
    problem: Problem,
    estimator: Estimator,
    seed: int,
    tolerance: Tolerance,
    deadline: float,
    sampler: Sampler,
) -> Quote:
    """The first quote that is within the tolerance and passes its checks, or else the last.

    The half-width is Student's, plus what the tails hide and any bias or rounding. Stopping at
    the first narrow interval would favour those that are narrow by chance. So a standard error
    counts as no less than the fastest rate, 1/n, could have made of the last one.
    """
    keys = (stream_key(seed, "price", i) for i in range(REPETITIONS))
    sample = sampler.sample(problem, estimator, keys)
    checks, patience = _Checks(problem, sample, seed, sampler), PATIENCE
    started, n = wall_time(), FIRST_N
    if not problem.is_users:  # these take no time to speak of, and give a result in any case
        sample.estimates(n, 2)
    try:
        with until(deadline):
            quote = _quote(sample, n)
    except OutOfTime:
        return cut_short(sample, n, tolerance)
    try:
        with until(deadline):
            while True:
                quote, floor = checks.widened(quote), checks.floor(quote, estimator)
                searching = quote.se == 0 and n < _SEARCH_N and problem.unmet(n) is None
                needed = wanted_half(tolerance, quote.price, n)
                sampler.site.reached(str(quote))
                if quote.half <= max(needed, 2 * floor) and not searching:
                    doubt = estimator.doubt or checks.doubt(quote)
                    if doubt is None or estimator.doubt or patience == 0:
                        too_wide = shortfall(quote, tolerance, floor, estimator.bias)
                        return replace(quote, doubt=doubt or too_wide)
                    quote, patience = replace(quote, doubt=doubt), patience - 1
                n *= 2
                would_end = 2 * wall_time() - started  # as it takes as long as all before it
                if n > estimator.chain.step("points").max_points or would_end > deadline:
                    break
                quote = _quote(sample, n, least_se=quote.se / 2)
    except OutOfTime:
        pass
    doubt = estimator.doubt or quote.doubt or shortfall(quote, tolerance, bias=estimator.bias)
    return replace(quote, doubt=doubt or unconfirmed(quote))


def wanted_half(tolerance: Tolerance, value: float, n: int) -> float:
    """The half-width that is narrow enough to stop at, in the round with n points."""
    return tolerance.at(value) / (1 if n > FIRST_N else _NO_LUCK)


class _Checks:
    """Evidence other than the spread of the estimator's repetitions."""

    def __init__(self, problem: Problem, sample: Sample, seed: int, sampler: Sampler) -> None:
        self.problem, self.sample, self.seed, self.sampler = problem, sample, seed, sampler
        self.tails: Tails | None = None
        self.second: list[Sample] | None = None  # one or none, once it has been asked for

    def floor(self, quote: Quote, estimator: Estimator) -> float:
        """The error that no number of points would remove."""
        size = max(abs(quote.price), abs(estimator.constant))
        return ROUNDING * size + self.problem.bias(quote.price) + estimator.bias.bound

    def widened(self, quote: Quote) -> Quote:
        """With the part of the mean that lies beyond every value met so far, and with rounding."""
        sample, estimator = self.sample, self.sample.estimator
        hidden = self.floor(quote, estimator)
        if estimator.finish is None:
            if self.tails is None:
                with self.sampler.piloting(self.problem):
                    self.tails = Tails(estimator, _PROBE_POINTS)
            hidden += self.tails.beyond(sample.least, sample.most)
        if sample.least == sample.most:
            hidden += self.problem.unmet(quote.n * quote.repetitions) or 0.0
        return replace(quote, half=quote.half + hidden)

    def doubt(self, quote: Quote) -> str | None:
        """What an estimator of another kind, on points of its own, has against the quote."""
        if self.second is None:
            problem, first, sampler = self.problem, self.sample.estimator, self.sampler
            rival = sampler.fitted(problem, "second", partial(second_opinion, problem, first))
            keys = [stream_key(self.seed, "check", i) for i in range(SECOND_REPETITIONS)]
            self.second = (
                [sampler.sample(problem, rival, keys)] if rival and rival.dimension else []
            )
        for second in self.second:
            other = _quote(second, max(FIRST_N, quote.n // 4))
            if second.estimator.doubt or second.least == second.most:
                return second.estimator.doubt
            rounding = self.floor(other, second.estimator)
            return disagreement(quote, other, rounding, str(second.estimator.chain))
        return None


def cut_short(sample: Sample, n: int, tolerance: Tolerance) -> Quote:
    """The quote from what there is of a first round, at n, for which there was not the time."""
    n, count = sample.furthest(n)
    if not count:
        return no_value("ran out of time before two repetitions had a value")
    quote = _quote(sample, n, count=count)
    if sample.least == sample.most:
        quote = replace(quote, half=math.inf)
    doubt = sample.estimator.doubt or shortfall(quote, tolerance) or unconfirmed(quote)
    return replace(quote, doubt=doubt)


def _quote(sample: Sample, n: int, least_se: float = 0.0, count: int | None = None) -> Quote:
    means = sample.means(n, count)
    se = max(float(standard_errors(means)), least_se)
    return Quote(float(sample.pooled(n, count)[0]), se, student(means) * se, n, len(means))


def student(estimates: Array) -> float:
    """The factor from the standard error of these repetitions' mean to a 95% half-width."""
    return float(stdtrit(len(estimates) - 1, 0.975))


def disagreement(quote: Quote, other: Quote, bias: float, name: str) -> str | None:
    """What to say if a second estimator, whose own error may include a `bias`, is too far off."""
    spread = -stdtrit(other.repetitions - 1, _FALSE_ALARMS / 2) * other.se
    if abs(other.price - quote.price) <= math.hypot(spread, 2.5 * quote.half) + bias:
        return None
    return (
        f"a second estimator ({name}) gives {other}, so one of the "
        "two misses a part of the mean; try a tighter tolerance, which draws more points, or "
        "compare methods with `sweep run`"
    )


def shortfall(
    quote: Quote, tolerance: Tolerance, floor: float = 0.0, bias: Bias = NO_BIAS
) -> str | None:
    """What to say if the interval is too wide. `floor` is the part that no points would remove,
    and `bias` the estimator's own part of that."""
    allowed = tolerance.at(quote.price)
    if quote.half <= allowed:
        return None
    cure = "allow more with --max-seconds, or loosen the tolerance"
    if allowed < 2 * bias.bound:
        cure = bias.cause
    elif not tolerance.absolute and abs(quote.price) <= quote.half < math.inf:
        cure = f"the value may be 0, so add an absolute tolerance, or else {cure}"
    elif allowed < 2 * floor:
        cure = "that is below the rounding error of the price, so loosen it"
    return f"reached ±{quote.half:.2g}, not the tolerance of {tolerance}; {cure}"


def unconfirmed(quote: Quote) -> str:
    return f"ran out of time to confirm ±{quote.half:.2g}; allow more with --max-seconds"
