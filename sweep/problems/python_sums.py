"""What is summed of a user's function that has outputs, a likelihood, levels or a statistic."""

import inspect
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.core.meter import open_meter
from sweep.core.outputs import Outputs
from sweep.core.sums import Mean, MeanInLogs, Reduction
from sweep.problems.python_call import one_number
from sweep.user_code.code import UserCode


@dataclass(frozen=True)
class OutputMeans(Reduction):
    """The mean of every row.

    After the sums, the vector has the least value of each output, and then the greatest. For a
    field those are of its root mean square.
    """

    outputs: Outputs

    def chunk(self, values: Array) -> Array:
        numbers = self.outputs.as_numbers(values)
        return np.concatenate([Mean().chunk(values), numbers.min(axis=1), numbers.max(axis=1)])

    def combine(self, left: Array, right: Array) -> Array:
        joined, count = Mean().combine(left, right), len(self.outputs.sizes)
        least, most = slice(-2 * count, -count), slice(-count, None)
        joined[least] = np.minimum(left[least], right[least])
        joined[most] = np.maximum(left[most], right[most])
        return joined

    def finish(self, vector: Array, n: int) -> Array:
        return vector[2 : 2 + self.outputs.total] / n

    def extremes(self, vector: Array, name: str) -> tuple[float, float]:
        """The least and the greatest value of an output."""
        names = list(self.outputs.sizes)
        least, most = vector[-2 * len(names) :].reshape(2, -1)[:, names.index(name)].tolist()
        return least, most


@dataclass(frozen=True)
class PosteriorMeans(MeanInLogs):
    """Posterior means, with the points that stand out most in each.

    A point moves the mean m in proportion to (h - m) exp(l). The extremes of that cannot be kept,
    as m is not known until the end. So after the sums, the vector has four points for each output:
    those with the greatest h, -h, h exp(l) and -h exp(l). Each has its score, its l and its h.
    """

    outputs: Outputs

    def chunk(self, values: Array) -> Array:
        logs, numbers = values[0], self.outputs.as_numbers(values[1:])
        signed = np.stack([numbers, -numbers], axis=1)
        with np.errstate(all="ignore"):
            scores = np.hstack([signed, logs + np.log(np.maximum(signed, 0.0))])
        scores = np.where(logs > -np.inf, scores, -np.inf)
        at = scores.argmax(axis=2)
        found = [scores.max(axis=2), logs[at], np.take_along_axis(numbers, at, axis=1)]
        return np.append(super().chunk(values), np.stack(found, axis=2))

    def combine(self, left: Array, right: Array) -> Array:
        """Of two points with the same score the earlier is kept, as in `chunk`."""
        one, other = self.outliers(left), self.outliers(right)
        sums = super().combine(left[: -one.size], right[: -one.size])
        return np.append(sums, np.where(one[..., :1] >= other[..., :1], one, other))

    def finish(self, vector: Array, n: int) -> Array:
        return super().finish(vector[: 4 + self.outputs.total], n)

    def outliers(self, vector: Array) -> Array:
        """The end of the vector, by output and point, and then score, l and h."""
        return vector[4 + self.outputs.total :].reshape(-1, 4, 3)


class Moments(NamedTuple):
    """Means over the points of one level, for one output, where correction = fine - coarse.

    At level 0 coarse is 0. Any importance weight is in the values before their powers are taken.
    For a field, the first three are averaged over the components too. So `square`, less the square
    of the root mean square of the mean correction, is the variance of one correction in that norm.
    The others are of an average of its components with rising weights, in which a wave, or a field
    whose plain average is always 0, does not cancel.
    """

    square: float  # of the correction, as are the next two
    cube: float
    fourth: float
    fine: float
    fine_square: float
    coarse: float
    coarse_square: float


@dataclass(frozen=True)
class LevelMeans(Reduction):
    """The mean correction of every row, and then the `Moments` of each output in turn.

    The values have the shape (2 × total, points): the corrections, and below them the fine values.
    """

    outputs: Outputs

    def chunk(self, values: Array) -> Array:
        corrections, fine = np.split(values, 2)
        rows = []
        for name in self.outputs.sizes:
            own = self.outputs.rows(name)
            rows += _powers(*(np.ascontiguousarray(part[own].T) for part in (corrections, fine)))
        return np.concatenate([Mean().chunk(corrections), Mean().chunk(np.array(rows))[2:]])

    def combine(self, left: Array, right: Array) -> Array:
        return Mean().combine(left, right)

    def finish(self, vector: Array, n: int) -> Array:
        return vector[2:] / n


def _powers(correction: Array, fine: Array) -> list[Array]:
    """The terms of `Moments` at each point, from arrays of shape (points, components)."""
    square, weights = correction * correction, np.geomspace(1, 16, fine.shape[1])
    powers = [(square * factor).mean(axis=1) for factor in (1.0, correction, square)]
    for values in (fine, fine - correction):
        average = (values * (weights / weights.sum())).sum(axis=1)
        powers += [average, average * average]
    return powers


def moments_in(estimates: Array, outputs: Outputs, name: str) -> Moments | None:
    """One output's moments, from a level's vector of estimates.

    A level of a likelihood has none: its correction is no mean of anything at single points.
    """
    table = estimates[outputs.total :].reshape(-1, len(Moments._fields))
    return Moments(*table[list(outputs.sizes).index(name)].tolist()) if len(table) else None


@dataclass(frozen=True)
class Statistic(Reduction):
    """A user's function of all of a repetition's values, which the vector keeps, point by point.

    Of the model's `keywords` it gets those that it names as arguments.
    """

    code: UserCode
    keywords: dict[str, Any]
    outputs: Outputs

    def chunk(self, values: Array) -> Array:
        return np.concatenate([[values[0].min(), values[0].max()], values.T.ravel()])

    def combine(self, left: Array, right: Array) -> Array:
        extremes = [min(left[0], right[0]), max(left[1], right[1])]
        return np.concatenate([extremes, left[2:], right[2:]])

    def finish(self, vector: Array, n: int) -> Array:
        if open_meter().recall:  # these values are a stand-in's, and no user's code may run
            return vector[:1].copy()
        values = vector[2:].reshape((n, -1) if self.outputs.are_named else n).copy()
        return np.array([one_number("statistic", self.code, values, self._named_keywords())])

    def _named_keywords(self) -> dict[str, Any]:
        try:
            names = (
                list(inspect.signature(self.code.bare()).parameters)[1:] if self.keywords else []
            )
        except (TypeError, ValueError):  # a compiled function may have no signature
            names = []
        return {name: value for name, value in self.keywords.items() if name in names}
