"""Which level gets more points next, and how wide the interval of the levels' sum is.

This is arithmetic on what the levels have shown so far, and evaluates nothing. It follows Giles
and Waterhouse (2009) in doubling the points of one level at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.core.levels import FEWEST_CORRECTIONS, remainder

# The errors of the levels add up, so each needs fewer repetitions than a lone estimator does.
REPETITIONS = 16

_GAIN = 2.6  # by which doubling is expected to divide a variance: between Monte Carlo's 2, and 4
_PRECISE = 0.01  # of a correction: with less noise than this, no points would tighten the bias
_RARE = 0.1  # a share of the points, below which those that carry the variance may all be missed
_SEARCH_POINTS = 2**16  # after so many corrections of exactly 0, two levels count as the same
_UNMET = 0.7  # so many of a level's large values are allowed for beyond those that were met


@dataclass(frozen=True)
class Level:
    """What `REPETITIONS` repetitions of n points have shown of one level's correction.

    Attributes
    ----------
    mean : for a field, its norm
    error : the standard error of `mean`
    variance, kurtosis : of the correction at one point; 0 and NaN where they are not known
    """

    n: int
    mean: float
    error: float
    variance: float = 0.0
    kurtosis: float = math.nan


class Standing:
    """The interval of the sum of these levels, the first of which is level 0.

    `errors` are their standard errors, with an allowance for large values that have not been met.
    `se` is that of the sum, and `half` the half-width that includes the bias.
    """

    def __init__(self, levels: Sequence[Level]) -> None:
        self.n = np.array([level.n for level in levels])
        self.means = np.array([level.mean for level in levels])
        self.errors = np.hypot([level.error for level in levels], _unmet(levels))
        self.se = math.hypot(*self.errors)
        self.bias = remainder(self.means[1:], self.errors[1:])
        shares = (self.errors / self.se) ** 2 if self.se else np.ones(1)
        freedom = (REPETITIONS - 1) / float(shares @ shares)  # by Welch and Satterthwaite
        self._one_sided, self._two_sided = stdtrit(freedom, [0.95, 0.975]).tolist()
        self.half = self._half(self.se, self.bias.bound)

    def _half(self, se: float, bias: float) -> float:
        """Once the bias is as large as the noise, an interval can miss on one side only.

        This is within 5% of the 95% quantile of |bias + noise|, and never below it.
        """
        return max(bias + self._one_sided * se, 0.55 * bias + self._two_sided * se)

    def is_stuck(self, allowed: float) -> bool:
        """Whether the bias alone is too much for a half-width `allowed`, whatever the points.

        Noise must no longer be what makes it so, nor much of the interval.
        """
        bias = self.bias
        if math.isinf(bias.bound):
            return True
        if bias.likely >= allowed and bias.is_clear:
            return self._one_sided * self.se < bias.likely / 2
        return self._leaves_no_room(allowed)

    def _leaves_no_room(self, allowed: float) -> bool:
        """Whether the bound on the bias fills the interval, though the noise is small by now."""
        return self.bias.bound > 0.9 * allowed and self._one_sided * self.se < allowed / 8

    def next_level(self, allowed: float, costs: Sequence[float]) -> int:
        """The level to double, or the next one to begin, on the way to a half-width `allowed`.

        `costs` are those of one point, for every level that may be used.
        """
        count = len(self.n)
        work = self.n * np.array(costs[:count])  # what it takes to double each
        if count < len(costs) and self._needs_a_level(
            allowed, work, costs[count] / costs[count - 1]
        ):
            return count
        variances = (self.errors / (self.se or 1.0)) ** 2
        gains = self._two_sided * self.se * (1 - np.sqrt(1 - variances * (1 - 1 / _GAIN)))
        if self.bias.likely < 0.9 * self.bias.bound:  # less noise would tighten the bound too
            for level in range(max(count - 4, 1), count):
                errors = self.errors.copy()
                errors[level] /= math.sqrt(_GAIN)
                tighter = remainder(self.means[1:], errors[1:]).bound
                gains[level] += max(self.bias.bound - tighter, 0.0)
        return int(np.argmax(gains / work))

    def _needs_a_level(self, allowed: float, work: Array, growth: float) -> bool:
        """Whether the rest of the way is a tenth cheaper with a level `growth` times as dear."""
        count = len(self.n)
        is_near = self._one_sided * self.se < allowed
        if not (is_near or self.bias.is_clear):  # another level would only add to the noise
            return False
        bias = (self.bias.likely + self.bias.bound) / 2 if is_near else self.bias.likely
        if (self.errors <= _PRECISE * np.abs(self.means))[-FEWEST_CORRECTIONS:].all():
            bias = self.bias.bound
        if bias >= allowed or self._leaves_no_room(allowed):
            return True
        first = first_n(count) / self.n[-1]  # the new level's points, as a share of the last's
        shrink = 2.0**-self.bias.rate
        added = work[-1] * growth * first
        error = self.errors[-1] * max(shrink, 0.5) * first ** (-math.log2(_GAIN) / 2)
        without = self._work_left(self.errors, work, allowed - bias)
        further = np.append(self.errors, error), np.append(work, added), allowed - bias * shrink
        return bool(added + self._work_left(*further) < 0.9 * without)

    def _work_left(self, errors: Array, work: Array, room: float) -> float:
        """The least work that would bring the noise within `room`, were n free to be any number."""
        variances, power = (errors * self._one_sided / room) ** 2, math.log2(_GAIN)
        if variances.sum() <= 1:
            return 0.0
        # At the best allocation, the levels that grow have their variances in proportion to work.
        ratios = variances / work
        prices = ratios.max() * 2.0 ** -np.arange(0, 80, 0.25)
        factors = np.maximum(ratios / prices[:, None], 1.0) ** (1 / (1 + power))
        enough = (variances / factors**power).sum(axis=1) <= 1
        return float((factors[enough.argmax()] - 1) @ work) if enough.any() else math.inf


def first_n(level: int, is_costly: bool = False) -> int:
    """The points in a repetition with which a level begins. The dear ones may need no more."""
    return max((8 if is_costly else 16) >> level, 4)


def _unmet(levels: Sequence[Level]) -> Array:
    """For each level, what one more of the values that carry its variance would do to its mean.

    Those are a share 1/kurtosis of the points, and their size is √(variance × kurtosis). A digital
    payoff's corrections keep their size and only get rarer, until a small sample has none. So a
    level that shows nothing like the rare values of the one before is taken to have missed them.
    """
    found, size, share = [], 0.0, 1.0
    for level in levels:
        points, known = REPETITIONS * level.n, level.kurtosis > 0
        own = math.sqrt(level.variance * level.kurtosis) if known else 0.0
        missed = share < _RARE and own < size / 5 and points * share / 2 < 5
        if missed or (level.error == 0 and points < _SEARCH_POINTS):
            share /= 2
        else:
            size, share = own, 1 / level.kurtosis if known else 1.0
        found.append(_UNMET * size / points)
    return np.array(found)
