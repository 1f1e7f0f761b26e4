"""What the corrections of a multilevel estimator say of its bias, and whether they telescope.

The bias of a sum that stops at level L is the sum of all the corrections beyond L. It can only be
inferred from those up to L, so it is taken from the slowest decay that they leave plausible.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array

FEWEST_CORRECTIONS = 3  # two cannot tell a rate from an accident

# A rate is a number of halvings for each level. Where a change of sign or a stall hides it, it is
# taken as that of Euler's scheme on a barrier, which is the slowest in common use.
_CAUTIOUS_RATE = 0.5
# Where noise hides the last correction, coarser ones vouch for no more than this. With 1, the
# intervals on random problems covered 2% less often; with 1/2, Euler's scheme cost 4 times as much.
_HIDDEN_RATE = 0.85
_NO_DECAY = 0.2  # below it the bias is 7 times the last correction, and 3 levels do not halve it
_RATES = np.arange(81) * 0.05
_FITTED, _RECENT = 16, 4  # corrections: those that are fitted, and those that the bound must cover
# The share by which terms of higher order may move the finest clear correction off a geometric
# sequence. It doubles with each level before that.
_SLACK = 0.04
# In standard errors: when a correction is clear of 0, and when it strays from the fit; and how far
# the bound goes beyond the best fit, which is not far, as the sum's own noise is added to it.
_CLEAR, _STRAY, _MARGIN = 3.0, 2.3, 1.3
_PENALTY = 10.0  # on the rate: a correction that strays by 5% takes a half off it
# Corrections that fall as level^-p have a slowing of 1/p. Below the first of these it is taken for
# terms of higher order, and at 1 the sum would be infinite.
_LEAST_SLOWING, _MOST_SLOWING = 0.1, 0.75
_FALSE_ALARMS = 1e-5  # how often two levels that telescope may be said not to


@dataclass(frozen=True)
class Remainder:
    """The sum of the corrections beyond the last, in absolute value.

    `bound` allows for noise in the corrections, and `likely` is what it would be without that. Both
    are infinite if the corrections do not decay. `rate` is the one that the bound assumes, and
    `is_clear` says whether the last correction stands out from its noise.
    """

    bound: float
    likely: float
    rate: float
    is_clear: bool = True


def remainder(means: Array, errors: Array) -> Remainder:
    """From the mean corrections of the levels 1 to L, and their standard errors.

    A geometric sequence is fitted to them. The further the last three stray from it, as they do
    where the bias stalls or changes sign, the slower the rate that is assumed. The bound continues
    the largest recent correction at that rate, so one that is small by accident does no harm.
    """
    if len(means) < 2:
        return Remainder(math.inf, math.inf, math.nan)
    means, errors = means[::-1][:_FITTED], errors[::-1][:_FITTED]  # from the finest down
    scale = float(max(np.abs(means).max(), errors.max()))
    if scale == 0:
        return Remainder(0.0, 0.0, _CAUTIOUS_RATE)
    means, errors = means / scale, np.maximum(errors / scale, 1e-12)
    sizes, back = np.abs(means), np.arange(len(means))
    slowest_rate = min(_CAUTIOUS_RATE, _fastest_decay(sizes, errors))
    if slowest_rate < _NO_DECAY:
        return Remainder(math.inf, math.inf, slowest_rate)
    clear = sizes > _CLEAR * errors
    changes = clear[1:] & clear[:-1] & (means[1:] * means[:-1] < 0)
    if changes[: _RECENT - 1].sum() == _RECENT - 1:  # signs that alternate leave the rate in sight
        means = sizes

    slack = _SLACK * 2.0 ** np.maximum(back - np.append(clear, True).argmax(), 0)
    weights = 1 / (errors**2 + (slack * np.maximum.accumulate(sizes)) ** 2)
    shapes = 2.0 ** np.outer(_RATES, back)  # rate by level
    precisions = shapes**2 @ weights
    lasts = shapes @ (weights * means) / precisions  # the fitted last correction, at each rate
    misfits = (means - lasts[:, None] * shapes) ** 2 @ weights
    best = int(misfits.argmin())
    fitted = lasts[best] * shapes[best]
    beyond_noise = np.abs(means - fitted) - _STRAY * errors
    strays = beyond_noise / np.maximum(np.maximum(sizes, np.abs(fitted)), errors)
    penalty = _PENALTY * max(strays[:3].max(), 0.0) if len(means) >= FEWEST_CORRECTIONS else np.inf

    def continued(margin: float) -> tuple[float, float]:
        """The sum, and the slowest rate, that are within so many standard errors of the fit."""
        rate = float(_RATES[np.argmax(misfits <= misfits[best] + margin**2)] - penalty)
        rate = max(rate if clear[0] else min(rate, _HIDDEN_RATE), slowest_rate)
        place = round(rate / _RATES[1])
        recent = (sizes - errors)[:_RECENT] * 2.0 ** (-rate * back[:_RECENT])
        last = max(abs(lasts[place]) + margin / math.sqrt(precisions[place]), recent.max())
        return float(scale * last / (2.0**rate - 1)), rate

    (bound, rate), likely = continued(_MARGIN), continued(0.0)[0]
    least = scale * _sum_of_a_power(means, errors)
    return Remainder(max(bound, least), max(min(likely, bound), least), rate, bool(clear[0]))


def _sum_of_a_power(means: Array, errors: Array) -> float:
    """The remainder if the last four corrections clearly fall as a power of the level; or else 0.

    They do where each level adds one term of a series. 1/(1 - ratio of successive corrections) then
    grows by the same *slowing* at each level. `means` run from the finest level down.
    """
    sizes, noise = means[:_RECENT] * np.sign(means[0]), 2 * errors[:_RECENT]
    low, high = sizes - noise, sizes + noise
    if len(sizes) < _RECENT or low[0] <= 0 or (high[:-1] >= low[1:]).any():
        return 0.0
    shortest, longest = 1 / (1 - low[:-1] / high[1:]), 1 / (1 - high[:-1] / low[1:])
    if (shortest[:-1] - longest[1:]).min() < _LEAST_SLOWING:
        return 0.0
    lengths = 1 / (1 - sizes[:-1] / sizes[1:])
    slowing = min(lengths[0] - lengths[1], _MOST_SLOWING)
    return float(sizes[0] * (lengths[0] / (1 - slowing) - 1))


def _fastest_decay(sizes: Array, errors: Array) -> float:
    """The fastest rate that noise allows, from the last two corrections to the two before them.

    `sizes` run from the finest level down. Of three, the middle one is in both pairs.
    """
    width = min(2, len(sizes) - 1)
    apart = min(2, len(sizes) - width)
    late = float(np.maximum(sizes - 2 * errors, 0)[:width].sum())
    early = float((sizes + 2 * errors)[apart : apart + width].sum())
    return math.log2(early / late) / apart if late else math.inf


def has_stopped_decaying(means: Array, errors: Array) -> bool:
    """Whether the last three corrections are clearly no smaller than the three before them.

    Any fewer may be a bias that stalls, or one that has only just changed its sign.
    """
    if len(means) < 6:
        return False
    sizes, errors = np.abs(means[-6:]), errors[-6:]
    early, late = (sizes + 2 * errors)[:3], (sizes - 2 * errors)[3:]
    return bool(late.min() > early.max() * 2.0 ** (-3 * _NO_DECAY) and late[-1] > 0.95 * early[-1])


def central_moments(
    mean: float, square: float, cube: float, fourth: float, is_field: bool = False
) -> tuple[float, float]:
    """The variance and the kurtosis, from the means of powers; 0 and NaN where rounding hides them.

    A field's `mean` is its root mean square, and its powers are averaged over the components.
    They cannot then be centred, so its kurtosis is taken about 0.
    """
    variance = square - mean * mean
    if not variance > 1e-14 * square:
        return 0.0, math.nan
    if is_field:
        return variance, fourth / square / square
    if variance < 1e-6 * square:
        return variance, math.nan
    central = fourth - mean * (4 * cube - mean * (6 * square - 3 * mean * mean))
    return variance, central / variance / variance


class Side(NamedTuple):
    """The mean of one level's values, as the points of that level or of the next have found it."""

    mean: float
    error: float  # its standard error, from the repetitions
    variance: float  # of one value
    n: int
    repetitions: int

    @classmethod
    def of(cls, mean: float, error: float, square: float, n: int, repetitions: int) -> "Side":
        """`square` is the mean of the values' squares."""
        return cls(mean, error, max(square - mean * mean, 0.0), n, repetitions)


