"""A trade's price and Greeks in one pass over the points.

Each output goes through the usual loop, with its own tolerance, checks and second estimator. When
it asks for points that later outputs will want too, they are all summed at once, as one family of
the engine. That changes no bit of any sum, so it only ever decides how soon an answer comes.
"""

import contextlib
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, seconds_left, until
from sweep.core.estimator import Estimator
from sweep.core.problem import Company, Problem
from sweep.core.repetition import Repetition
from sweep.core.sample import Filler, Sample, standard_errors
from sweep.core.sums import Sums
from sweep.integration.doubling import FIRST_N, REPETITIONS, student, wanted_half
from sweep.integration.sampler import ON_THE_SPOT_SECONDS, Sampler
from sweep.integration.tolerance import Tolerance

# Of one output's time, the most that may go on work for the others, which might be in vain.
_SHARE_OF_TIME = 0.2


class SharingSampler:
    """A `Sampler`, whose samples also fill those of the outputs still to come.

    Long work is left to the sampler if it has workers or a store.
    """

    def __init__(
        self, sampler: Sampler, company: Company, tolerances: Sequence[Tolerance], seconds: float
    ) -> None:
        self._sampler, self._company = sampler, company
        self._outputs = list(zip(company.problems, tolerances, strict=True))
        seconds, site = _SHARE_OF_TIME * seconds, sampler.site
        seconds = min(seconds, ON_THE_SPOT_SECONDS) if site.run or site.journal else seconds
        self._ending = wall_time() + seconds
        self._sums: dict[tuple[int, int], Sums] = {}  # summed ahead, by a form's identity and a key

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sampler, name)

    def sample(
        self, problem: Problem, estimator: Estimator, keys: Iterable[int], purpose: str = ""
    ) -> Sample:
        sample = self._sampler.sample(problem, estimator, keys, purpose)
        place = next((i for i, (own, _) in enumerate(self._outputs) if own is problem), None)
        if place is not None and self._company.beside(estimator, problem):
            sample.filler = partial(self._fill, sample.filler, estimator, place)
        return sample

    def _sums_of(self, estimator: Estimator, key: int) -> Sums:
        if (id(estimator.form), key) not in self._sums:
            self._sums[id(estimator.form), key] = Sums(estimator.reduction)
        return self._sums[id(estimator.form), key]

    def _fill(
        self,
        otherwise: Filler | None,
        estimator: Estimator,
        place: int,
        repetitions: Sequence[Repetition],
        n: int,
    ) -> None:
        """Whatever fails or is cut short here is met again by the output that it belongs to."""
        now, keys = wall_time(), [repetition.key for repetition in repetitions]
        for repetition in repetitions:  # no more than is asked for, as those points are counted
            nodes = self._sums_of(estimator, repetition.key).nodes.items()
            repetition.sums[0].nodes.update((k, v) for k, v in nodes if sum(k) <= n)
        if now < self._ending and repetitions[-1].sums[0].missing(n):
            ending = min(self._ending, now + seconds_left())
            with contextlib.suppress(Exception, OutOfTime), until(ending):
                others = []
                for problem, tolerance in self._outputs[place + 1 :]:
                    other = self._company.beside(estimator, problem)
                    if other and self._will_want(problem, other, tolerance, keys, n):
                        others.append(other)
                if others:
                    self._sum_together(estimator, others, repetitions, n)
        if otherwise:
            otherwise(repetitions, n)

    def _will_want(
        self, problem: Problem, other: Estimator, tolerance: Tolerance, keys: list[int], n: int
    ) -> bool:
        """Every sample has a first round. A main one goes on while its interval is too wide."""
        if n == FIRST_N:
            return True
        sums = [self._sums_of(other, key) for key in keys]
        if len(keys) != REPETITIONS or any(own.missing(n // 2) for own in sums):
            return False
        means = np.array([own.estimates(n // 2)[0] for own in sums])
        value, half = float(means.mean()), student(means) * float(standard_errors(means))
        return half > max(wanted_half(tolerance, value, n // 2), problem.bias(value))

    def _sum_together(
        self, first: Estimator, others: list[Estimator], repetitions: Sequence[Repetition], n: int
    ) -> None:
        """Add to the first one's repetitions, and to the sums that are kept for the others."""
        family = self._company.family([first, *others])
        for own in repetitions:
            theirs = [self._sums_of(other, own.key) for other in others]
            missing = own.sums[0].missing(n)
            if missing and all(sums.missing(n) == missing for sums in theirs):
                joint = Repetition(family, own.key)
                joint.sums = [own.sums[0], *theirs]
                for points in missing:
                    joint.add(points, n)
