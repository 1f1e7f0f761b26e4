"""The density that importance sampling aims at, and sums of weights that are kept in logs.

To estimate E f(Z), the best density to draw from is proportional to |f(z)| φ(z), where φ is the
standard normal density. That product is the *target*, and its log, without φ's constant, is its
*height*. Both searches for modes, in `drift` and in `adaptive`, climb this height.

Points are always the columns of a (dimension, points) array.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Function
from sweep.kernels.special import normal_quantiles
from sweep.points.normals import stream_key
from sweep.points.pseudorandom import Pseudorandom
from sweep.points.sobol import Sobol

_NUMBERS_PER_CALL = 2**15  # 256 kB of points, which stay in the processor's cache


@dataclass(frozen=True)
class Target:
    """The target of a function f, which is known only by its values."""

    dimension: int
    log_f: Function  # log |f| at each point
    boundary: Function | None = None  # a smooth function that is positive where f is not 0
    in_logs: bool = False  # f was given by its log, so it neither underflows nor overflows

    def log_size_or_nan(self, z: Array) -> Array:
        """log |f| at each point: minus infinity where f is 0, and NaN where it is not finite."""
        logs, size = np.empty(z.shape[1]), max(64, _NUMBERS_PER_CALL // self.dimension)
        for start in range(0, logs.size, size):
            check_deadline()
            logs[start : start + size] = self.log_f(z[:, start : start + size])
        return np.where(logs < np.inf, logs, np.nan)

    def log_size(self, z: Array) -> Array:
        """The same, with a point at which f is not finite counted as one at which it is 0."""
        logs = self.log_size_or_nan(z)
        return np.where(np.isnan(logs), -np.inf, logs)

    def height(self, z: Array) -> Array:
        """log |f(z)| - |z|²/2 at each point."""
        return self.log_size(z) - squares(z) / 2


class Pilot:
    """A source of standard normals for fitting an estimator, which no repetition shares.

    What it gives follows from its name and from the number of calls so far. So a fit is the same
    on every worker, and a new call in the middle of one changes the estimators that stores record.
    """

    def __init__(self, name: str) -> None:
        self._name, self._calls = name, 0

    def independent(self, dimension: int, count: int) -> Array:
        """A (dimension, count) array of pseudorandom normals."""
        return self._next(Pseudorandom, dimension, count)

    def even(self, dimension: int, count: int) -> Array:
        """A (dimension, count) array of normals from scrambled Sobol' points."""
        return self._next(Sobol, dimension, count)

    def _next(self, points: type[Pseudorandom | Sobol], dimension: int, count: int) -> Array:
        self._calls += 1
        # A point set fills blocks whose width is a power of two, and at least 128.
        block = np.empty((dimension, max(128, 1 << (count - 1).bit_length())))
        points(stream_key("adaptive", self._name, self._calls), dimension).fill(0, block)
        normal_quantiles(block)
        return block[:, :count]


def squares(z: Array) -> Array:
    """The squared length of each column."""
    return np.einsum("ij,ij->j", z, z)


def log_sum(logs: Array) -> Array:
    """log Σ exp over the first axis. SciPy's `logsumexp` is several times slower on a block."""
    top = np.maximum(logs.max(axis=0), -1e300)  # finite, so that an empty sum is not NaN
    return top + np.log(np.exp(logs - top).sum(axis=0))


def effective_size(log_weights: Array) -> float:
    """How many equal weights these are worth: Kish's (Σw)² / Σw², or 0 if all are 0."""
    return float(np.nan_to_num(np.exp(2 * log_sum(log_weights) - log_sum(2 * log_weights))))


def tempered(log_weights: Array, size: float) -> Array:
    """The weights raised to the largest power, up to 1, that leaves them this effective size.

    A fit to very uneven weights would rest on a few points. With these it moves only part of the
    way, but in the right direction. They sum to 1.
    """
    logs = log_weights - log_weights.max()
    if effective_size(logs) < size:
        logs = np.maximum(logs, -1e6)  # finite, so that the power 0 makes all weights equal
        logs *= brentq(lambda power: effective_size(power * logs) - size, 0, 1, xtol=1e-9)
    return np.exp(logs - log_sum(logs))
