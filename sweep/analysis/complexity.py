"""What it would cost to reach a tolerance with the levels and the sizes that a study has measured.

A tolerance is a root mean squared error, so it bounds the squared bias plus the variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.analysis.levels import Hierarchy
from sweep.base.arrays import Array, Integers

_STEPS = (7, 5, 3, 2, 1.5, 1)  # the tolerances in each decade
_MOST_DECADES = 16
_NEIGHBOURS = 2.0  # octaves of n: the scale over which measured variances are smoothed
_FINEST_DIFFERENCE = 1e-3  # allocations whose costs are nearer than this are not told apart


@dataclass(frozen=True)
class Allocation:
    """The cheapest way to a `tolerance`: `n` points at each level from 0 on.

    `single_level_cost` is the least that one level by itself would cost. It `is_extrapolated` if
    that takes more points than the study gave that level.
    """

    tolerance: float
    cost: float
    n: tuple[int, ...]
    bias: float
    single_level_cost: float
    is_extrapolated: bool


@dataclass(frozen=True)
class Complexity:
    """`exponent` is the least-squares slope of log cost on log(1/tolerance)."""

    allocations: list[Allocation]
    exponent: float


def complexity(levels: Hierarchy) -> Complexity:
    """From the first tolerance that takes more than the fewest points, to the last within reach.

    There is none if the levels do not telescope, or if nothing bounds their bias.
    """
    biases = _biases(levels)
    plans = list(_plans(levels, biases))
    allocations = []
    if plans:
        costs, errors = (np.array([plan[k] for plan in plans]) for k in (0, 1))
        for tolerance in _tolerances(errors[costs.argmin()], errors.min()):
            cost, _, n = plans[np.where(errors <= tolerance, costs, np.inf).argmin()]
            single = min(_single_level(levels, biases, tolerance), default=(math.nan, False))
            allocations.append(Allocation(tolerance, cost, n, float(biases[len(n) - 1]), *single))
    if len(allocations) < 3:
        return Complexity(allocations, math.nan)
    # While level 0 has its fewest points, the cost is set by the study and not by the tolerance.
    free = [own for own in allocations if own.n[0] > allocations[0].n[0]]
    fitted = free if len(free) >= 3 else allocations
    x, y = np.log([(1 / own.tolerance, own.cost) for own in fitted]).T
    return Complexity(allocations, float(np.polyfit(x, y, 1)[0]))


def _biases(levels: Hierarchy) -> Array:
    """For each level, the bias of the sum that stops there: all the finer corrections.

    A bias counts as no less than any later one, since one that is small only where it changes sign
    could not be relied on.
    """
    depth = levels.depth
    if not depth or levels.broken:
        return np.empty(0)
    last = levels.bias.likely
    if math.isinf(last):
        last = math.hypot(levels.total[0] - levels["limit"][0], levels.total[1])
    means, errors = (
        np.append(levels[f"correction_{k}"][1:depth], 0.0)[::-1] for k in ("mean", "se")
    )
    from_finest = np.hypot(np.cumsum(means), np.sqrt(np.cumsum(errors**2))) + last
    return np.maximum.accumulate(from_finest)[::-1]


def _plans(levels: Hierarchy, biases: Array) -> Iterator[tuple[float, float, tuple[int, ...]]]:
    """The cost, error and n of each allocation that no other of as many levels beats in both."""
    costs, variances, sizes = np.zeros(1), np.zeros(1), np.empty((1, 0), dtype=np.int64)
    for level, bias in enumerate(biases):
        n, own = _variances(levels, level)
        if not len(n):
            return
        each = levels["correction_cost"][level] * levels["replicates"][level]
        costs, variances = (
            np.add.outer(costs, n * each).ravel(),
            np.add.outer(variances, own).ravel(),
        )
        sizes = np.column_stack([np.repeat(sizes, len(n), axis=0), np.tile(n, len(sizes))])
        order = np.lexsort((variances, costs))
        best_before = np.minimum.accumulate(np.append(np.inf, variances[order]))[:-1]
        order = order[variances[order] < best_before]
        bins = np.floor(np.log(costs[order]) / _FINEST_DIFFERENCE)
        order = order[np.append(np.diff(bins) > 0, True)]
        costs, variances, sizes = costs[order], variances[order], sizes[order]
        if math.isfinite(bias):
            errors = np.sqrt(variances + bias**2)
            yield from zip(costs.tolist(), errors.tolist(), map(tuple, sizes.tolist()), strict=True)


def _variances(levels: Hierarchy, level: int, of_fine: bool = False) -> tuple[Integers, Array]:
    """The n at which a level was measured, and the variance of its estimate at each.

    As measured they are noisy, and the cheapest allocation would pick those that are low by luck.
    So for independent points they follow from the variance of one, and for any others from a local
    line in log-log.
    """
    rmse = levels["fine_rmse" if of_fine else "rmse"][level]
    there = np.isfinite(rmse)
    n, variances = levels.n[there], rmse[there] ** 2
    of_one = levels["fine_variance" if of_fine else "correction_variance"][level]
    if levels["independent"][level] == 1 and of_one > 0 and not levels.is_field:
        return n, of_one / (n * levels["replicates"][level])
    if len(n) < 3 or not variances.all():
        return n, np.maximum.accumulate(variances[::-1])[::-1]
    x, y = np.log2(n), np.log(variances)
    lines = (np.polyfit(x - at, y, 1, w=1 / (1 + ((x - at) / _NEIGHBOURS) ** 4)) for at in x)
    return n, np.exp([line[1] for line in lines])


def _tolerances(largest: float, least: float) -> list[float]:
    if not largest > 0:
        return []
    top = math.ceil(math.log10(largest))
    every = (float(f"{m}e{top - k}") for k in range(_MOST_DECADES) for m in _STEPS)
    within = [tolerance for tolerance in every if tolerance >= least]
    return [t for t in within if t < largest] or within[-1:]


def _single_level(
    levels: Hierarchy, biases: Array, tolerance: float
) -> Iterator[tuple[float, bool]]:
    """For each level that is fine enough: the cost of its values alone, and if n is extrapolated.

    n goes on doubling beyond the last that was measured, with the variance falling as it did over
    them all, but no faster than level 0's did. Fields and likelihoods have no record of their fine
    values' errors, and take those of level 0.
    """
    first = _variances(levels, 0)
    for level in np.flatnonzero(biases < tolerance).tolist():
        n, variances = _variances(levels, level, of_fine=True)
        if not len(n):
            n, variances = first
        room, each = (
            tolerance**2 - biases[level] ** 2,
            levels["fine_cost"][level] * levels["replicates"][level],
        )
        if (variances <= room).any():
            yield float(n[np.argmax(variances <= room)] * each), False
        elif len(n):
            power = max(min(_decay(n, variances), _decay(*first)), 1.0)
            yield (
                float(n[-1] * 2.0 ** math.ceil(math.log2(variances[-1] / room) / power) * each),
                True,
            )


def _decay(n: Integers, variances: Array) -> float:
    """The power of 1/n at which these variances fall; where that is not known, Monte Carlo's."""
    if len(n) < 2 or not variances.all():
        return 1.0
    return math.log(variances[0] / variances[-1]) / math.log(n[-1] / n[0])
