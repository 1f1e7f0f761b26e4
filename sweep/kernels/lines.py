"""Payoffs integrated along a line on which every price is exp(a + b t), for a standard normal t.

Here a point is a row of a, and of b unless all share one row. A stretch is an interval of t on
the line of one point, its `owner`.
"""

import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.black import TIE
from sweep.kernels.compile import inline, kernel
from sweep.kernels.crossings import FAR, MOST_ENDS, add_stretches, load, mean_payoff


@inline
def _room(terms: int) -> Array:
    return np.empty((4, max(terms + 1, MOST_ENDS)))


@kernel
def sum_means(
    a: Array,
    b: Array,
    signs: Array,
    constant: float,
    stretches: tuple[Integers, Array, Array],
    sign: float,
    digital: bool,
) -> Array:
    """The mean payoff over the stretches, where the gain is constant + Σ signs exp(a + b t)."""
    owner, low, high = stretches
    values, terms = np.zeros(len(a)), _room(signs.size)
    for i in range(owner.size):
        p = owner[i]
        split, count = load(terms, signs, a[p], b[p % len(b)], constant)
        values[p] += mean_payoff(terms, split, count, low[i], high[i], sign, digital)
    return values


@kernel
def rising_roots(a: Array, b: Array, signs: Array, constant: float) -> Array:
    """Every t at which one sum, constant + Σ signs exp(a + b t), rises through 0."""
    terms, ends = _room(signs.size), np.empty(MOST_ENDS)
    split, count = load(terms, signs, a, b, constant)
    starts = ends[: add_stretches(terms, split, count, -math.inf, math.inf, 1.0, ends, 0) : 2]
    return starts[starts > -math.inf]


@inline
def _under(a: Array, b: Array, side: float, level: float, ends: Array) -> None:
    """Narrow the one stretch in `ends` to where side × (a + b t - level) < 0 at every date."""
    low, high = ends[0], ends[1]
    for j in range(a.size):
        gap, slope = side * (level - a[j]) - TIE, side * b[j]
        if slope > 0.0:
            high = min(high, gap / slope)
        elif slope < 0.0:
            low = max(low, gap / slope)
        elif gap <= 0.0:
            high = -math.inf
    ends[0], ends[1] = low, high


@kernel
def survival(
    a: Array, b: Array, signs: Array, lower: float, upper: float, survives: bool
) -> tuple[Integers, Array, Array]:
    """The stretches on which every fixing is strictly between the barriers, or else all the rest.

    A fixing is Σ signs exp(a + b t) over one date's assets. A barrier that is absent is infinite.
    """
    assets, room = signs.size, len(a) * (MOST_ENDS // 2 + 1 if signs.size > 1 else 2)
    owner, low, high, found = np.empty(room, np.int64), np.empty(room), np.empty(room), 0
    terms, ends, kept, opposite = _room(assets), np.empty(MOST_ENDS), np.empty(MOST_ENDS), -signs
    for p in range(len(a)):
        logs, slopes = a[p], b[p % len(b)]
        ends[0], ends[1], n = -math.inf, math.inf, 2
        for side, level in ((-1.0, lower), (1.0, upper)):
            if math.isinf(level):
                continue
            if assets == 1 and level * signs[0] > 0.0:
                _under(logs, slopes, side * signs[0], math.log(abs(level)), ends)
                n = n if ends[0] < ends[1] else 0
                continue
            for j in range(0, logs.size, assets):
                own = signs if side > 0.0 else opposite
                split, count = load(terms, own, logs[j:], slopes[j:], -side * level)
                m = 0
                for i in range(0, n, 2):
                    m = add_stretches(terms, split, count, ends[i], ends[i + 1], -1.0, kept, m)
                ends, kept, n = kept, ends, m
        for i in range(0 if survives else -1, n, 2):
            start = ends[i] if i >= 0 else -math.inf
            stop = ends[i + 1] if i + 1 < n else math.inf
            if start < stop:
                owner[found], low[found], high[found], found = p, start, stop, found + 1
    return owner[:found], low[:found], high[:found]


@inline
def _highest(a: Array, b: Array, signs: Array, kind: float, way: float, t: float) -> int:
    """Of the lines of one kind, the one on which way × (a + b t) is largest."""
    best, top = 0, -math.inf
    for j in range(a.size):
        if signs[j] == kind and way * (a[j] + b[j] * t) > top:
            best, top = j, way * (a[j] + b[j] * t)
    return best


@kernel
def extreme_means(
    a: Array,
    b: Array,
    signs: Array,
    largest: bool,
    strike: float,
    last: int,
    stretches: tuple[Integers, Array, Array],
    sign: float,
    digital: bool,
) -> Array:
    """The mean payoff over the stretches on the extreme M of the terms, signs exp(a + b t).

    The gain is M - strike, or if `last` is not negative, that term less strike × M. The extreme
    passes from line to line along their envelope, and each piece has a closed form.
    """
    owner, low, high = stretches
    values, terms, (pair_signs, pair_a, pair_b) = np.zeros(len(a)), _room(2), np.zeros((3, 2))
    side, log_strike = 1.0 if largest else -1.0, math.log(abs(strike)) if strike else 0.0
    for i in range(owner.size):
        p = owner[i]
        logs, slopes, own = a[p], b[p % len(b)], signs[p % len(signs)]
        kind = side if (own == side).any() else -side
        way, reach = kind * side, FAR + np.abs(slopes).max()
        start, end = max(low[i], -reach), min(high[i], reach)
        j = _highest(logs, slopes, own, kind, way, start)
        while start < end:
            stop, following = end, j
            for k in range(logs.size):
                if own[k] == kind and way * (slopes[k] - slopes[j]) > 0.0:
                    meeting = (logs[j] - logs[k]) / (slopes[k] - slopes[j])
                    if meeting < stop:
                        stop, following = max(meeting, start), k
            pair_signs[0], pair_a[0], pair_b[0] = kind, logs[j], slopes[j]
            if last >= 0:
                pair_signs[0], pair_a[0] = -kind * np.sign(strike), logs[j] + log_strike
                pair_signs[1], pair_a[1], pair_b[1] = own[last], logs[last], slopes[last]
            split, count = load(terms, pair_signs, pair_a, pair_b, 0.0 if last >= 0 else -strike)
            values[p] += mean_payoff(terms, split, count, start, stop, sign, digital)
            start, j = stop, following
    return values
