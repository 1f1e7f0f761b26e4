"""Evaluations of a user's function that belong to no repetition: a search's, a race's, a probe's.

The code that makes them knows nothing of time limits, workers or stores. Its calls come here by way
of the meter's `recall`. They are cut short enough to stop on time, are spread over the workers, and
have their values kept, so that a search which was stopped goes through them again for nothing.
"""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import check_deadline
from sweep.base.faults import Fault, RemoteError
from sweep.core.meter import FailedPoint, Meter, open_meter
from sweep.core.problem import Problem
from sweep.core.threads import one_blas_thread
from sweep.integration.site import Items, Site
from sweep.plan.journal import Stream
from sweep.plan.speed import Speed, measure
from sweep.problems.python_call import BadResult, Call

# At this many seconds a point, a search takes ten seconds or so.
SLOW_POINT_SECONDS = 2e-4
_TIMED_POINTS = 68


def timed(problem: Problem, run: str | None, allowance: float) -> tuple[Speed, int]:
    """A task: a function's speed, and the evaluations that it took to find."""
    with one_blas_thread():
        return measure(problem, run, allowance, _TIMED_POINTS)


class _Piece(NamedTuple):
    """The values of one call, and the points that failed in it."""

    values: Array
    failures: list[FailedPoint]


class Pilots:
    """A `recall` for one problem, whose values go on this `page` of the site's journal.

    `evaluations` counts the points that were asked for, whether or not they were kept already.
    """

    def __init__(self, site: Site, page: str, speed: Speed, apart: str | None) -> None:
        self.site, self.page, self.speed, self.apart = site, page, speed, apart
        self.evaluations = 0
        self._latest: tuple[Call, Array] | None = None  # the call under way, or the last to fail

    def __call__(self, call: Call, points: Array) -> Array:
        """The values at the rows of `points`."""
        if not len(points):
            return call.blank(0)
        call, meter, journal = replace(call, to_cube=False), open_meter(), self.site.journal
        is_slow = self.speed.point_seconds > SLOW_POINT_SECONDS
        size = 1 if call.is_pointwise and is_slow else self.speed.call_points
        pieces = [points[start : start + size] for start in range(0, len(points), size)]
        streams = [_stream_of(call, piece) for piece in pieces] if journal else []
        found: dict[int, _Piece | Fault] = {}
        for i, stream in enumerate(streams):
            if journal and (kept := journal.known(self.page, stream).nodes.get((0, 1))) is not None:
                found[i] = _Piece(kept.reshape(call.blank(len(pieces[i])).shape), [])

        def receive(item: tuple[int, Array], result: _Piece | Fault) -> None:
            i = item[0]
            found[i] = result
            if isinstance(result, Fault):
                queue.drop()
            self._count(call, len(pieces[i]), is_new=True)
            if journal and isinstance(result, _Piece) and not result.failures:
                journal.add(self.page, [(streams[i], (0, 1), result.values.flatten(), 0.0)])

        self._count(call, sum(len(pieces[i]) for i in found), is_new=False)
        missing = [(i, piece) for i, piece in enumerate(pieces) if i not in found]
        if self.site.run:
            arguments = call, meter.forgiving, self.apart
            queue = Items("pilots", missing, _evaluate, arguments, receive)
            self.site.work(queue)
        for item in () if self.site.run else missing:
            check_deadline()
            self._latest = call, item[1]
            receive(item, _piece(call, item[1], meter.forgiving, None))
            self.site.tend()
        values = []
        for i in sorted(found):
            piece, self._latest = found[i], (call, pieces[i])
            if isinstance(piece, Fault):
                raise RemoteError(piece)
            meter.failures += piece.failures
            values.append(piece.values)
        self._latest = None
        return np.concatenate(values, axis=-1)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this, the function's calls come here. An error that gets out names its point.

        A search forgives some errors, so the point is only looked for once one has proved fatal.
        """
        try:
            with Meter(recall=self):
                yield
        except Exception as error:
            if self._latest is None or isinstance(error, BadResult):
                raise
            call, points = self._latest
            failures = self.site.call("pilots", _piece, call, points, True, self.apart).failures
            if not failures:
                raise
            raise RemoteError(failures[0].described()) from error

    def _count(self, call: Call, points: int, is_new: bool) -> None:
        self.evaluations += call.counted * points
        self.site.count(call.counted * points * is_new)


def _stream_of(call: Call, points: Array) -> Stream:
    """The journal keeps a call's values as the one node of a stream that is named after it."""
    digest = hashlib.blake2b(repr((call.role, call.keywords, call.only)).encode(), digest_size=8)
    digest.update(points.tobytes())
    return Stream(int.from_bytes(digest.digest(), "little") >> 1)


def _piece(call: Call, points: Array, forgiving: bool, apart: str | None) -> _Piece:
    """Really call the function, though the meter outside has a `recall`."""
    with Meter(forgiving, apart) as meter:
        meter.recall = None
        return _Piece(call(points.T), meter.failures)


def _evaluate(
    items: Sequence[tuple[int, Array]],
    budget: float,
    call: Call,
    forgiving: bool,
    apart: str | None,
) -> list[_Piece | Fault]:
    """A task: the values of as many pieces as there is time for."""
    results: list[_Piece | Fault] = []
    ending = wall_time() + budget
    with one_blas_thread(), np.errstate(all="ignore"):
        for _, points in items:
            try:
                results.append(_piece(call, points, forgiving, apart))
            except Exception as error:
                results.append(Fault.of(error))
                break
            if wall_time() > ending:
                break
    return results
