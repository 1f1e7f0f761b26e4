"""One estimator of a user's function, as a queue of tasks that may each be a part of a repetition.

A series goes through three stages. It times its function, unless that is `costly`. It has its
estimator prepared, from a kept fit if there is one. Then it hands out spans of the points that the
journal lacks, and says when a stream has reached an n that was wanted.
"""

import json
import math
import secrets
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

from sweep.base.faults import Fault
from sweep.core.estimator import Estimator
from sweep.core.meter import FailedPoint
from sweep.core.outputs import Outputs
from sweep.core.sums import Sums
from sweep.methods.best import searches
from sweep.plan.journal import Journal, Known, Nodes, Stream, page_of
from sweep.plan.pieces import (
    Done,
    Pilots,
    Ready,
    Recipe,
    Span,
    evaluate_pilots,
    prepare_series,
    sum_spans,
)
from sweep.plan.queues import Queue, Task, Withdrawn
from sweep.plan.speed import BLOCK, Speed, measure

ATTEMPTS = 3  # at a point whose failure may pass, and at a task whose worker dies
KILLED = "its worker died each time: the code may crash, or need more memory than a worker has"

_SPAN_SECONDS = 1e-4  # what it costs to begin a span
_SLOW_POINT_SECONDS = 0.02  # from here on, one point can make a task much longer than was asked
# For each number that it returns, the time from which a function is slow of itself. Below that, it
# may have been timed as slow only for sending a large field from one process to another.
_SENDING_SECONDS = 1e-7
_MOST_INLINE_BYTES = 2**18  # a larger estimator is sent once, and not with each task
_TIMED_POINTS = 20  # of a quick function, to tell the cost of a call from that of its points


@dataclass
class Function:
    """What all the series of one problem know of its function.

    `run` names the run on a cluster, or is None in the user's own process. `holder` is the series
    that is timing the function, gathering pilot values or searching for `best`, which the others
    then need not do.
    """

    run: str | None
    speed: Speed | None = None
    has_killed_a_worker: bool = False
    holder: "Series | None" = None


