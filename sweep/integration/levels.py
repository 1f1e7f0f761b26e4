"""The limit of a function's levels, to a tolerance, as a sum of independent corrections.

Each output chooses its own levels and points, so its answer is the one that it would get alone.
The samples are shared, so no point is evaluated twice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, until
from sweep.base.faults import Fault, RemoteError
from sweep.core.levels import (
    FEWEST_CORRECTIONS,
    Side,
    central_moments,
    has_stopped_decaying,
    mismatch,
    not_telescoping,
)
from sweep.core.outputs import Outputs, rms
from sweep.core.problem import Problem
from sweep.core.sample import Sample, standard_errors
from sweep.integration.allocation import REPETITIONS, Level, Standing, first_n
from sweep.integration.costly import NO_VARIANCE
from sweep.integration.doubling import PATIENCE, ROUNDING, Quote, no_value, shortfall, unconfirmed
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.points.normals import stream_key
from sweep.problems.python_call import norm_of
from sweep.problems.python_sums import moments_in

# Below this n, values that are all equal may only mean that a rare event has not been met yet.
_SEARCH_N, _COSTLY_SEARCH_N = 2**15, 2**6
_TAIL_N = 2**9  # and below this, a lognormal's values may grow as if they had no variance
_SUSPICIOUS = 0.4  # a `mismatch` of about 2.6 standard errors, which more points should settle
_SINGULAR = (
    "the largest values at level 0 grow as n^{growth:.2f}, so their variance may be infinite and "
    "the interval too narrow; take the singularity out by a change of variable"
)


class Found(NamedTuple):
    """One output's quote, its chain, what its interval leaves out, and its further columns."""

    quote: Quote
    chain: str
    caveat: str | None
    columns: dict[str, Any]


def to_tolerances(
    outputs: Sequence[Sequence[Problem]],
    tolerances: Sequence[Tolerance],
    seed: int,
    seconds: float,
    sampler: Sampler,
) -> list[Found]:
    """`outputs` has each one's problem at every level, and each may take so many `seconds`."""
    samples = _Samples(outputs[0], seed, sampler)
    return [
        _Sum(problems, samples, tolerance).answer(wall_time() + seconds)
        for problems, tolerance in zip(outputs, tolerances, strict=True)
    ]


class _Samples:
    """A sample for each level, on points of its own. One is made when it is first asked for."""

    def __init__(self, problems: Sequence[Problem], seed: int, sampler: Sampler) -> None:
        self.problems, self.seed, self.sampler = problems, seed, sampler
        self.made: dict[int, Sample] = {}

    def __getitem__(self, level: int) -> Sample:
        if level not in self.made:
            problem, sampler = self.problems[level], self.sampler
            keys = (stream_key(self.seed, "level", level, i) for i in range(REPETITIONS))
            self.made[level] = sampler.sample(problem, sampler.estimator(problem), keys)
        return self.made[level]


@dataclass(frozen=True)
class _Term:
    """One level's term of the sum. A likelihood has no means of its `fine` and `coarse` values."""

    mean: Array  # of shape (components,)
    level: Level
    fine: Side | None = None
    coarse: Side | None = None


