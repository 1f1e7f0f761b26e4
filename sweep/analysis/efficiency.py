"""Methods against each other: error reduction over Monte Carlo, and time to a given accuracy."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sweep.analysis.results import Results
from sweep.analysis.summary import Summary, estimand_of, reference_of
from sweep.base.arrays import Array, Mask
from sweep.workflow.study import Cell

_DIGITS = range(1, 11)
_MOST_PROBLEMS = 0.8


def cpu_seconds(summary: Summary) -> Array:
    """What one estimate costs from scratch, at each n."""
    return summary.setup_seconds + summary.seconds


def _measured(summary: Summary) -> Mask:
    """The n whose RMSE can be compared: of two repetitions or more, from a sound reference."""
    return (summary.curve.repetitions > 1) & (not summary.disputed)


@dataclass(frozen=True)
class Gain:
    """Monte Carlo's RMSE over a method's, at the largest n that both have."""

    cell: Cell
    n: int
    same_n: float
    same_time: float  # with Monte Carlo's RMSE carried to the method's CPU time at its own rate


def gains(results: Results) -> list[Gain]:
    pairs = (
        (summary, methods[results.baseline])
        for methods in results.problems.values()
        if results.baseline in methods
        for name, summary in methods.items()
        if name != results.baseline
    )
    return [gain for pair in pairs if (gain := _gain(*pair))]


def _gain(own: Summary, plain: Summary) -> Gain | None:
    shared = np.flatnonzero(_measured(own) & _measured(plain))
    if own.curve.exact or plain.curve.exact or not len(shared):
        return None
    i = shared[-1]
    rate = -0.5 if math.isfinite(plain.theory_slope) else math.nan  # whatever `rate` it is given
    with np.errstate(all="ignore"):
        ratio = float(plain.curve.rmse[i] / own.curve.rmse[i])
        affordable = cpu_seconds(own)[i] / plain.seconds[i]
        same_time = ratio * float(affordable**rate)
    return Gain(own.cell, int(own.n[i]), ratio, same_time) if 0 < ratio < math.inf else None


@dataclass(frozen=True)
class Arrival:
    """The smallest n from which a cell's RMSE stays within a target. Nothing is extrapolated."""

    cell: Cell
    n: int
    seconds: float


@dataclass(frozen=True)
class Race:
    """To an RMSE of 10^-digits of the price."""

    digits: int
    arrivals: dict[Cell, list[Arrival]]  # for each problem where any method arrives, soonest first

    @property
    def wins(self) -> list[tuple[str, int]]:
        return Counter(str(own[0].cell.method) for own in self.arrivals.values()).most_common()

    def median_seconds(self, method: str | None = None) -> float:
        """Of the winners, or of one method where it wins."""
        firsts = (own[0] for own in self.arrivals.values())
        return statistics.median(a.seconds for a in firsts if method in (None, a.cell.method))


def races(results: Results) -> list[Race]:
    """One for each power of ten that some method reaches, loosest first."""
    found = {digits: Race(digits, {}) for digits in _DIGITS}
    for problem, methods in results.problems.items():
        # The error of a logarithm is already relative. A reference of 0 has no relative error.
        logs = estimand_of(results.store.layout.models[problem.model]) == "log"
        price, se = reference_of(results.store, problem)
        if not logs and (price == 0 or abs(price) < 5 * se):
            continue
        targets = (1.0 if logs else abs(price)) * 10.0 ** -np.array(_DIGITS)
        for summary in methods.values():
            for digits, arrival in zip(_DIGITS, _arrivals(summary, targets), strict=False):
                found[digits].arrivals.setdefault(problem, []).append(arrival)
    for race in found.values():
        for arrivals in race.arrivals.values():
            arrivals.sort(key=lambda arrival: arrival.seconds)
    return [race for race in found.values() if race.arrivals]


def _arrivals(summary: Summary, falling_targets: Array) -> list[Arrival]:
    seconds = cpu_seconds(summary)
    known = np.flatnonzero(_measured(summary) & np.isfinite(seconds))
    worst_from_here = np.maximum.accumulate(summary.curve.rmse[known][::-1])[::-1]
    misses = (worst_from_here > falling_targets[:, None]).sum(axis=1)
    firsts = known[misses[misses < len(known)]]
    return [Arrival(summary.cell, int(summary.n[i]), float(seconds[i])) for i in firsts]


def headline(races: list[Race]) -> Race:
    """The tightest accuracy that is reached on most problems."""
    enough = _MOST_PROBLEMS * len(races[0].arrivals)
    return [race for race in races if len(race.arrivals) >= enough][-1]
