"""Doubling the points until an interval is narrow enough, and other evidence bears it out."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.base.deadline import OutOfTime, until
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.tails import Tails
from sweep.core.watched import Watched
from sweep.methods.best import second_opinion

_REPETITIONS, _SECOND_REPETITIONS = 32, 12
_FIRST_N = 128
_PROBE_POINTS = 1024
_SEARCH_N = 2**15  # equal values may only mean that a rare event has not been met yet
_FALSE_ALARMS = 1e-5  # how often two sound estimators may be said to disagree
_ROUNDING = 5e-14  # of the price
_NO_LUCK = 8  # a first interval so many times narrower than the tolerance is not so by chance
_PATIENCE = 3  # doublings for which a doubt may last


@dataclass(frozen=True)
class Quote:
    """`doubt` says why the interval cannot be trusted, or why it is not narrow enough."""

    price: float
    se: float
    half: float
    n: int = 0
    repetitions: int = 0
    doubt: str | None = None


def to_tolerance(
    problem: Problem, estimator: Estimator, seed: int, tolerance: float, deadline: float
) -> Quote:
    """The first quote that is within the tolerance and passes its checks, or else the last.

    The half-width is Student's, plus what the tails hide and the problem's rounding. Stopping at
    the first narrow interval would favour those that are narrow by chance. So a standard error
    counts as no less than the fastest rate, 1/n, could have made of the last one.
    """
    watched = Watched(estimator, ((seed, "price", number) for number in range(_REPETITIONS)))
    checks, patience = _Checks(problem, watched, seed), _PATIENCE
    started, n = time.monotonic(), _FIRST_N
    quote = _quote(watched, _first_means(watched, deadline), n, 0.0)
    try:
        with until(deadline):
            while quote.repetitions == _REPETITIONS:
                quote, floor = checks.widened(quote), checks.floor(quote, estimator)
                searching = quote.se == 0 and n < _SEARCH_N and problem.unmet(n) is None
                needed = tolerance if n > _FIRST_N else tolerance / _NO_LUCK
                if quote.half <= max(needed, 2 * floor) and not searching:
                    doubt = estimator.doubt or checks.doubt(quote)
                    if doubt is None or estimator.doubt or (patience := patience - 1) < 0:
                        return replace(quote, doubt=doubt or shortfall(quote, tolerance, floor))
                    quote = replace(quote, doubt=doubt)
                n *= 2
                if n > _most_points(estimator) or 2 * time.monotonic() - started > deadline:
                    break
                quote = _quote(watched, watched.means(n), n, quote.se / 2)
    except OutOfTime:
        pass
    doubt = estimator.doubt or quote.doubt or shortfall(quote, tolerance)
    untimely = f"ran out of time to confirm ±{quote.half:.2g}; allow more with --max-seconds"
    return replace(quote, doubt=doubt or untimely)


class _Checks:
    """Evidence other than the spread of the estimator's repetitions."""

    def __init__(self, problem: Problem, watched: Watched, seed: int) -> None:
        self.problem, self.watched, self.seed = problem, watched, seed
        self.tails: Tails | None = None
        self.second: list[Watched] | None = None  # one or none, once it has been asked for

    def floor(self, quote: Quote, estimator: Estimator) -> float:
        """The error that no number of points would remove."""
        size = max(abs(quote.price), abs(estimator.constant))
        return _ROUNDING * size + self.problem.bias(quote.price)

    def widened(self, quote: Quote) -> Quote:
        """With the part of the mean that lies beyond every value met so far, and with rounding."""
        watched, estimator = self.watched, self.watched.estimator
        hidden = self.floor(quote, estimator)
        if estimator.finish is None:
            self.tails = self.tails or Tails(estimator, _PROBE_POINTS)
            hidden += self.tails.beyond(watched.least, watched.most)
        if watched.least == watched.most:
            hidden += self.problem.unmet(quote.n * quote.repetitions) or 0.0
        return replace(quote, half=quote.half + hidden)

    def doubt(self, quote: Quote) -> str | None:
        """What an estimator of another kind, on points of its own, has against the quote."""
        if self.second is None:
            rival = second_opinion(self.problem, self.watched.estimator)
            streams = [(self.seed, "check", number) for number in range(_SECOND_REPETITIONS)]
            self.second = [Watched(rival, streams)] if rival and rival.dimension else []
        for second in self.second:
            n = max(_FIRST_N, quote.n // 4)
            other = _quote(second, second.means(n), n, 0.0)
            if second.estimator.doubt or second.least == second.most:
                return second.estimator.doubt
            spread = -stdtrit(_SECOND_REPETITIONS - 1, _FALSE_ALARMS / 2) * other.se
            rounding = self.floor(other, second.estimator)
            if abs(other.price - quote.price) > math.hypot(spread, 2.5 * quote.half) + rounding:
                return (
                    f"a second estimator ({second.estimator.chain}) gives {other.price:.9g} ± "
                    f"{other.half:.2g}, so one of the two misses a part of the mean; try a tighter "
                    "tolerance, which draws more points, or compare methods with `sweep run`"
                )
        return None


def _first_means(watched: Watched, deadline: float) -> Array:
    """Of as many repetitions as there is time for, and at least two."""
    means: list[float] = []
    for number in range(_REPETITIONS):
        if number >= 2 and time.monotonic() > deadline:
            break
        means.append(watched.mean(number, _FIRST_N))
    return np.array(means)


def _quote(watched: Watched, means: Array, n: int, least_se: float) -> Quote:
    scale = float(np.abs(means).max()) or 1.0  # so that squares do not underflow
    se = max(scale * float((means / scale).std(ddof=1)) / math.sqrt(means.size), least_se)
    half = float(stdtrit(means.size - 1, 0.975)) * se
    return Quote(watched.pooled(means, n), se, half, n, means.size)


def _most_points(estimator: Estimator) -> int:
    return int(estimator.chain.step("points").max_points)


def shortfall(quote: Quote, tolerance: float, floor: float = 0.0) -> str | None:
    if quote.half <= tolerance:
        return None
    cure = "allow more with --max-seconds, or loosen the tolerance"
    if tolerance < 2 * floor:
        cure = "that is below the rounding error of the price, so loosen it"
    return f"reached ±{quote.half:.2g}, not the tolerance of ±{tolerance:g}; {cure}"
