"""The density that importance sampling aims at, and the points that explore it."""

from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Function
from sweep.kernels.special import normal_quantiles
from sweep.points.normals import stream_key
from sweep.points.pseudorandom import Pseudorandom
from sweep.points.sobol import Sobol

_NUMBERS_PER_CALL = 2**15


@dataclass(frozen=True)
class Target:
    """|f(z)| φ(z), known through log |f| at the columns of z."""

    dimension: int
    log_f: Function
    boundary: Function | None = None  # positive where f is not 0
    in_logs: bool = False  # f was given by its log, so it neither underflows nor overflows

    def log_size(self, z: Array) -> Array:
        """log |f|, or minus infinity where f is 0 or not a finite number."""
        logs = self.log_size_or_nan(z)
        return np.where(np.isnan(logs), -np.inf, logs)

    def log_size_or_nan(self, z: Array) -> Array:
        """log |f|, which is minus infinity where f is 0, and NaN where f is NaN or infinite."""
        logs, size = np.empty(z.shape[1]), max(64, _NUMBERS_PER_CALL // self.dimension)
        for start in range(0, logs.size, size):
            check_deadline()
            logs[start : start + size] = self.log_f(z[:, start : start + size])
        return np.where(logs < np.inf, logs, np.nan)

    def height(self, z: Array) -> Array:
        """log |f(z)| - |z|²/2."""
        return self.log_size(z) - squares(z) / 2


class Draws:
    """Blocks of standard normals that follow from a name alone. No repetition shares them."""

    def __init__(self, name: str) -> None:
        self._name, self._calls = name, 0

    def independent(self, dimension: int, count: int) -> Array:
        return self._next(Pseudorandom, dimension, count)

    def even(self, dimension: int, count: int) -> Array:
        return self._next(Sobol, dimension, count)

    def _next(self, points: type[Pseudorandom | Sobol], dimension: int, count: int) -> Array:
        self._calls += 1
        block = np.empty((dimension, max(128, 1 << (count - 1).bit_length())))
        points(stream_key("adaptive", self._name, self._calls), dimension).fill(0, block)
        normal_quantiles(block)
        return block[:, :count]


def squares(z: Array) -> Array:
    """The squared length of each column."""
    return np.einsum("ij,ij->j", z, z)


def log_sum(logs: Array) -> Array:
    """log Σ exp over the first axis; SciPy's `logsumexp` is several times slower on a block."""
    top = np.maximum(logs.max(axis=0), -1e300)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def effective_size(log_weights: Array) -> float:
    """Kish's (Σw)² / Σw², or 0 if every weight is 0."""
    return float(np.nan_to_num(np.exp(2 * log_sum(log_weights) - log_sum(2 * log_weights))))