class _Sum:
    """The corrections of one output. `problems` has that output's problem at every level."""

    def __init__(
        self, problems: Sequence[Problem], samples: _Samples, tolerance: Tolerance
    ) -> None:
        self.samples, self.tolerance = samples, tolerance
        self.first, given = problems[0], problems[0].parameters
        self.outputs, self.name = Outputs.of(given), given.get("output", "")
        self.is_field = self.outputs.sizes[self.name] > 1
        self.norm = norm_of(given, self.first.attachments)
        costs = (problem.parameters["level_cost"] for problem in problems)
        self.costs = [float(own["fine"] + own["coarse"]) for own in costs]
        self.terms: list[_Term] = []

    def answer(self, deadline: float) -> Found:
        try:
            with until(deadline):
                doubt = self._refine()
        except OutOfTime:
            if not self.terms:
                return Found(no_value("ran out of time before level 0 had a value"), "", None, {})
            doubt = self._broken_link() or self._out_of_time()
        columns: dict[str, Any] = {
            "level": len(self.terms) - 1,
            "cost": REPETITIONS
            * sum(t.level.n * c for t, c in zip(self.terms, self.costs, strict=False)),
        }
        if self.is_field:
            columns["field"] = self._total()
        quote = replace(self._quote(self._standing()), doubt=doubt)
        chain = f"multilevel+{self.samples[0].estimator.chain}"
        return Found(quote, chain, self._caveat(quote), columns)

    def _refine(self) -> str | None:
        """Add levels and points until the tolerance is met, or return why it cannot be."""
        for level in range(min(FEWEST_CORRECTIONS + 1, len(self.costs))):
            self._advance(level)
        search_n, patience = _COSTLY_SEARCH_N if self.first.is_costly else _SEARCH_N, PATIENCE
        while True:
            standing = self._standing()
            quote = self._quote(standing)
            allowed = max(self.tolerance.at(quote.price), 2 * self._rounding())
            self.samples.sampler.site.reached(f"{quote} at level {len(self.terms) - 1}")
            if doubt := self._broken_link():
                return doubt
            if standing.se == 0 and standing.n[0] < search_n:
                level = 0
            elif quote.half <= allowed:
                if (growth := self._growth()) > NO_VARIANCE:
                    if standing.n[0] >= max(search_n, _TAIL_N):
                        return _SINGULAR.format(growth=growth)
                    level = 0
                elif not patience or (suspect := self._suspect(allowed)) is None:
                    return shortfall(quote, self.tolerance, self._rounding())
                else:
                    level, patience = suspect, patience - 1
            elif doubt := self._dead_end(standing, allowed):
                return doubt
            else:
                level = standing.next_level(allowed - self._rounding(), self.costs)
            self._advance(level)

    def _advance(self, level: int) -> None:
        """Begin the next level, or double the points of one that has begun."""
        is_new = level == len(self.terms)
        n = first_n(level, self.first.is_costly) if is_new else 2 * self.terms[level].level.n
        try:
            sample = self.samples[level]
            if n > sample.estimator.chain.step("points").max_points:
                raise OutOfTime
            self.terms[level : level + 1] = [self._term(sample, n)]
        except RemoteError as error:
            fault = Fault.of(error)
            raise RemoteError(replace(fault, error=f"{fault.error}, for level={level}")) from error

    def _term(self, sample: Sample, n: int) -> _Term:
        """Stopping at the first narrow interval would favour those that are narrow by chance. So a
        standard error counts as no less than the rate 1/n would have made of that at n/2."""
        rows, estimates, pooled = (
            self.outputs.rows(self.name),
            sample.estimates(n),
            sample.pooled(n),
        )
        mean, own = pooled[rows], estimates[:, rows]
        error = max(self._error(own), self._error(sample.estimates(n // 2)[:, rows]) / 2)
        moments = moments_in(pooled, self.outputs, self.name)
        if moments is None:  # a log or a ratio is biased, by less than one repetition's is
            error = math.hypot(error, self._size(own.mean(axis=0) - mean))
            return _Term(mean, Level(n, self._size(mean), error))
        centre = float(rms(mean) if self.is_field else mean[0])
        variance, kurtosis = central_moments(centre, *moments[:3], is_field=self.is_field)
        if self.is_field and (spread := float(rms(standard_errors(own)))):
            variance *= (self._error(own) / spread) ** 2  # from the mean square to its own norm
        each = np.array([moments_in(row, self.outputs, self.name) for row in estimates])
        errors = type(moments)(*standard_errors(each).tolist())
        fine = Side.of(moments.fine, errors.fine, moments.fine_square, n, REPETITIONS)
        coarse = Side.of(moments.coarse, errors.coarse, moments.coarse_square, n, REPETITIONS)
        size = self._size(mean)
        if self.is_field:  # noise adds to a norm
            size = math.sqrt(max(size - error, 0.0) * (size + error))
        if max(abs(size), error) <= ROUNDING * abs(moments.fine):
            size = error = variance = 0.0
        return _Term(mean, Level(n, size, error, variance, kurtosis), fine, coarse)

    def _growth(self) -> float:
        """The power of n at which level 0's largest values grow; 0 if that is not known.

        They are measured by the fourth root of a repetition's sum of centred fourth powers, which
        grows as n^(1/4) where there is no heavy tail.
        """
        n = self.terms[0].level.n
        halvings = min(max(n.bit_length() - 4, 1), 4)
        late, early = (
            np.array([self._fourth_moment(row) for row in self.samples[0].estimates(size)])
            for size in (n, n >> halvings)
        )
        if not (np.minimum(late, early) > 0).all():
            return 0.0
        return (1 + float(np.log2(late / early).mean()) / halvings) / 4

    def _fourth_moment(self, estimates: Array) -> float:
        """That of one repetition's values, or NaN."""
        moments = moments_in(estimates, self.outputs, self.name)
        if moments is None:
            return math.nan
        if self.is_field:
            return moments.fourth
        variance, kurtosis = central_moments(moments.fine, *moments[:3])
        return kurtosis * variance * variance

    def _size(self, values: Array) -> float:
        """A number as it is, or a field's norm."""
        return float(self.norm(values) if self.is_field else values[0])

    def _error(self, estimates: Array) -> float:
        """The standard error of the mean of these repetitions; for a field, in its norm."""
        if not self.is_field:
            return float(standard_errors(estimates)[0])
        distances = self.norm(estimates - estimates.mean(axis=0))
        return math.hypot(*distances) / math.sqrt(REPETITIONS * (REPETITIONS - 1))

    def _total(self) -> Array:
        return np.asarray(sum(term.mean for term in self.terms))

    def _rounding(self) -> float:
        return ROUNDING * sum(abs(self._size(term.mean)) for term in self.terms)

    def _standing(self) -> Standing:
        return Standing([term.level for term in self.terms])

    def _quote(self, standing: Standing) -> Quote:
        """Its n is that of level 0."""
        half = standing.half + self._rounding()
        return Quote(self._size(self._total()), standing.se, half, int(standing.n[0]), REPETITIONS)

    def _caveat(self, quote: Quote) -> str | None:
        if quote.doubt:
            return None
        if not quote.se:
            return (
                f"all {quote.n * REPETITIONS:,} values at level 0 were equal, so an event that is "
                "rarer than that would have been missed"
            )
        if any(term.level.mean or term.level.error for term in self.terms[1:]):
            return None
        return (
            f"every correction up to level {len(self.terms) - 1} was 0, so the bias could not be "
            "measured; check that the function changes with `level` from level 0 on"
        )

    def _links(self) -> list[tuple[int, Side, Side]]:
        """Each level of a `coupled` function, the fine values below it, and its coarse values.

        Any other function's levels telescope by construction.
        """
        pairs = zip(self.terms, self.terms[1:], strict=False)
        return [
            (level, below.fine, term.coarse)
            for level, (below, term) in enumerate(pairs, 1)
            if self.first.parameters.get("coupled") and below.fine and term.coarse
        ]

    def _broken_link(self) -> str | None:
        broken = (link for link in self._links() if mismatch(*link[1:]) > 1)
        return next((not_telescoping(*link) for link in broken), None)

    def _suspect(self, allowed: float) -> int | None:
        """The level whose points would best show whether a gap that matters is more than chance."""
        for level, fine, coarse in self._links():
            if mismatch(fine, coarse) > _SUSPICIOUS and abs(fine.mean - coarse.mean) > allowed / 4:
                return level - (fine.error > coarse.error)
        return None

    def _dead_end(self, standing: Standing, allowed: float) -> str | None:
        """Why no more levels or points would meet the tolerance, once the noise is small enough."""
        finest, bias = len(self.terms) - 1, standing.bias
        is_last = finest == len(self.costs) - 1
        last = ", ".join(f"{mean:.2g}" for mean in standing.means[1:][-4:])
        is_stuck = is_last and standing.is_stuck(allowed)
        if has_stopped_decaying(standing.means[1:], standing.errors[1:]) or (
            is_stuck and finest >= FEWEST_CORRECTIONS and math.isinf(bias.bound)
        ):
            return (
                f"the corrections do not decay (those up to level {finest} end in {last}), so "
                "their sum shows no limit; check that the function converges as `level` grows"
                + ", or raise `levels` if it does so only later"
                * is_last
            )
        if not is_stuck:
            return None
        if math.isinf(bias.bound):
            cure = f"give at least levels = {FEWEST_CORRECTIONS}"
            left = f"the corrections cannot yet bound the bias; {cure}"
        else:
            more = (
                math.ceil(math.log2(2 * max(bias.bound / allowed, 1)) / bias.rate) if allowed else 1
            )
            left = (
                f"the bias may still be {bias.bound:.2g}, too much for the tolerance of "
                f"{self.tolerance}; try levels = {finest + more}, or loosen the tolerance"
            )
        return f"`levels` ran out: at level {finest}, {left}"

    def _out_of_time(self) -> str:
        standing, finest = self._standing(), len(self.terms) - 1
        quote = self._quote(standing)
        if math.isinf(quote.half):
            why = (
                "do not decay so far"
                if finest >= FEWEST_CORRECTIONS
                else "cannot yet bound the bias"
            )
            cure = "allow more with --max-seconds"
            return f"ran out of time at level {finest}, and the corrections {why}; {cure}"
        doubt = shortfall(quote, self.tolerance) or unconfirmed(quote)
        return f"{doubt}; ±{standing.bias.bound:.2g} of the interval is the bias at level {finest}"
