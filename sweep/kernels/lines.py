"""Payoffs integrated along a line on which every price is exp(a + b t), for a standard normal t.

This is the general root finder for signed sums of exponentials. It finds every root, one point at a
time, and the payoff then has a closed form between them.

Unlike in other kernels, a point here is a row of a, and of b unless all the points share one row.
`stretches` are intervals of t, as three arrays: the number of the point on whose line each lies,
and its two ends. `sign` is 1 for a call and -1 for a put.

The helpers hold one sum in the array `terms`, whose rows are a, b and two of scratch. Its first
`split` columns are the positive terms, and those from there to `count` the negative ones.
"""

import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.black import TIE
from sweep.kernels.compile import helper, inline, kernel
from sweep.kernels.special import exp, ndtr

FAR = 38.0  # the normal mass beyond this is too small for a float
MOST_ENDS = 64  # of the stretches on one line; real sums have one root or two
_MOST_CELLS = 400  # in the search of one line; only a sum that cancels throughout needs more


@inline
def load(terms: Array, signs: Array, a: Array, b: Array, constant: float) -> tuple[int, int]:
    """Put constant + Σ signs exp(a + b t) into `terms`, and return `split` and `count`."""
    split = count = 0
    for side in (1.0, -1.0):
        split = count
        for j in range(signs.size):
            if signs[j] == side:
                terms[0, count], terms[1, count] = a[j], b[j]
                count += 1
        if constant * side > 0.0:
            terms[0, count], terms[1, count] = math.log(abs(constant)), 0.0
            count += 1
    return split, count


@inline
def _log_sum(terms: Array, start: int, stop: int, t: float) -> tuple[float, float]:
    """The log of the sum of these terms, which is convex in t, and its slope."""
    if stop - start == 1:
        return terms[0, start] + terms[1, start] * t, terms[1, start]
    a, b, work = terms[0, start:stop], terms[1, start:stop], terms[2, start:stop]
    top, total, slope = -math.inf, 0.0, 0.0
    for j in range(a.size):
        top = max(top, a[j] + b[j] * t)
    for j in range(a.size):
        work[j] = exp(a[j] + b[j] * t - top)
    for j in range(a.size):
        total, slope = total + work[j], slope + b[j] * work[j]
    return top + math.log(total), slope / total


@helper
def _balance(terms: Array, split: int, count: int, t: float) -> tuple[float, float, float]:
    """The balance log(positive part / negative part) at t, and the slopes of those two logs.

    It has the sign of the sum, with a tie counted as positive, and is far nearer to a straight
    line.
    """
    above, rise = _log_sum(terms, 0, split, t)
    below, fall = _log_sum(terms, split, count, t)
    return above - below + TIE, rise, fall


@inline
def _root(terms: Array, split: int, count: int, low: float, high: float, rising: bool) -> float:
    """The root of the balance between low and high: by Newton's method, or else by halving."""
    t = min(max(0.0, low), high)
    for _ in range(100):
        height, rise, fall = _balance(terms, split, count, t)
        low, high = (low, t) if (height >= 0.0) == rising else (t, high)
        step = height / (rise - fall)
        if abs(step) < 1e-8:  # what is left is of the order of its square
            return min(max(t - step, low), high)
        t = t - step if low < t - step < high else 0.5 * (low + high)
        if high - low < 1e-14:
            break
    return t


