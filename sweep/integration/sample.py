"""Repetitions of coupled levels, with their controls fitted on the sample itself."""

import numpy as np

from sweep.base.arrays import Array
from sweep.core.repetition import NotFinite
from sweep.methods.coupled import BLOCK, Coupled, Normals
from sweep.points.normals import stream_key

_REPETITIONS, _RUNS = 32, 16


class Sample:
    """Each repetition's first n points, as the sums of equal runs of them.

    A run is a net of its own, so controls that are fitted to the runs' means are fitted to the
    error that Sobol' points leave. Each half of the repetitions takes its coefficients from the
    other, which keeps the estimate unbiased.
    """

    def __init__(self, coupled: Coupled, seed: int) -> None:
        self._coupled, self._finest = coupled, coupled.levels[0]
        self.n, self._finished, self.steps = 0, 0, self._finest.noise.steps.size
        keys = (stream_key(seed, "price", self.steps, number) for number in range(_REPETITIONS))
        self._normals = [Normals(key, coupled.dimension) for key in keys]
        self._sums = np.zeros(
            (_REPETITIONS, len(coupled.levels), 1 + self._finest.means.size, _RUNS)
        )

    def double(self) -> None:
        done, self.n = self.n, max(2 * self.n, BLOCK)
        pairs, run = self._sums[..., ::2] + self._sums[..., 1::2], self.n // _RUNS
        self._sums = np.concatenate([pairs, np.zeros_like(pairs)], axis=-1)
        size = min(self.n - done, 4 * BLOCK if self._coupled.dimension <= 256 else BLOCK)
        for number, normals in enumerate(self._normals):
            for start in range(done, self.n, size):
                values = self._coupled(normals.block(start, size))
                sums = values.reshape(*values.shape[:2], -1, min(run, size)).sum(axis=-1)
                self._sums[number, ..., start // run :][..., : sums.shape[-1]] += sums
            self._finished = number + 1

    def so_far(self) -> bool:
        """Whether a first `double` that was cut short finished enough. The rest are dropped."""
        self._sums = self._sums[: self._finished]
        return self._finished >= 4

    def means(self) -> tuple[Array, float]:
        """The estimates, repetition by level, and a bound on what the controls' errors add."""
        runs = self._sums * (_RUNS / self.n)
        if not np.isfinite(runs[:, :, 0]).all():
            raise NotFinite(f"the integrand gave NaN or infinity within the first {self.n} points")
        values = runs[:, :, 0]
        known = np.array([level.means for level in self._coupled.levels])
        errors = np.max([level.errors for level in self._coupled.levels], axis=0)
        controls = np.nan_to_num(runs[:, :, 1:]) - known[:, :, None]
        means, error = values.mean(axis=-1), 0.0
        for own, other in ((0, 1), (1, 0)):
            slopes = _slopes(values[other::2, 0], controls[other::2, 0], self._finest.means)
            means[own::2] -= controls[own::2].mean(axis=-1) @ slopes
            error += float(np.abs(slopes) @ errors) / 2
        return means, error


def _slopes(values: Array, controls: Array, known: Array) -> Array:
    """Least squares on the controls that the sample has explored.

    One whose mean the sample misses by far, or whose spread is that of a few runs, could take a
    coefficient that is wrong where the sample has not been.
    """
    x, y = np.hstack(list(controls)).T, values.ravel()
    misses, x = x.mean(axis=0), x - x.mean(axis=0)
    spreads = x.std(axis=0)
    x /= np.where(spreads > 0, spreads, np.inf)
    explored = (np.abs(misses) < spreads) & ((x**4).mean(axis=0) < 20)
    explored &= spreads > 1e-9 * np.abs(known)
    slopes = np.zeros(known.size)
    slopes[explored] = (
        np.linalg.lstsq(x[:, explored], y - y.mean(), rcond=1e-3)[0] / spreads[explored]
    )
    return slopes
