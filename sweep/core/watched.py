"""Independent repetitions of one estimator, with an eye on the values that they meet."""

import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.estimator import Estimator
from sweep.core.repetition import Repetition
from sweep.points.normals import stream_key


class Watched:
    """`least` and `most` are the extremes of the estimator's values so far, less its constant."""

    def __init__(self, estimator: Estimator, streams: Iterable[tuple[Any, ...]]) -> None:
        self.estimator, self.least, self.most = estimator, math.inf, -math.inf
        watching = [cast(Estimator, _Watching(self))]
        self.repetitions = [Repetition(watching, stream_key(*stream)) for stream in streams]

    def mean(self, number: int, n: int) -> float:
        """One repetition's estimate from n points. Raises what the integrand raised."""
        repetition = self.repetitions[number]
        mean = float(repetition.means(n)[0])
        if repetition.errors:
            raise repetition.errors[0]
        return mean

    def means(self, n: int) -> Array:
        return np.array([self.mean(number, n) for number in range(len(self.repetitions))])

    def pooled(self, means: Array, n: int) -> float:
        """The estimate from all the points behind these `means`. A mean of logs or of ratios would
        keep the bias of one repetition."""
        if self.estimator.finish is None:
            return float(means.mean())
        parts = [repetition.output_means(0, n) for repetition in self.repetitions[: means.size]]
        top = max(shift for _, shift in parts)
        outputs = np.mean([part * math.exp(shift - top) for part, shift in parts], axis=0)
        return float(self.estimator.finish(outputs, top))


class _Watching:
    """The estimator, to a Repetition."""

    def __init__(self, watched: Watched) -> None:
        self._watched = watched

    def __getattr__(self, name: str) -> Any:
        value = vars(self)[name] = getattr(self._watched.estimator, name)
        return value

    def values(self, state: Array, log_weights: Array | None) -> Array:
        check_deadline()
        watched = self._watched
        values = watched.estimator.values(state, log_weights)
        watched.least = min(watched.least, float(values.min()))
        watched.most = max(watched.most, float(values.max()))
        return values
