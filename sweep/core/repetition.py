"""Averaging estimators over one randomised point set, block by block."""

import math
import time
from collections.abc import Hashable, Sequence

import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import Estimator
from sweep.core.totals import Total, TotalInLogs
from sweep.kernels.special import normal_quantiles
from sweep.points import randomised

FIRST_BLOCK = 128


class NotFinite(ArithmeticError):
    """The integrand gave NaN or infinity."""


def sharing(estimator: Estimator) -> Hashable:
    """What estimators of one model and d must have in common to be in one Repetition."""
    chain = estimator.chain
    if "estimator" in chain.own:
        return object()  # it shares with none
    # A user's points in fewer dimensions need not be a corner of those in more.
    dimension = estimator.dimension if "points" in chain.own else None
    return chain.points, repr(chain.settings_of("points")), dimension, estimator.block_points


def _aligned(rows: int, columns: int) -> Array:
    memory = np.empty(rows * columns + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)


class Repetition:
    """Estimators that are alike in `sharing`, on one randomisation of their points.

    The normals serve them all, strikes share a path where the method does not depend on the
    strike, and on a sequence the estimate at each n is read off on the way to the next. None of
    this changes a bit of any estimate. An estimator that fails is put in `errors`, and the rest
    carry on.
    """

    def __init__(self, estimators: Sequence[Estimator], key: int) -> None:
        self.estimators, self._key = estimators, key
        self.errors: dict[int, Exception] = {}
        # CPU time behind the last estimates, with each shared stage charged to every one in full.
        self.seconds = np.zeros(len(estimators))
        chain = estimators[0].chain
        self._kind, self._settings = chain.step("points"), chain.settings_of("points")
        self._is_sequence = self._kind.is_sequence(self._settings)
        self._dimension = max(e.dimension for e in estimators)
        self._largest = estimators[0].block_points
        families: dict[object, list[int]] = {}
        for i, estimator in enumerate(estimators):
            families.setdefault(estimator.chain if estimator.strike_free else i, []).append(i)
        self._families = list(families.values())
        self._drawn = self._added = 0
        self._totals: list[Total] = []
        self._held: dict[int, Array] = {}  # the values of a last block that is not added yet

    def means(self, n: int) -> Array:
        """The estimates from n points; n never falls from one call to the next."""
        means = np.full(len(self.estimators), np.nan)
        with np.errstate(all="ignore"):
            self._reach(n)
            for i in range(len(means)):
                if i not in self.errors:
                    means[i] = self._totals[i].estimate(n, self._rest(i, n))
                if not math.isfinite(means[i]):
                    fault = f"the integrand gave NaN or infinity within the first {n} points"
                    self.errors.setdefault(i, NotFinite(fault))
        return means

    def output_means(self, i: int, n: int) -> tuple[Array, float]:
        """After `means(n)`, the means and the shift that the `finish` of estimator i was given."""
        total = self._totals[i]
        assert isinstance(total, TotalInLogs)
        with np.errstate(all="ignore"):
            return total.means(n, self._rest(i, n))

    def _rest(self, i: int, n: int) -> Array | None:
        return self._held[i][..., : n - self._added] if n > self._added else None

    def _reach(self, n: int) -> None:
        if n < self._drawn or (n == self._drawn and not self._is_sequence):
            return
        cpu, wall = time.thread_time(), time.perf_counter()
        spent = np.zeros(len(self.estimators))
        try:
            if not (self._drawn and self._is_sequence):
                self._start(n)
                spent += time.perf_counter() - wall
            for i, values in self._held.items():
                self._totals[i].add(values)
            self._held, self._added = {}, self._drawn
            while self._drawn < n and len(self.errors) < len(self.estimators):
                spent += self._run(n)
        except Exception as error:  # of the points
            self.errors = dict.fromkeys(range(len(spent)), error) | self.errors
        # The thread's own clock is too slow to read for each stage.
        self.seconds += spent * (time.thread_time() - cpu) / max(time.perf_counter() - wall, 1e-9)

    def _start(self, n: int) -> None:
        self._drawn, self._held, self.seconds = 0, {}, np.zeros(len(self.estimators))
        self._totals = [(TotalInLogs if e.finish else Total)(e) for e in self.estimators]
        self._points = randomised(self._kind, self._settings, self._key, self._dimension, n)

    def _next_size(self, n: int) -> int:
        if self._is_sequence:
            return min(max(self._drawn, FIRST_BLOCK), self._largest)
        return min(n - self._drawn, self._largest)

    def _run(self, n: int) -> list[float]:
        """Each estimator's time on the next blocks towards n, for as long as they have one size."""
        clock, drawing, spent = time.perf_counter, 0.0, [0.0] * len(self.estimators)
        size, leaders = self._next_size(n), [self.estimators[f[0]] for f in self._families]
        blocks = {
            uniform: _aligned(self._dimension + 1, size) for uniform in {e.uniform for e in leaders}
        }
        for block in blocks.values():
            block[0] = 1.0
        points = blocks[min(blocks)][1:]
        scratch = _aligned(max(e.scratch_rows for e in leaders), size)
        views = [(blocks[e.uniform][: e.dimension + 1], scratch[: e.scratch_rows]) for e in leaders]
        while self._drawn < n and self._next_size(n) == size and len(self.errors) < len(spent):
            started = clock()
            self._points.fill(self._drawn, points)
            if len(blocks) == 2:
                blocks[True][1:] = points
            if False in blocks:
                normal_quantiles(points)
            drawing += clock() - started
            self._drawn += size
            if self._drawn <= n and size % FIRST_BLOCK == 0:
                self._added = self._drawn
            for family, view in zip(self._families, views, strict=True):
                self._add(family, *view, spent)
        shares = ((e.dimension + 1) / (self._dimension + 1) for e in self.estimators)
        return [own + drawing * share for own, share in zip(spent, shares, strict=True)]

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
            if self._added == self._drawn:
                self._totals[i].add(values)
            else:
                self._held[i] = values
            spent[i] += shared + time.perf_counter() - started