def mismatch(fine: Side, coarse: Side) -> float:
    """How far a level's `coarse` mean is from the `fine` mean of the level below it.

    The corrections add up to the finest level's mean only if the two are equal. Above 1, they
    differ by more than chance allows. A small sample may have missed the large values that the
    other has met, so each error is scaled up to the larger of the two variances, and counts as no
    less than points that converge like 1/n would leave.
    """
    repetitions = min(fine.repetitions, coarse.repetitions)
    if repetitions < 2:
        return 0.0
    variance, total = max(fine.variance, coarse.variance), 0.0
    for side in (fine, coarse):
        scaled = side.error**2 * variance / side.variance if side.variance > 0 else 0.0
        plain = variance / (side.n * side.repetitions)
        total += max(side.error**2, min(scaled, plain), plain / side.n)
    rounding = 1e-9 * max(abs(fine.mean), abs(coarse.mean))
    allowed = -stdtrit(repetitions - 1, _FALSE_ALARMS / 2) * math.sqrt(total) + rounding
    return float(abs(fine.mean - coarse.mean) / allowed) if allowed else 0.0


def not_telescoping(level: int, fine: Side, coarse: Side) -> str:
    """What to say of a `level` whose `mismatch` is above 1."""
    return (
        f"the levels {level - 1} and {level} do not telescope: the coarse value at level {level} "
        f"has the mean {coarse.mean:.6g} ± {2 * coarse.error:.2g}, and the fine value at level "
        f"{level - 1} has {fine.mean:.6g} ± {2 * fine.error:.2g}; a `coupled` function must return "
        "a coarse value with the same mean as the fine value of the level below"
    )
