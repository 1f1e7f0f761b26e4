"""Methods against each other: error reduction over Monte Carlo, and time to a given accuracy."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.analysis.results import Results
from sweep.analysis.summary import Summary, estimand_of
from sweep.base.arrays import Array, Mask
from sweep.workflow.study import Cell

_DIGITS = range(1, 11)
# Two times closer than this factor, plus these seconds, can change places from run to run. A
# preparation is timed once, and on a busy machine cold caches add up to 0.3 ms to any of them.
_CLOSE_FACTOR, _CLOSE_SECONDS = 1.4, 3e-4


def cpu_seconds(summary: Summary) -> Array:
    """What one estimate costs from scratch, at each n."""
    return summary.setup_seconds + summary.seconds


def _measured(summary: Summary) -> Mask:
    """The n whose RMSE can be compared: from a sound reference, and of two repetitions or more.

    A deterministic rule needs only one.
    """
    curve = summary.curve
    unseen = summary.reference.spread & (curve.rmse <= curve.rounding)
    needed = 1 if curve.deterministic and not summary.reference.spread else 2
    return (curve.repetitions >= needed) & ~unseen & (not summary.disputed)


@dataclass(frozen=True)
class Gain:
    """Monte Carlo's RMSE over a method's, at the largest n that both have.

    `same_n` gives both the same number of points, which counts those of every replicate.
    """

    cell: Cell
    n: int
    same_n: float
    same_time: float  # with Monte Carlo's RMSE carried to the method's CPU time at its own rate
    band: float  # the factor either side, from the sampling errors of the two RMSEs

    def interval(self, ratio: float) -> tuple[float, float]:
        """The 95% interval of `same_n` or `same_time`. It leaves out the noise of timing."""
        return ratio / self.band, ratio * self.band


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
        affordable = cpu_seconds(own)[i] / cpu_seconds(plain)[i]
        same_time = ratio * float(affordable**rate)
        ratio *= float((own.method.replicates / plain.method.replicates) ** rate)
        widths = (np.log(s.curve.rmse_high[i] / s.curve.rmse[i]) for s in (own, plain))
        band = float(np.exp(math.hypot(*widths)))
    return Gain(own.cell, int(own.n[i]), ratio, same_time, band) if 0 < ratio < math.inf else None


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

    @cached_property
    def contenders(self) -> dict[Cell, list[str]]:
        """For each problem, the soonest method and those that timing noise could put before it."""
        limits = {
            problem: _CLOSE_FACTOR * own[0].seconds + _CLOSE_SECONDS
            for problem, own in self.arrivals.items()
        }
        return {
            problem: sorted(str(a.cell.method) for a in own if a.seconds <= limits[problem])
            for problem, own in self.arrivals.items()
        }

    @property
    def wins(self) -> list[tuple[str, int]]:
        """How often each method is soonest beyond doubt, the most first, and then by name."""
        counts = Counter(own[0] for own in self.contenders.values() if len(own) == 1)
        return sorted(counts.items(), key=lambda item: (-item[1], item[0]))

    @property
    def ties(self) -> int:
        """The number of problems that are too close to call."""
        return sum(len(own) > 1 for own in self.contenders.values())

    @cached_property
    def leaders(self) -> list[str]:
        """The methods with the most wins, and those that close calls could put before them."""
        possible = Counter(method for own in self.contenders.values() for method in own)
        wins = dict(self.wins)
        most = max(wins.values(), default=0)
        return sorted(m for m, count in possible.items() if count > most or wins.get(m) == most)

    def median_seconds(self, method: str | None = None) -> float:
        """Of the soonest on each problem, or of one method where it wins."""
        return statistics.median(
            own[0].seconds
            for problem, own in self.arrivals.items()
            if method is None or self.contenders[problem] == [method]
        )


def races(results: Results) -> list[Race]:
    """One for each power of ten that some method reaches, loosest first."""
    found = {digits: Race(digits, {}) for digits in _DIGITS}
    for problem, methods in results.problems.items():
        # The error of a logarithm is already relative. A reference of 0 has no relative error.
        logs = estimand_of(results.store.layout.models[problem.model]) == "log"
        price, se = results.reference(problem).value, results.reference(problem).se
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
