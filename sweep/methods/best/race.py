"""Choosing between estimators of a function by their errors on pilot points."""

import numpy as np

from sweep.base.deadline import check_deadline
from sweep.core.estimator import Estimator
from sweep.core.repetition import Repetition
from sweep.points.normals import stream_key


class Entrant:
    """An estimator, and the factor by which its error counts against it."""

    def __init__(self, estimator: Estimator, handicap: float) -> None:
        self.estimator, self.handicap = estimator, handicap
        self.mean = self.se = self.score = np.nan
        self._repetitions: list[Repetition] = []

    def run(self, repetitions: int, n: int) -> None:
        for trial in range(len(self._repetitions), repetitions):
            self._repetitions.append(Repetition([self.estimator], stream_key("race", trial)))
        means = np.empty(repetitions)
        for trial, repetition in enumerate(self._repetitions):
            check_deadline()
            means[trial] = repetition.means(n)[0]
        scale = np.abs(means).max() or 1.0  # so that squares do not underflow
        self.mean = means.mean()
        self.se = scale * (means / scale).std(ddof=1) / np.sqrt(repetitions)
        self.score = self.handicap * self.se

    def agrees_with(self, other: "Entrant") -> bool:
        slack = 6 * np.hypot(self.se, other.se) + 1e-9 * abs(other.mean)
        return bool(abs(self.mean - other.mean) <= slack)


def winner(trusted: Entrant, rivals: list[Entrant]) -> Estimator:
    """The estimator with the least error, of the trusted one and the rivals that agree with it.

    A short heat leaves out those far behind. One that misses a part of the mean has the smallest
    spread of all, hence the need to agree.
    """
    field = [*rivals, trusted]
    # A point of a preintegrated function costs hundreds of its values.
    dear = any(rival.estimator.chain.preintegration != "none" for rival in rivals)
    for repetitions, n in [(8, 256), (24, 256 if dear else 2048)]:
        if len(field) == 1:
            break
        for entrant in field:
            entrant.run(repetitions, n)
        field = [e for e in field if np.isfinite(e.score)]
        field = [e for e in field if np.isnan(trusted.se) or e.agrees_with(trusted)] or [trusted]
        field.sort(key=lambda entrant: entrant.score)
        field = [e for e in field if e.score <= 6 * field[0].score][:4] or [trusted]
    return field[0].estimator
