"""The engine: estimators, one random stream, and a range of points to sum them over.

Every estimate of `run` and of `integrate` is made here, and so is every trial in a race.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import cpu_time, wall_time
from sweep.base.deadline import check_deadline
from sweep.core.estimator import Estimator, State
from sweep.core.meter import Meter, PointError
from sweep.core.sums import Sums
from sweep.kernels.special import normal_quantiles
from sweep.points import PointSet, randomised

_FIRST_BLOCK = 128  # points: fewer would leave the kernels' vectors partly empty
_SUMMED_AT_ONCE = 8192  # points, so that the work of summing is not mostly Python's
# A function that takes one point at a time is given about so many seconds' worth at once. That is
# long beside the engine's own work for each piece, and short beside any time limit.
_PIECE_SECONDS = 0.1


class NotFinite(ArithmeticError):
    """The integrand gave NaN or infinity."""


def sharing(estimator: Estimator) -> Hashable:
    """What estimators of one model and d must have in common to be in one Repetition."""
    chain = estimator.chain
    if "estimator" in chain.own:
        return object()  # a user's own averaging shares with none
    # A user's points in fewer dimensions need not be a corner of those in more.
    dimension = estimator.dimension if "points" in chain.own else None
    return chain.points, repr(chain.settings_of("points")), dimension, estimator.block_points


class Repetition:
    """Estimators that are alike in `sharing`, on the random points that `key` picks.

    The points are drawn in blocks whose bounds depend on the problem alone. The built-in steps
    always work on a whole block, so their rounding is the same whichever part of it is wanted. A
    user's function is evaluated at the wanted points only, at most `call_points` in one call.

    All the estimators use the same normals, and those of one family share their `state`. Neither
    changes a bit of any estimate. An estimator that fails is put in `errors`, and the rest go on.

    Attributes
    ----------
    sums : for each estimator, what has been summed so far
    seconds : for each, the time spent on that, with each shared stage charged to every one in full.
        It is CPU time, but by the clock for a user's function, which may wait for other processes.
    evaluations : for each, the points at which a user's function has been evaluated
    errors : by an estimator's place in the list, the exception that stopped it
    """

    def __init__(
        self, estimators: Sequence[Estimator], key: int, call_points: int | None = None
    ) -> None:
        self.estimators, self.key, self.call_points = estimators, key, call_points
        self.sums = [Sums(estimator.reduction) for estimator in estimators]
        self.seconds = np.zeros(len(estimators))
        self.evaluations = [0] * len(estimators)
        self.errors: dict[int, Exception] = {}
        self._chain = chain = estimators[0].chain
        self.is_sequence = chain.is_sequence
        self._dimension = max(estimator.dimension for estimator in estimators)
        families: dict[object, list[int]] = {}
        for i, estimator in enumerate(estimators):
            families.setdefault(estimator.chain if estimator.shares_state else i, []).append(i)
        self._families = list(families.values())
        self._points: PointSet | None = None
        self._rule_size = 0
        self._piece_points = 1

    def means(self, n: int) -> Array:
        """Each estimator's first output, from n points. Only what is missing is computed."""
        return np.array([estimates[0] for estimates in self.estimates(n)])

    def estimates(self, n: int) -> list[Array]:
        """For each estimator, all its outputs from n points, or a lone NaN if it has failed."""
        self._use_size(n := int(n))
        working = [i for i in range(len(self.sums)) if i not in self.errors]
        for points in self.sums[working[0]].missing(n) if working else ():
            self.add(points, n)
        results = [np.array([math.nan])] * len(self.sums)
        with np.errstate(all="ignore"):
            for i in (i for i in working if i not in self.errors):
                estimates = self.sums[i].estimates(n)
                if (
                    math.isfinite(estimates[0])
                    if estimates.size == 1
                    else np.isfinite(estimates).all()
                ):
                    results[i] = estimates
                else:
                    fault = f"the integrand gave NaN or infinity within the first {n} points"
                    self.errors[i] = NotFinite(fault)
        return results

    def add(self, points: range, n: int, until: float = math.inf) -> None:
        """Add a range of points to `sums`.

        `n` matters only to a rule, whose points depend on how many there are. Once
        `wall_time()` is past `until`, this stops at the end of the block or of the call
        under way, and `sums` shows how far it came.
        """
        self._use_size(n)
        cpu, wall = cpu_time(), wall_time()
        spent = [0.0] * len(self.estimators)
        self._waiting: list[list[Array]] = [[] for _ in spent]  # values that are not summed yet
        try:
            with np.errstate(all="ignore"):
                self._add_blocks(points, n, until, spent)
        except Exception as error:  # the point set's, as an estimator's own are kept in `errors`
            self.errors = dict.fromkeys(range(len(spent)), error) | self.errors
        # The thread's own clock is too slow to read at each stage, so the stages share it out.
        busy = (cpu_time() - cpu) / max(wall_time() - wall, 1e-9)
        self.seconds += np.array(spent) * (1.0 if self.estimators[0].form.is_users else busy)

    def _use_size(self, n: int) -> None:
        """A rule of another size shares no point with the last one, so its sums start afresh."""
        if not self.is_sequence and n != self._rule_size:
            if self._rule_size:
                self.sums = [Sums(estimator.reduction) for estimator in self.estimators]
                self.seconds = np.zeros(len(self.estimators))
            self._points, self._rule_size = None, n

    def _blocks(self, points: range, n: int) -> Iterator[range]:
        """The blocks that hold these points. A sequence's first ones are small, for a small n."""
        largest, start = self.estimators[0].block_points, points.start
        while start < points.stop:
            size = largest
            if self.is_sequence:
                size = min(max(1 << start.bit_length() >> 1, _FIRST_BLOCK), largest)
            start -= start % size
            yield range(start, start + size if self.is_sequence else min(start + size, n))
            start += size

    def _add_blocks(self, points: range, n: int, until: float, spent: list[float]) -> None:
        """Draw each block, hand it to every family, and add each estimator's time to `spent`."""
        clock, chain, size = wall_time, self._chain, 0
        started = clock()
        if self._points is None:
            kind, settings = chain.step("points"), chain.settings_of("points")
            self._points = randomised(kind, settings, self.key, self._dimension, n)
        drawing, leaders = clock() - started, [self.estimators[f[0]] for f in self._families]
        for block in self._blocks(points, n):
            check_deadline()
            if len(block) != size:
                size = len(block)
                space = _Workspace(leaders, self._dimension, size)
            started = clock()
            space.draw(self._points, block.start)
            drawing += clock() - started
            wanted = block
            if block.start < points.start or block.stop > points.stop:
                wanted = range(max(block.start, points.start), min(block.stop, points.stop))
            for family, arrays in zip(self._families, space.arrays, strict=True):
                self._add_family(family, arrays, block, wanted, points, until, spent)
            if len(self.errors) == len(spent) or clock() > until:
                for i in range(len(spent)):
                    self._sum_waiting(i, wanted.stop, points.start)
                break
        for i, estimator in enumerate(self.estimators):
            spent[i] += drawing * (estimator.dimension + 1) / (self._dimension + 1)

    def _add_family(
        self,
        family: list[int],
        arrays: tuple[Array, Array],
        block: range,
        wanted: range,
        points: range,
        until: float,
        spent: list[float],
    ) -> None:
        """Add the wanted points of a block to the sums of estimators that share their state."""
        state, shared = None, 0.0
        for i in family:
            if i in self.errors:
                continue
            estimator, started = self.estimators[i], wall_time()
            try:
                if state is None:
                    state = estimator.state(*arrays)
                    shared = wall_time() - started
                    started += shared
                if estimator.form.is_users:
                    self._add_calls(i, state, block, wanted, points.start, until)
                else:
                    values, waiting = estimator.values(*state), self._waiting[i]
                    if wanted is not block:
                        values = values[..., wanted.start - block.start : wanted.stop - block.start]
                    waiting.append(values)
                    if wanted.stop % _SUMMED_AT_ONCE == 0 or wanted.stop == points.stop:
                        self._sum_waiting(i, wanted.stop, points.start)
            except Exception as error:
                self.errors[i] = error
            spent[i] += shared + wall_time() - started

    def _sum_waiting(self, i: int, stop: int, floor: int) -> None:
        """Add to an estimator's sums the values that wait, which end at the point `stop`."""
        waiting = self._waiting[i]
        if waiting and i not in self.errors:
            values = np.concatenate(waiting, axis=-1) if waiting[1:] else waiting[0]
            self.sums[i].add(stop - values.shape[-1], values.reshape(-1, values.shape[-1]), floor)
        waiting.clear()

    def _add_calls(
        self, i: int, state: State, block: range, wanted: range, floor: int, until: float
    ) -> None:
        """Evaluate a user's function at the wanted points alone, a piece at a time."""
        estimator, start = self.estimators[i], wanted.start
        form = estimator.form
        most = min(self.call_points or len(block), form.most_points or len(block))
        while start < wanted.stop:
            size = min(most, self._piece_points) if form.is_pointwise else most
            stop, started = min(start - start % size + size, wanted.stop), wall_time()
            columns = slice(start - block.start, stop - block.start)
            self._add_call(i, estimator.some_of(state, columns), range(start, stop), floor)
            now, start = wall_time(), stop
            if now - started < _PIECE_SECONDS / 2:
                self._piece_points = min(2 * size, len(block))
            elif now - started > 2 * _PIECE_SECONDS:
                self._piece_points = max(size // 2, 1)
            if now > until:
                return
            if start < wanted.stop:
                check_deadline()

    def _add_call(self, i: int, state: State, piece: range, floor: int) -> None:
        """Keep every sound value of a piece. Raises PointError for the first that is not."""
        sums = self.sums[i]
        with Meter(forgiving=True) as meter:
            try:
                values = self.estimators[i].values(*state).reshape(-1, len(piece))
            except Exception as error:
                if not meter.failures:
                    raise
                raise PointError(replace(meter.failures[0], index=piece.start)) from error
            finally:
                self.evaluations[i] += meter.evaluations
        sound = sums.reduction.sound(values)
        if is_whole := sound.all():
            cuts = [0, len(piece)]
        else:
            cuts = np.flatnonzero(np.diff(sound, prepend=False, append=False)).tolist()
        for first, last in zip(cuts[::2], cuts[1::2], strict=True):
            sums.add(piece.start + first, values[:, first:last], floor, in_octaves=True)
        if not is_whole:
            index = piece.start + int(sound.argmin())
            if not meter.failures:
                raise NotFinite(f"the weighted integrand gave NaN or infinity at point {index}")
            raise PointError(replace(meter.failures[0], index=index))


class _Workspace:
    """The arrays for blocks of one size, which all the families use in turn to stay in cache.

    `arrays` has a pair for each family: the block, of shape (1 + dimension, points), whose first
    row is ones, and the scratch. An estimator that is `uniform` gets the points themselves in its
    block, and any other gets their normal quantiles.
    """

    def __init__(self, leaders: Sequence[Estimator], dimension: int, size: int) -> None:
        kinds = {estimator.uniform for estimator in leaders}
        blocks = {uniform: _aligned(dimension + 1, size) for uniform in kinds}
        for block in blocks.values():
            block[0] = 1.0
        scratch = _aligned(max(estimator.scratch_rows for estimator in leaders), size)
        self.arrays = [
            (blocks[e.uniform][: e.dimension + 1], scratch[: e.scratch_rows]) for e in leaders
        ]
        self._uniforms = blocks[True][1:] if True in blocks else None
        self._normals = blocks[False][1:] if False in blocks else None

    def draw(self, points: PointSet, start: int) -> None:
        if self._uniforms is not None:
            points.fill(start, self._uniforms)
        if self._normals is not None:
            if self._uniforms is None:
                points.fill(start, self._normals)
            else:
                self._normals[:] = self._uniforms
            normal_quantiles(self._normals)


def _aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line, where vector loads are quickest."""
    memory = np.empty(rows * columns + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)
