"""Estimators and samples for one trade, wherever they are computed and whatever keeps them.

The loops that work to a tolerance get all their estimators and samples from a `Sampler`. They are
then the same code, and give the same bits, in this process, on a cluster and from a store.
"""

import contextlib
import functools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, seconds_left, until
from sweep.base.faults import Fault, RemoteError
from sweep.cluster.fingerprint import FINGERPRINT
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.meter import FailedPoint
from sweep.core.problem import Problem
from sweep.core.repetition import Repetition
from sweep.core.sample import Sample
from sweep.core.threads import one_blas_thread
from sweep.integration.pilots import SLOW_POINT_SECONDS, Pilots, timed
from sweep.integration.site import Site
from sweep.methods.best import BEST_VERSION, estimator_for
from sweep.plan import fits
from sweep.plan.journal import Journal, Stream
from sweep.plan.pieces import Done, Ready, Recipe, Span
from sweep.plan.series import Function, Series
from sweep.plan.speed import Speed
from sweep.points.normals import pilot_normals, stream_key
from sweep.problems.warm_up import warm_up
from sweep.workflow.study import Model

# A built-in integrand is summed on the spot for so long. Less work than that would gain nothing
# from being sent to workers, or from being saved.
ON_THE_SPOT_SECONDS = 0.5

Fitted = TypeVar("Fitted", bound=Estimator | None)


