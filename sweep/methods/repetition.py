"""Averaging estimators over one randomised sequence, block by block."""

import math
import time
from collections.abc import Sequence

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.special import normal_quantiles
from sweep.kernels.sums import LANES, accumulate
from sweep.methods.estimator import Estimator
from sweep.points import POINT_SETS

FIRST_BLOCK = 128


class NotFinite(ArithmeticError):
    """The integrand gave NaN or infinity."""


def largest_block(dimension: int) -> int:
    """As many points as stay in cache. It depends on the problem alone, as rounding may on it."""
    return 1024 if dimension <= 128 else 256


def _aligned(size: int) -> Array:
    memory = np.empty(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size]


class Repetition:
    """Estimators of one model and d, on one kind of points, sharing all that they can.

    The normals serve them all, strikes share a path where the method does not depend on the
    strike, and the estimate at each n is read off on the way to the next. None of this changes
    a bit of any estimate. An estimator that fails is put in `errors`, and the rest carry on.
    """

    def __init__(self, estimators: Sequence[Estimator], key: int) -> None:
        started = time.thread_time()
        self.estimators = estimators
        self.errors: dict[int, Exception] = {}
        self._dimension = max(e.dimension for e in estimators)
        self._points = POINT_SETS[estimators[0].chain.points](key, self._dimension)
        self._largest = largest_block(estimators[0].nominal_dimension)
        self._count = 0
        self._first = np.zeros((len(estimators), FIRST_BLOCK))
        self._sums = list(np.zeros((len(estimators), 2, LANES)))
        families: dict[object, list[int]] = {}
        for i, estimator in enumerate(estimators):
            families.setdefault(estimator.chain if estimator.strike_free else i, []).append(i)
        self._families = list(families.values())
        # CPU time so far, with each shared stage charged to every estimator in full.
        self.seconds = np.full(len(estimators), time.thread_time() - started)

    def means(self, n: int) -> Array:
        """The estimates from the first n points; n never falls from one call to the next."""
        if self._count < n:
            with np.errstate(all="ignore"):
                self._advance(n)
        parts = self._first[:, :n] if n < FIRST_BLOCK else np.reshape(self._sums, (-1, 2 * LANES))
        means = np.full(len(parts), np.nan)
        for i, estimator in enumerate(self.estimators):
            if i not in self.errors and np.abs(parts[i]).max() < 1e305:
                means[i] = estimator.constant + math.fsum(parts[i].tolist()) / n
            if not math.isfinite(means[i]):
                fault = f"the integrand gave NaN or infinity within the first {n} points"
                self.errors.setdefault(i, NotFinite(fault))
        return means

    def _advance(self, n: int) -> None:
        cpu, wall = time.thread_time(), time.perf_counter()
        spent = [0.0] * len(self.estimators)
        while self._count < n and len(self.errors) < len(self.estimators):
            size = min(max(self._count, FIRST_BLOCK), self._largest)
            self._run(size, n if size == self._largest else self._count + size, spent)
        # The thread's own clock is too slow to read for each stage.
        busy = (time.thread_time() - cpu) / max(time.perf_counter() - wall, 1e-9)
        self.seconds += busy * np.array(spent)

    def _run(self, size: int, end: int, spent: list[float]) -> None:
        clock, drawing = time.perf_counter, 0.0
        block = _aligned((self._dimension + 1) * size).reshape(-1, size)
        block[0], normals = 1.0, block[1:]
        scratch = _aligned(max(len(e.matrix) for e in self.estimators) * size).reshape(-1, size)
        leaders = [self.estimators[family[0]] for family in self._families]
        views = [(block[: e.dimension + 1], scratch[: len(e.matrix)]) for e in leaders]
        while self._count < end and len(self.errors) < len(self.estimators):
            started = clock()
            self._points.fill(self._count, normals)
            normal_quantiles(normals)
            drawing += clock() - started
            for family, view in zip(self._families, views, strict=True):
                self._add(family, *view, spent)
            self._count += size
        for i, estimator in enumerate(self.estimators):
            spent[i] += drawing * (estimator.dimension + 1) / len(block)

    def _add(self, family: list[int], block: Array, x: Array, spent: list[float]) -> None:
        state, shared = None, 0.0
        for i in family:
            if i in self.errors:
                continue
            estimator, started = self.estimators[i], time.perf_counter()
            try:
                if state is None:
                    state = estimator.state(block, x)
                    shared = time.perf_counter() - started
                    started += shared
                values = estimator.values(*state)
            except Exception as error:
                self.errors[i] = error
                continue
            accumulate(values, self._sums[i])
            if self._count == 0:
                self._first[i] = values
            spent[i] += shared + time.perf_counter() - started
