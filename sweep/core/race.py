"""Choosing between estimators of one mean, by their errors on pilot points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sweep.core.estimator import Estimator
from sweep.core.sample import Sample, standard_errors
from sweep.core.tails import Tails
from sweep.points.normals import stream_key

# Two entrants disagree beyond so many standard errors. It is high, as those come from few trials.
_DISAGREEMENT = 6.0
# An entrant goes on to the next heat if it is among so many, and within this factor of the leader.
_FINALISTS, _WITHIN_REACH = 4, 6.0


@dataclass(frozen=True)
class Course:
    """How a race is run.

    `heats` has, for each heat, the number of repetitions and the points in each. `stream` names
    their random numbers, which no repetition of a study uses. An entrant that is listed later must
    beat an earlier one by the factor `margin`, since the trials are noisy.
    """

    stream: str
    heats: Sequence[tuple[int, int]]
    margin: float = 1.0


class Entrant:
    """An estimator, and the factor by which its standard error counts against it.

    After `run`, `mean` and `se` are its estimate and the standard error. Both are NaN if it failed.
    """

    def __init__(self, estimator: Estimator, handicap: float = 1.0) -> None:
        self.estimator, self.handicap = estimator, handicap
        self.mean = self.se = math.nan
        self._sample: Sample | None = None

    @property
    def score(self) -> float:
        return self.handicap * self.se

    def run(self, course: Course, repetitions: int, n: int, wary: bool = False) -> None:
        """Try it on pilot points, going on from those of any earlier heat.

        If `wary`, what its tails hide counts as error, and it fails if all its values are the same:
        it has then never met the part of the integrand that matters.
        """
        trials = range(max(count for count, _ in course.heats))
        keys = (stream_key(course.stream, trial) for trial in trials)
        sample = self._sample = self._sample or Sample(self.estimator, keys)
        self.mean = self.se = math.nan
        try:
            means = sample.means(n, repetitions)
        except Exception:  # if it wins for want of a rival, its own repetitions will report this
            return
        if wary and sample.least == sample.most:
            return
        self.mean, self.se = float(means.mean()), float(standard_errors(means))
        if wary and self.estimator.finish is None:
            self.se += Tails(self.estimator, 2 * n).beyond(sample.least, sample.most)

    def agrees_with(self, other: "Entrant") -> bool:
        slack = _DISAGREEMENT * math.hypot(self.se, other.se) + 1e-9 * abs(other.mean)
        return abs(self.mean - other.mean) <= slack


def race(course: Course, entrants: list[Entrant], trusted: Entrant | None = None) -> Estimator:
    """The estimator with the least error, of those whose means can be believed.

    One that misses a part of the mean has the smallest spread of all, so the spread alone must not
    decide. If one of the entrants is `trusted`, the others must agree with it. If none is, all are
    run warily, and only those that agree with the most others stay in.

    If every entrant fails, the result is the trusted one, or else the first.
    """
    field, fallback = entrants, trusted or entrants[0]
    for repetitions, n in course.heats:
        if field is not entrants:
            field = sorted(field, key=lambda entrant: entrant.score)[:_FINALISTS]
            field = [
                entrant for entrant in field if entrant.score <= _WITHIN_REACH * field[0].score
            ]
        if len(field) <= 1:
            break
        for entrant in field:
            entrant.run(course, repetitions, n, wary=trusted is None)
        field = _believable([entrant for entrant in field if math.isfinite(entrant.se)], trusted)
    winner = field[0] if field else fallback
    for rival in field[1:]:
        if rival.score * course.margin < winner.score:
            winner = rival
    return winner.estimator


def _believable(finishers: list[Entrant], trusted: Entrant | None) -> list[Entrant]:
    if trusted:
        return [e for e in finishers if math.isnan(trusted.se) or e.agrees_with(trusted)]
    support = [sum(map(entrant.agrees_with, finishers)) for entrant in finishers]
    return [e for e, count in zip(finishers, support, strict=True) if count == max(support)]