class Sampler:
    """For the problems of one `model`, and those made from them by changing their parameters.

    `label` is the model's name in messages, and `mark` the name of a note to leave in the journal
    if anything else is put there.

    Whatever evaluates a user's function must come from
    `estimator`, `fitted` or `sample`, or be done within `piloting`. Any of them raises OutOfTime
    past the deadline that `until` has set, and RemoteError if the function fails.
    """

    def __init__(
        self, model: Model, label: str, site: Site | None = None, mark: str | None = None
    ) -> None:
        self.model, self.label, self.site = model, label, site or Site()
        self._journal = self.site.journal or Journal()
        self._functions: dict[str, Function] = {}
        self._fillers: list[tuple[Sample, _Filler]] = []
        self._pages: set[str] = set()
        self._pilots, self._mark = 0, mark
        self._started = wall_time()

    @property
    def evaluations(self) -> int:
        """Those of a user's function so far, pilots included; or a built-in integrand's samples'.

        It counts what the results rest on, and so also what came from a store.
        """
        return self._pilots + sum(filler.evaluations(sample) for sample, filler in self._fillers)

    def estimator(self, problem: Problem, chain: Chain | None = None) -> Estimator:
        """The estimator of a chain, or with None, the one that `best` chooses."""
        purpose = repr([chain.identity, chain.version]) if chain else "best"
        return self.fitted(problem, purpose, functools.partial(estimator_for, problem, chain))

    def fitted(self, problem: Problem, purpose: str, make: Callable[[], Fitted]) -> Fitted:
        """What `make` returns, or what it once returned for this problem and `purpose`.

        It must be possible to pickle `make`. A quick function's search is thousands of small calls,
        so on a cluster the whole of it is one task.
        """
        if not problem.is_users:
            return make()
        recipe = self._recipe(problem)
        name = self._name(problem, "fit", purpose)
        if (kept := self._journal.note(name)) and (restored := fits.unpacked(kept, recipe.given)):
            self._function(problem)
            self._pilots += restored[1]["pilots"]
            return restored[0]  # type: ignore[return-value]
        speed = self._function(problem).speed
        before = self._pilots
        if self.site.run and speed and speed.point_seconds <= SLOW_POINT_SECONDS:
            made, evaluations = self.site.call(self.label, _fit, make, speed, seconds_left())
            self._pilots += evaluations
            self.site.count(evaluations)
            if made is None:
                raise OutOfTime
            if isinstance(made, Fault):
                raise RemoteError(made)
            estimator: Fitted = cloudpickle.loads(made)
        else:
            with self.piloting(problem):
                estimator = make()
        if self.site.journal and isinstance(estimator, Estimator) and self._pilots > before:
            fit = fits.packed(estimator, recipe.given, {"pilots": self._pilots - before})
            if fit:
                self._journal.keep_note(name, fit)
        return estimator

    @contextlib.contextmanager
    def piloting(self, problem: Problem) -> Iterator[None]:
        """Within this, the problem's function may be evaluated at points of no sample."""
        if not problem.is_users:
            yield
            return
        function, page = self._function(problem), self._name(problem, "pilots")
        speed = function.speed or Speed(point_seconds=np.inf)
        is_risky = problem.is_costly or (speed.is_slow and speed.works_apart)
        pilots = Pilots(self.site, page, speed, function.run if is_risky else None)
        self._open(page)
        try:
            with pilots.in_use():
                yield
        finally:
            self._pilots += pilots.evaluations

    def sample(
        self, problem: Problem, estimator: Estimator, keys: Iterable[int], purpose: str = ""
    ) -> Sample:
        """A sample with a repetition for each stream key.

        Its sums are kept under the problem, the chain, and the way in which the estimator moves
        points. If two estimators of a user's function differ in anything else, `purpose` must too.
        """
        filler = _Filler(self, problem, estimator, purpose)
        self._fillers.append((sample := Sample(estimator, keys, filler), filler))
        return sample

    def slow_point_seconds(self, problem: Problem) -> float:
        """By the clock, with all the workers at it, if the function has proved slow; or else 0."""
        speed = self._function(problem).speed
        is_slow = speed and speed.point_seconds > SLOW_POINT_SECONDS
        return speed.point_seconds / self.site.threads if speed and is_slow else 0.0

    def close(self) -> None:
        """Let the journal put this trade's sums away."""
        for page in self._pages:
            self._journal.close(page)

    def _open(self, *pages: str) -> None:
        self._pages.update(pages)
        if self._mark and not self._journal.note(self._mark):
            self._journal.keep_note(self._mark, b"begun")
        self._mark = None

    def _recipe(self, problem: Problem, chain: Chain | None = None) -> Recipe:
        model = replace(self.model, parameters=problem.parameters, attachments=problem.attachments)
        return Recipe(model, problem.K, problem.d, chain, BEST_VERSION)

    def _name(self, problem: Problem, *purpose: Any) -> str:
        """A name in the journal, which changes with anything that the values depend on.

        For a built-in integrand that is this package's own code.
        """
        model = self._recipe(problem).model
        own = None if problem.is_users else FINGERPRINT["rqmc-sweep's source"]
        identity = model.source, model.watched, own, problem.K, problem.d, BEST_VERSION
        return f"{stream_key(identity, purpose):016x}"

    def _function(self, problem: Problem) -> Function:
        """What is known of the function. One that is not `costly` is timed when it is first met."""
        if not problem.is_users:
            return Function(self.site.run, Speed())
        name = self._name(problem, "speed")
        if name not in self._functions:
            if self.site.run:
                warm_up(not problem.takes_plain_points)
            speed = None if problem.is_costly else self._speed(problem, name)
            self._functions[name] = Function(self.site.run, speed)
        return self._functions[name]

    def _speed(self, problem: Problem, name: str) -> Speed:
        if kept := self._journal.note(name):
            fields, evaluations = json.loads(kept)
            speed = Speed(**fields)
        else:
            arguments = problem, self.site.run, seconds_left() / 2
            speed, evaluations = self.site.call(self.label, timed, *arguments)
            self.site.count(evaluations)
            if not speed.is_guess and evaluations > 1:  # the first call may have been compiling
                self._journal.keep_note(name, json.dumps([asdict(speed), evaluations]).encode())
        self._pilots += evaluations
        is_searched = not problem.takes_plain_points
        if is_searched and speed.point_seconds > SLOW_POINT_SECONDS and not speed.is_guess:
            self.site.warn_of_slowness(self.label.partition("[")[0], speed.point_seconds)
        return speed


def _fit(make: Callable[[], Any], speed: Speed, seconds: float) -> tuple[bytes | Fault | None, int]:
    """A task: the pickle of what `make` returns, or None if time ran out; and its evaluations."""
    pilots, made = Pilots(Site(), "", speed, None), None
    try:
        with (
            one_blas_thread(),
            np.errstate(all="ignore"),
            until(wall_time() + seconds),
            pilots.in_use(),
        ):
            made = cloudpickle.dumps(make())
    except OutOfTime:
        pass
    except Exception as error:
        return Fault.of(error), pilots.evaluations
    return made, pilots.evaluations


