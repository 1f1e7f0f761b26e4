"""Where a signed sum of exponentials, Σ ± exp(a + b t), is positive, and its Gaussian integral.

These work on one point at a time. `terms` has the rows a, b and scratch; its first `split` columns
are the positive terms, and those from there to `count` the negative ones.
"""

import math

from sweep.base.arrays import Array
from sweep.kernels.black import TIE
from sweep.kernels.compile import inline, kernel
from sweep.kernels.special import exp, ndtr

FAR = 38.0  # no normal mass lies beyond
MOST_ENDS = 64  # of the stretches on one line
_MOST_CELLS = 400  # only sums that cancel throughout need more


@inline
def load(terms: Array, signs: Array, a: Array, b: Array, constant: float) -> tuple[int, int]:
    """`split` and `count`, having put constant + Σ signs exp(a + b t) into `terms`."""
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


@kernel
def _balance(terms: Array, split: int, count: int, t: float) -> tuple[float, float, float]:
    """log(positive part / negative part), in which a tie counts as positive; both logs' slopes."""
    above, rise = _log_sum(terms, 0, split, t)
    below, fall = _log_sum(terms, split, count, t)
    return above - below + TIE, rise, fall


@inline
def _root(terms: Array, split: int, count: int, low: float, high: float, rising: bool) -> float:
    """Newton's method, kept inside a bracket."""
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


@kernel
def add_stretches(
    terms: Array, split: int, count: int, low: float, high: float, sign: float, ends: Array, n: int
) -> int:
    """The new n, having appended to ends[:n] the ends of each stretch of (low, high) in which the
    sum is at least 0 (if sign is 1) or under 0 (if it is -1).

    No root is missed: the logs of both parts are convex, so their slopes at a cell's ends bound
    the balance's slope within it. A cell is halved until that shows it monotone or free of roots.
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


@kernel
def mean_payoff(
    terms: Array, split: int, count: int, low: float, high: float, sign: float, digital: bool
) -> float:
    """∫ (sign × the sum)⁺ φ(t) dt over (low, high), or for a digital, the chance of exercise."""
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