class Series(Queue):
    """Its effort is in points. A subclass says what it wants in `begin`, and hears what happens."""

    FIRST_PACE = 1e-6

    def __init__(
        self,
        label: str,
        recipe: Recipe,
        journal: Journal,
        function: Function,
        points: float = 0.0,
        points_left: float = 0.0,
    ) -> None:
        super().__init__(label, recipe.model.type, points, points_left)
        self.recipe, self.journal, self.function = recipe, journal, function
        self.ready: Ready | None = None
        self.fault: Fault | None = None
        self.is_costly = recipe.problem.is_costly
        self._spans: deque[Span] = deque()
        self._pilots: Pilots | None = None
        self._wanted: dict[Stream, list[int]] = defaultdict(list)  # the n not yet reached, rising
        self._marks: set[int] = set()
        self._failed_at: dict[Stream, int] = {}
        self._attempts: Counter[object] = Counter()
        self._source: Task | None = None
        self._token = secrets.token_hex(8)  # under which workers keep its estimator
        self._timed = (0.0, 0.0)  # seconds and points, with the older ones fading

    # What a subclass may hear.

    def slow(self, speed: Speed) -> None:
        """A function that is not `costly` has proved slow, and no pilot has been spent yet."""

    def begin(self, ready: Ready) -> None:
        """The estimator is prepared, so streams may now be asked for with `want`."""

    def counted(self, evaluations: int, are_pilots: bool) -> None:
        """The function was evaluated at so many more points."""

    def reached(self, stream: Stream, n: int, known: Known) -> None:
        """The first n points of a stream are summed."""

    def failed(self, stream: Stream, failed: FailedPoint, is_final: bool) -> None:
        """A point has failed. Unless that is final, it will be tried again."""

    def stopped(self, fault: Fault) -> None:
        """Something other than a point has failed, and the series gives no more tasks."""

    # Asking.

    def want(self, requests: Iterable[tuple[Stream, int]]) -> None:
        """Ask for the first n points of each stream. What the journal has is not asked for again.

        A slow function goes through all its streams at one n before the next, so that whenever it
        is stopped, the smaller n are complete. A quick one finishes each stream in one task.
        """
        asked: dict[Stream, set[int]] = defaultdict(set)
        for stream, n in requests:
            asked[stream].add(n)
            self._marks.add(n)
        spans: list[Span] = []
        for stream, sizes in asked.items():
            self._wanted[stream] = sorted(sizes.union(self._wanted[stream]))
            sums, before = self.sums(stream), 0
            for n in sorted(sizes):  # a node that reaches across `before` serves the larger n only
                gaps = ((max(gap.start, before), gap.stop) for gap in sums.missing(n))
                spans += [Span(stream, start, stop) for start, stop in gaps if start < stop]
                before = n
            self._announce(stream)
        if self.is_slow or self._is_timed_as_slow:
            spans.sort(key=lambda span: span.stream.rule_size or span.stop)
        self._spans += spans
        self.effort_left = sum(span.stop - span.start for span in self._spans)
        self.effort = max(self.effort, self.effort_left)

    def sums(self, stream: Stream) -> Sums:
        assert self.ready
        return self.journal.sums(self._page(stream), stream, self.ready.reduction)

    def _page(self, stream: Stream) -> str:
        assert self.ready
        return page_of(self.ready.name, stream, self.ready.most_points is not None)

    def _announce(self, stream: Stream) -> None:
        wanted, sums = self._wanted[stream], self.sums(stream)
        for n in [n for n in wanted if not sums.missing(n)]:
            wanted.remove(n)
            self.reached(stream, n, self.journal.known(self._page(stream), stream))
        if not wanted:
            del self._wanted[stream]
            if self.ready and self.ready.most_points:
                self.journal.close(self._page(stream))

    # Giving tasks.

    @property
    def waiting(self) -> bool:
        if self.fault:
            return False
        if self.ready or self._pilots:
            return bool(self._spans or self._pilots)
        return not self.running and self.function.holder in (None, self)

    @property
    def finished(self) -> bool:
        return not self.running and bool(self.fault or (self.ready and not self._spans))

    @property
    def is_slow(self) -> bool:
        return self.is_costly if self.pace is None else self.pace > _SLOW_POINT_SECONDS

    @property
    def least_seconds(self) -> float:
        return self.pace or super().least_seconds

    @property
    def _is_timed_as_slow(self) -> bool:
        return bool(self.function.speed and self.function.speed.is_slow)

    @property
    def _apart(self) -> str | None:
        """The run's name, if the function is to be called in a process of its own."""
        function = self.function
        sending = _SENDING_SECONDS * Outputs.of(self.recipe.model.parameters).total
        is_slow = function.speed and function.speed.is_slow and function.speed.seconds(1) > sending
        is_risky = is_slow or function.has_killed_a_worker
        can = function.speed is None or function.speed.works_apart
        has_timeout = self.recipe.model.parameters.get("timeout")
        return function.run if self.is_costly or has_timeout or (is_risky and can) else None

    @property
    def _call_points(self) -> int:
        return self.function.speed.call_points if self.function.speed else 1

    def take(self, seconds: float, budget: float) -> Task:
        self.running += 1
        if self.ready:
            return self._span_task(self.ready, seconds, budget)
        if self._pilots:
            return self._pilot_task(self._pilots, seconds)
        if not self.is_costly and not self._knows_speed():
            self.function.holder = self
            arguments = self.recipe.problem, self.function.run, math.inf, _TIMED_POINTS
            return Task("time", f"one point of {self.label}", measure, arguments)
        known = None
        if (self.is_costly or self._is_timed_as_slow) and not searches(
            self.recipe.problem, self.recipe.chain
        ):
            page = self.journal.page(self._pilots_page).items()
            known = Nodes.of((s, (0, 1), own.nodes[0, 1], own.seconds[0, 1]) for s, own in page)
        if known is not None or self.recipe.chain is None:
            self.function.holder = self
        inputs = self.recipe, self.journal.note(self.recipe.name("fit")), known, self._apart
        return Task("prepare", f"the preparation of {self.label}", prepare_series, inputs)

    @property
    def _pilots_page(self) -> str:
        return self.recipe.name("pilots", with_method=False)

    def _knows_speed(self) -> bool:
        """A speed that was kept makes a resumed run cut its calls as the first one did."""
        if self.function.speed is None:
            if (kept := self.journal.note(self.recipe.name("speed", with_method=False))) is None:
                return False
            self._learn_speed(Speed(**json.loads(kept)))
        if self.pace is None and self.function.speed:
            self.pace = max(self.function.speed.seconds(BLOCK) / BLOCK, 1e-9)
            self.pace = self.pace if self._is_timed_as_slow else None  # one point shows no pace
        return True

    def _learn_speed(self, speed: Speed) -> None:
        self.function.speed = speed
        if speed.seconds(BLOCK) > 0.1:
            self.slow(speed)

    def _points_in(self, seconds: float, grain: int) -> int:
        """How many points a task may have: a power of two, and no fewer than `grain`."""
        if self.pace is None and self.function.speed:
            return grain * max(
                1, min(int(seconds / max(self.function.speed.seconds(grain), 1e-3)), 16)
            )
        fitting = 1 if self.pace is None else max(int(seconds / self.pace), 1)
        return max(1 << fitting.bit_length() - 1, grain)

    def _pilot_task(self, pilots: Pilots, seconds: float) -> Task:
        count = self._points_in(min(seconds, 0.25), self._call_points)
        self._pilots = pilots._replace(points=pilots.points[count:])
        self._pilots = self._pilots if len(self._pilots.points) else None
        arguments = pilots._replace(points=pilots.points[:count]), self._apart
        return Task("prepare", f"one point of {self.label}", evaluate_pilots, arguments)

    def _span_task(self, ready: Ready, seconds: float, budget: float) -> Task:
        """Spans are cut where the engine would end a call anyway, and so into few nodes."""
        grain = 1 if ready.is_pointwise else min(self._call_points, ready.most_points or BLOCK)
        room = self._points_in(seconds, grain)
        size, overhead = 1 << room.bit_length() - 1, _SPAN_SECONDS / (self.pace or 1.0)
        spans, left = list[Span](), float(room)
        while self._spans and left > 0:
            if ready.most_points and spans and self._spans[0].stream != spans[0].stream:
                break  # each stream of such a series has a page of its own
            span = self._spans.popleft()
            stop = min(span.stop, span.start - span.start % size + size)
            if stop < span.stop:
                self._spans.appendleft(span._replace(start=stop))
            if spans and stop - span.start > 2 * left:
                self._spans.appendleft(span._replace(stop=stop))
                break
            spans.append(span._replace(stop=stop))
            left -= stop - span.start + overhead
        source = () if self._source else (self._source_of(ready),)
        call_points = BLOCK if ready.is_pointwise else self._call_points
        arguments = *source, self._token, spans, call_points, budget, self._apart
        return Task("simulate", f"one point of {self.label}", sum_spans, arguments, self._source)

    def _source_of(self, ready: Ready) -> Estimator | Recipe | bytes:
        """What a task makes its estimator from."""
        return ready.pickled or replace(self.recipe, chain=ready.chain)

    # Taking results.

    def settle(self, task: Task, result: Any) -> None:
        self.running -= 1
        if isinstance(result, BaseException):
            self._lose(task, result)
        elif task.function is measure:
            self.counted(result[1], are_pilots=True)
            if not result[0].is_guess:
                data = json.dumps(asdict(result[0])).encode()
                self.journal.keep_note(self.recipe.name("speed", with_method=False), data)
            self.function.holder = None
            self._learn_speed(result[0])
        elif isinstance(result, Ready):
            self._start(result)
        elif isinstance(result, Pilots):
            self._pilots = result
            self._attempts[evaluate_pilots] = self._attempts[prepare_series] = 0
        elif isinstance(result, Fault):
            self._stop(result)
        else:
            self._take_in(task, result)
        if self.finished and self.ready:
            self.effort_left = 0.0

    def close(self) -> None:
        """Let the journal put the series' sums away."""
        self.journal.close(self._pilots_page)
        if self.ready:
            self.journal.close(self.ready.name)

    def _start(self, ready: Ready) -> None:
        if ready.fit:  # `best` is asked for by its chain once the ledger has that
            for chain in {self.recipe.chain, ready.chain}:
                self.journal.keep_note(replace(self.recipe, chain=chain).name("fit"), ready.fit)
        if ready.pickled and len(ready.pickled) > _MOST_INLINE_BYTES:
            self._source = Task(
                "prepare", f"the estimator of {self.label}", bytes, (ready.pickled,)
            )
        if self.function.holder is self:
            self.function.holder = None
        self.ready = replace(ready, fit=None)
        self.counted(ready.pilots, are_pilots=True)
        self.begin(self.ready)

    def _take_in(self, task: Task, done: Done) -> None:
        are_pilots = task.function is evaluate_pilots
        self.counted(done.evaluations, are_pilots)
        if points := int(done.nodes.table[:, 3].sum()):
            fading = 0.9 if self.is_slow else 0.5  # slow points differ, so many are averaged
            seconds, before = (fading * part for part in self._timed)
            self._timed = seconds + max(done.busy_seconds, 1e-6), before + points
            self.pace = self._timed[0] / self._timed[1]
        if are_pilots:
            self.journal.add(self._pilots_page, done.nodes)
        else:
            self._take_spans(task.arguments[-4], done)
        if done.fault:
            self._stop(done.fault)

    def _take_spans(self, spans: list[Span], done: Done) -> None:
        """Keep the nodes, put back what was not reached, and see what has been completed."""
        assert self.ready
        self.journal.add(self._page(spans[0].stream), done.nodes)
        self.effort_left -= int(done.nodes.table[:, 3].sum())
        for span, failed in done.failures.items():
            self._attempts[span.stream, failed.index] += 1
            is_final = not failed.passing or self._attempts[span.stream, failed.index] >= ATTEMPTS
            self.failed(span.stream, failed, is_final)
            if is_final:
                self._give_up(span.stream, failed.index)
        for span in reversed(spans):
            gaps = self.sums(span.stream).missing(span.stop)
            self._put_back(span.stream, ((max(g.start, span.start), g.stop) for g in gaps))
        for stream in dict.fromkeys(span.stream for span in spans):
            known = self.journal.known(self._page(stream), stream)
            known.merge_neighbours(self.ready.reduction, self._marks)
            self._announce(stream)

    def _put_back(self, stream: Stream, ranges: Iterable[tuple[int, int]]) -> None:
        for start, stop in reversed(list(ranges)):
            if start < stop and start < self._failed_at.get(stream, stop):
                self._spans.appendleft(Span(stream, start, stop))
            elif start < stop:
                self._forgo(stop - start)

    def _give_up(self, stream: Stream, index: int) -> None:
        """Spend nothing more on the points after a failed one. Those before it serve smaller n."""
        self._failed_at[stream] = min(index, self._failed_at.get(stream, index))
        dropped = [span for span in self._spans if span.stream == stream and span.start >= index]
        self._forgo(sum(span.stop - span.start for span in dropped))
        self._spans = deque(s for s in self._spans if s.stream != stream or s.start < index)

    def _forgo(self, points: int) -> None:
        """Points that will not be evaluated count neither as work that is left nor as done."""
        self.effort, self.effort_left = self.effort - points, self.effort_left - points

    def _lose(self, task: Task, error: BaseException) -> None:
        """Try a lost task's work again, where a crash of the function can take no worker along."""
        is_killed = type(error).__name__ == "KilledWorker"
        self.function.has_killed_a_worker |= is_killed
        spans = task.arguments[-4] if task.function is sum_spans else []
        key = ("lost", *spans[0][:2]) if spans else task.function
        self._attempts[key] += not isinstance(error, Withdrawn)
        for span in reversed(spans):
            self._put_back(span.stream, [span[1:]])
        if self._attempts[key] >= ATTEMPTS:
            self._stop(Fault(KILLED) if is_killed else Fault.of(error))

    def _stop(self, fault: Fault) -> None:
        if self.function.holder is self:
            self.function.holder = None
        if not self.fault:
            self.fault, self.effort_left = fault, 0.0
            self.stopped(fault)