class _Filler:
    """Fills a sample's repetitions from a series, which it starts when that is worth while."""

    def __init__(
        self, sampler: Sampler, problem: Problem, estimator: Estimator, purpose: str
    ) -> None:
        self.sampler, self.problem = sampler, problem
        self.estimator, self.purpose = estimator, purpose
        self.series: _Asked | None = None

    def __call__(self, repetitions: Sequence[Repetition], n: int) -> None:
        sampler, site = self.sampler, self.sampler.site
        site.tend()
        if not self.problem.is_users:
            is_young = wall_time() - sampler._started < ON_THE_SPOT_SECONDS
            if is_young or not (site.run or site.journal):
                return
        lacking = [repetition for repetition in repetitions if repetition.sums[0].missing(n)]
        if lacking:
            self.series = self.series or self._start()
            self.series.fill(lacking, n)

    def _start(self) -> "_Asked":
        sampler, problem, estimator = self.sampler, self.problem, self.estimator
        chain, reduction = estimator.chain, type(estimator.reduction).__name__
        marks = [chain.identity, chain.version, reduction, fits.name_of(estimator)]
        # Controls and a centre are fitted too, and do not show in how the points are moved.
        fitted = [estimator.constant]
        if not problem.is_users:
            fitted += estimator.at(pilot_normals(estimator.dimension, 4)).ravel().tolist()
        digits = [f"{value:.11e}" for value in fitted]
        name = sampler._name(problem, "sums", self.purpose, marks, digits)
        recipe, function = sampler._recipe(problem, chain), sampler._function(problem)
        series = _Asked(sampler.label, recipe, sampler._journal, function)
        series.start(sampler.site, name, estimator)
        sampler._open(name, series.surplus_page)
        return series

    def evaluations(self, sample: Sample) -> int:
        counts = ((own.key, own.sums[0].points) for own in sample.repetitions)
        series = self.series
        return sum(
            points + (series.surplus(key, points) if series else 0) for key, points in counts
        )


class _Asked(Series):
    """A series of an estimator that is prepared already, and is asked for one round at a time."""

    def start(self, site: Site, name: str, estimator: Estimator) -> None:
        self.site, self.estimator, self.surplus_page = site, estimator, f"{name}-surplus"
        form, kind = estimator.form, self.recipe.model.kind
        pickled = (kind.pickled if kind else cloudpickle.dumps)(estimator) if site.run else None
        facts = form.is_pointwise, form.most_points, pickled, None, 0
        self._start(Ready(name, estimator.chain, {}, estimator.reduction, *facts))

    def fill(self, repetitions: Sequence[Repetition], n: int) -> None:
        """Have the first n points summed. If that is cut short, what was reached is still given.

        A slow function is asked for each power of two in turn, so that there is a result early.
        """
        streams = [Stream(repetition.key) for repetition in repetitions]
        sizes = [n]
        if self.is_costly or self._is_timed_as_slow:
            least = 1 if self.estimator.form.is_pointwise else self._call_points
            sizes += [1 << k for k in range(n.bit_length()) if least <= 1 << k < n]
        try:
            self.want((stream, size) for stream in streams for size in sizes)
            self.site.work(self)
        finally:
            self._spans.clear()
            self._wanted.clear()
            for repetition, stream in zip(repetitions, streams, strict=True):
                nodes = self.sums(stream).nodes.items()
                repetition.sums[0].nodes.update((k, v) for k, v in nodes if sum(k) <= n)
        if self.fault:
            raise RemoteError(self.fault)

    def surplus(self, key: int, points: int) -> int:
        """The evaluations beyond one for each point, as in preintegration, of a stream's first."""
        nodes = self.journal.known(self.surplus_page, Stream(key)).nodes
        return sum(int(vector[0]) for (start, _), vector in nodes.items() if start < points)

    def failed(self, stream: Stream, failed: FailedPoint, is_final: bool) -> None:
        if is_final:  # the mean of the other points would be biased, so they are of no use
            self._stop(failed.described())

    def counted(self, evaluations: int, are_pilots: bool) -> None:
        self.site.count(evaluations * self.estimator.form.is_users)

    def close(self) -> None:
        """The next round needs its sums again."""

    def _source_of(self, ready: Ready) -> Estimator | Recipe | bytes:
        return ready.pickled or self.estimator

    def _take_spans(self, spans: list[Span], done: Done) -> None:
        surplus = done.evaluations - int(done.nodes.table[:, 3].sum())
        if surplus > 0 and not done.failures:
            entry = spans[0].stream, (spans[0].start, 1), np.array([float(surplus)]), 0.0
            self.journal.add(self.surplus_page, [entry])
        super()._take_spans(spans, done)
