"""To a tolerance with several outputs, from one sample of them all.

Each output is given to the usual loop as if it were the only one, with a sample of numbers that is
read off the shared sample. So it stops at its own n, after its own checks, and what it gets does
not depend on the tolerances of the others. No point is evaluated twice.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import until
from sweep.core.estimator import Estimator
from sweep.core.outputs import Norm, largest, rms
from sweep.core.problem import Problem
from sweep.core.proposal import Bias
from sweep.core.repetition import Repetition
from sweep.core.sample import Sample
from sweep.core.sums import Sums
from sweep.integration import costly, doubling
from sweep.integration.doubling import Quote
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.methods.transported import Transported
from sweep.problems.python_call import norm_of
from sweep.problems.python_sums import OutputMeans, PosteriorMeans


def to_tolerances(
    problems: Sequence[Problem],
    tolerances: Sequence[Tolerance],
    seed: int,
    seconds: float,
    sampler: Sampler,
) -> tuple[list[tuple[Quote, Array | None]], str]:
    """For each output its quote, and its field if it is one; and the chain that gave them all."""
    started, found = wall_time(), []
    with until(started + seconds * len(problems)):  # it searches each of them
        estimator = sampler.estimator(problems[0])
    preparing = (wall_time() - started) / len(problems)
    loop = costly.to_tolerance if problems[0].is_costly else doubling.to_tolerance
    samples: dict[int, Sample] = {}
    fits: dict[str, Any] = {}
    for problem, tolerance in zip(problems, tolerances, strict=True):
        own: Any = _OneOutput(sampler, problem, samples, fits)
        deadline = wall_time() + seconds - preparing
        quote = loop(problem, own.seen(estimator), seed, tolerance, deadline, own)
        field = own.field(quote) if own.norm and quote.repetitions else None
        found.append(
            (quote if field is None else replace(quote, price=float(own.norm(field))), field)
        )
    return found, str(estimator.chain) + (", fitted to every output" if estimator.proposal else "")


class _OneOutput:
    """A `Sampler` for one output. All the outputs have the same `samples` and `fits`."""

    def __init__(
        self, sampler: Sampler, problem: Problem, samples: dict[int, Sample], fits: dict[str, Any]
    ) -> None:
        self.site, self.piloting = sampler.site, sampler.piloting
        self._sampler, self._samples, self._fits = sampler, samples, fits
        given = problem.parameters
        self.name, self.size = given["output"], given["outputs"][given["output"]]
        self.norm = norm_of(given, problem.attachments) if self.size > 1 else None
        self._views: list[_View] = []

    def seen(self, estimator: Estimator) -> Estimator:
        """With this output's doubt and bias. A field's was found in the root mean square."""
        own = estimator.for_output(self.name)
        unit = max(float(self.norm(np.ones(self.size))), 0.0) if self.norm else 1.0
        return replace(own, bias=Bias(own.bias.bound * (unit or 1.0), own.bias.cause))

    def fitted(self, problem: Problem, purpose: str, make: Callable[[], Any]) -> Any:
        if self._fits.get(purpose) is None:
            self._fits[purpose] = self._sampler.fitted(problem, purpose, make)
        return self._fits[purpose]

    def sample(self, problem: Problem, estimator: Estimator, keys: Iterable[int]) -> Sample:
        listed = list(keys)
        if listed[0] not in self._samples:
            self._samples[listed[0]] = self._sampler.sample(problem, estimator, listed)
        alone = self.seen(estimator).whole(only=self.name)
        self._views.append(_View(self._samples[listed[0]], alone, self.name, self.norm))
        return self._views[-1].sample

    def field(self, quote: Quote) -> Array:
        """The estimate of the field from the points that the quote rests on."""
        view = self._views[0]
        return view.shared.pooled(quote.n, quote.repetitions)[view.rows].copy()


class _View:
    """The filler of a `sample` of one output, which takes its sums from the `shared` sample."""

    def __init__(self, shared: Sample, alone: Estimator, name: str, norm: Norm | None) -> None:
        outputs = shared.estimator.form.named_outputs
        assert outputs
        self.shared, self.name, self.norm, self.rows = shared, name, norm, outputs.rows(name)
        self.sample = Sample(alone, [repetition.key for repetition in shared.repetitions], self)
        self._unit: float | None = None
        self._filled: dict[int, int] = {}  # by n, the count of repetitions

    def __call__(self, repetitions: Sequence[Repetition], n: int) -> None:
        """Even if the work is cut short, every n and repetition that is complete is passed on."""
        try:
            self.shared.estimates(n, len(repetitions))
        finally:
            theirs = [repetition.sums[0] for repetition in self.shared.repetitions]
            for size in (1 << k for k in range(n.bit_length())):
                lacking = [bool(sums.missing(size)) for sums in theirs[: len(repetitions)]]
                count = [*lacking, True].index(True)
                if count and count != self._filled.get(size):
                    self._filled[size] = count
                    vectors = self._vectors(theirs[:count], size)
                    for repetition, vector in zip(repetitions, vectors, strict=False):
                        sums = repetition.sums[0]
                        repetition.sums[0] = Sums(sums.reduction, sums.nodes | {(0, size): vector})

    def _vectors(self, sums: list[Sums], n: int) -> list[Array]:
        """For each repetition, the vector that its first n points would have for this output."""
        reduction = self.shared.estimator.reduction
        if self.norm:
            fields = np.array([own.estimates(n)[self.rows] for own in sums])
            numbers, unit = as_numbers(fields, self.norm)
            self._unit = self._unit or self._rescaled(unit)
        vectors = []
        for i, vector in enumerate(own.over(0, n) for own in sums):
            if isinstance(reduction, OutputMeans):
                head, weight = np.array(reduction.extremes(vector, self.name)), float(n)
                total, head = vector[2:][self.rows][0], head * (self._unit or 1.0)
                if self.norm and _differ_in_direction_alone(
                    reduction.extremes(vector, self.name), fields[i]
                ):
                    head[0] = 0.0
            else:  # of a likelihood, whose own sum comes before those of the outputs
                head, weight, total = vector[:4], vector[3], vector[4:][self.rows][0]
            mine = np.append(head, numbers[i] * weight if self.norm else total)
            if isinstance(reduction, PosteriorMeans):
                points = reduction.outliers(vector)[list(reduction.outputs.sizes).index(self.name)]
                mine = np.append(mine, points * [1.0, 1.0, self._unit or 1.0])
            vectors.append(mine)
        return vectors

    def _rescaled(self, unit: float | None) -> float | None:
        """Put the probes of a field's tails, which give root mean squares, in its norm's unit."""
        estimator = self.sample.estimator
        if unit and estimator.finish is None:
            weigh = partial(_weighed, math.log(unit))
            self.sample.estimator = Transported.around(estimator, transport=weigh)
        return unit


def _differ_in_direction_alone(extremes: tuple[float, float], mean: Array) -> bool:
    """Whether fields that all have one root mean square, as a histogram's do, are not all equal.

    Their mean then has a smaller one.
    """
    least, most = extremes
    return bool(rms(mean) < (1 - 1e-9) * most < least)


def _weighed(log_weight: float, normals: Array) -> tuple[Array, Array]:
    return normals, np.full(normals.shape[1], log_weight)


def as_numbers(fields: Array, norm: Norm) -> tuple[Array, float | None]:
    """A number for each of the repetitions' fields, of shape (repetitions, components).

    Their mean is the norm of the mean field, their standard deviation is that of the fields in the
    norm, and they lie about their mean as the fields do along their principal direction. So a field
    that varies in one direction alone is treated exactly as that coordinate would be. Any other's
    norm of error varies less than a normal error does, and its interval covers more often.

    The second result is the ratio of the norm to the root mean square, for what varies, if any
    does.
    """
    if not np.isfinite(fields).all():  # a likelihood was 0 at all of a repetition's first points
        return np.full(len(fields), np.nan), None
    gaps = fields - fields.mean(axis=0)
    value, scale = float(norm(fields.mean(axis=0))), float(largest(gaps.ravel()))
    if not scale:
        return np.full(len(fields), value), None
    scaled, size = gaps / scale, math.hypot(*norm(gaps))
    scores = np.linalg.eigh(scaled @ scaled.T)[1][:, -1]
    scores = scores - scores.mean()
    scores = size * scores / (np.linalg.norm(scores) or 1.0)
    return value + scores, size / math.hypot(*rms(gaps)) or None