@helper
def add_stretches(
    terms: Array, split: int, count: int, low: float, high: float, sign: float, ends: Array, n: int
) -> int:
    """Append to ends[:n] the ends of each stretch of (low, high) that pays, and return the new n.

    A stretch pays if the sum there is at least 0 and `sign` is 1, or under 0 and `sign` is -1.

    The line is searched from left to right in cells, and no root is missed. The logs of both parts
    are convex, so their slopes at a cell's ends bound the balance's slope within it, between
    `least` and `most`. A cell is halved until those show that it is monotone, or `clear` of roots.
    """
    if n + 2 > ends.size:
        return n
    if split == 0 or split == count:
        ends[n], ends[n + 1] = low, high
        return n + 2 * ((split == count) == (sign > 0.0))
    reach = 0.0
    for j in range(count):
        reach = max(reach, abs(terms[1, j]))
    left, last = max(low, -FAR - reach), min(high, FAR + reach)
    height, rise, fall = _balance(terms, split, count, left)
    if (height >= 0.0) == (sign > 0.0):
        ends[n], n = low, n + 1
    width, cells = last - left, 0
    while left < last:
        right, cells = min(left + width, last), cells + 1
        next_height, next_rise, next_fall = _balance(terms, split, count, right)
        least, most = rise - next_fall, next_rise - fall
        crosses = (height >= 0.0) != (next_height >= 0.0)
        towards, away = (-least, most) if height >= 0.0 else (most, -least)
        clear = not crosses and abs(height) / towards + abs(next_height) / away > right - left
        if least < -1e-14 and most > 1e-14 and not clear and cells < _MOST_CELLS:
            width = 0.5 * (right - left)
            continue
        if crosses and n + 1 + (n + 1) % 2 <= ends.size:
            ends[n], n = _root(terms, split, count, left, right, height < 0.0), n + 1
        left, height, rise, fall, width = right, next_height, next_rise, next_fall, 2.0 * width
    if n % 2:
        ends[n], n = high, n + 1
    return n


@inline
def _mass(low: float, high: float) -> float:
    """Φ(high) - Φ(low), from the nearer tail."""
    side = -1.0 if low > -high else 1.0
    return side * (ndtr(side * high) - ndtr(side * low))


@helper
def mean_payoff(
    terms: Array, split: int, count: int, low: float, high: float, sign: float, digital: bool
) -> float:
    """∫ (sign × the sum)⁺ φ(t) dt over (low, high), or for a digital, the chance of exercise.

    Each term has ∫ exp(a + b t) φ(t) dt = exp(a + b²/2) Φ(t - b).
    """
    a, b, work, ends = terms[0, :count], terms[1, :count], terms[2, :count], terms[3, :MOST_ENDS]
    total = 0.0
    for i in range(0, add_stretches(terms, split, count, low, high, sign, ends, 0), 2):
        start, stop = ends[i], ends[i + 1]
        if digital:
            total += _mass(start, stop)
            continue
        for j in range(count):
            work[j] = exp(a[j] + 0.5 * b[j] * b[j]) * _mass(start - b[j], stop - b[j])
        part = 0.0
        for j in range(count):
            part += work[j] if j < split else -work[j]
        total += 0.0 if sign * part < 0.0 else sign * part
    return total


@inline
def _room(terms: int) -> Array:
    """An array to hold a sum of so many terms and a constant."""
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
    """Each point's mean payoff over its stretches, on the gain constant + Σ signs exp(a + b t)."""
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
    n = add_stretches(terms, split, count, -math.inf, math.inf, 1.0, ends, 0)
    return ends[0 if ends[0] > -math.inf else 2 : n : 2]


@inline
def _under(a: Array, b: Array, side: float, level: float, ends: Array) -> None:
    """Narrow the stretch (ends[0], ends[1]) to where side × (a + b t - level) < 0 at every date."""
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
    """The stretches on which no fixing touches a barrier, if `survives`; or else all the rest.

    A row of a has its assets date by date, and a fixing is Σ signs exp(a + b t) over one date's
    assets. A barrier that is absent is infinite. One asset's bounds are linear in t; a basket's are
    roots, and each date in turn cuts down the stretches that the earlier ones left.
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
    """Of the terms whose sign is `kind`, the one for which way × (a + b t) is largest."""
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
    """Each point's mean payoff over its stretches, on the extreme M of signs exp(a + b t).

    The gain is M - strike; or if `last` is the number of a term, that term less strike × M. Only
    terms of one sign, `kind`, can be the extreme, and among them it has the largest way × (a + b
    t). As t rises it passes from term j to the first that overtakes j, and on each such piece the
    gain has two terms.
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
