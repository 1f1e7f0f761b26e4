"""From the problems of one trade to their answers: which way each is computed."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.base.clock import wall_time
from sweep.base.deadline import OutOfTime, seconds_left, until
from sweep.base.faults import Fault
from sweep.core.estimator import Estimator
from sweep.core.problem import CLOSED_FORM, Problem
from sweep.core.threads import one_blas_thread
from sweep.integration import costly, doubling, levels, outputs, statistic, time_step
from sweep.integration.doubling import Quote, no_value, shortfall
from sweep.integration.greeks import SharingSampler
from sweep.integration.sampler import Sampler
from sweep.integration.tolerance import Tolerance
from sweep.kernels.compile import announce_compiling
from sweep.methods.best import PLAIN

UNPREPARED = no_value("ran out of time while its estimator was being prepared")
_FEWEST_PILOTS = 40_000  # well below the 65,000 or more that a search takes
_UNSEARCHED = (
    "there was no time to search so slow a function, so this is from plain points, unchecked; set "
    "costly = true to accept those, or allow more with --max-seconds"
)


@dataclass(frozen=True)
class Request:
    """The outputs of one trade, or of one user's function, at one K and one d.

    `tolerances` has one for each problem. `seconds` is the time that each of them may take. With
    the key `levels`, the problems are those of level 0, and `levels` has each one's at every level.
    """

    problems: Sequence[Problem]
    tolerances: Sequence[Tolerance]
    seed: int
    seconds: float
    sampler: Sampler
    levels: Sequence[Sequence[Problem]] = ()


@dataclass(frozen=True)
class Answer:
    """All that was computed for one row of the result.

    Attributes
    ----------
    chain : the name of the method
    caveat : what a converged interval still leaves out
    evaluations : by default, all that the request's sampler has counted
    columns : the values of any further columns, which are numbers, texts or arrays
    fault : why there is no value
    """

    quote: Quote
    chain: str = ""
    caveat: str | None = None
    evaluations: int | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    fault: Fault | None = None


def failure(fault: Fault, evaluations: int | None = None) -> Answer:
    quote = Quote(math.nan, math.nan, math.nan, doubt=f"failed: {fault.error}")
    return Answer(quote, evaluations=evaluations, fault=fault)


# A way to compute all the problems of a request together. It returns an answer for each, or None
# if it is not for such problems. If it raises, they have all failed, or have all run out of time.
Way = Callable[[Request], list[Answer] | None]


def _ways() -> list[Way]:
    """In the order in which they are tried. The last takes any request."""
    return [by_levels, jointly, in_one_pass, singly]


def answers_to(request: Request) -> list[Answer]:
    """An answer for each problem. A failure is an answer too."""
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            answers = next(filter(None, (way(request) for way in _ways())))
    except OutOfTime:
        answers = [Answer(UNPREPARED)] * len(request.problems)
    except Exception as error:
        answers = [failure(Fault.of(error))] * len(request.problems)
    total = request.sampler.evaluations
    return [replace(a, evaluations=total) if a.evaluations is None else a for a in answers]


def by_levels(request: Request) -> list[Answer] | None:
    """The limit of a user's function that has `levels`, for each of its outputs."""
    if not request.levels:
        return None
    announce_compiling()
    asked = request.tolerances, request.seed, request.seconds, request.sampler
    found = levels.to_tolerances(request.levels, *asked)
    return [Answer(own.quote, own.chain, own.caveat, columns=own.columns) for own in found]


def jointly(request: Request) -> list[Answer] | None:
    """The outputs of a user's function, from one sample."""
    problems = request.problems
    if not (problems[0].is_users and "output" in problems[0].parameters):
        return None
    announce_compiling()
    asked = request.tolerances, request.seed, request.seconds, request.sampler
    found, chain = outputs.to_tolerances(problems, *asked)
    return [
        Answer(q, chain, columns={} if field is None else {"field": field}) for q, field in found
    ]


def in_one_pass(request: Request) -> list[Answer] | None:
    """A trade's price and Greeks, which share their preparation and their points."""
    problems, tolerances = request.problems, request.tolerances
    allowed = [tolerance.at for tolerance in tolerances]
    company = type(problems[0]).company_of(problems, allowed) if problems[1:] else None
    if company is None:
        return None
    with contextlib.closing(company):
        sampler: Any = SharingSampler(request.sampler, company, tolerances, request.seconds)
        return singly(replace(request, problems=company.problems, sampler=sampler))


def singly(request: Request) -> list[Answer]:
    """Each problem by itself, so that one which fails costs no other its answer."""
    answers, sampler = [], request.sampler
    for problem, tolerance in zip(request.problems, request.tolerances, strict=True):
        before = sampler.evaluations
        try:
            answer = _answer(problem, request.seed, tolerance, request.seconds, sampler)
        except OutOfTime:
            answer = Answer(UNPREPARED)
        except Exception as error:
            answer = failure(Fault.of(error))
        answers.append(replace(answer, evaluations=sampler.evaluations - before))
    return answers


def _answer(
    problem: Problem, seed: int, tolerance: Tolerance, seconds: float, sampler: Sampler
) -> Answer:
    """Only sampling needs the kernels. Raises OutOfTime if time runs out before any sampling."""
    started = wall_time()
    with until(started + seconds):
        solution = problem.solved()
    if solution and (solution.error <= tolerance.at(solution.value) or solution.is_sharp):
        quote = Quote(solution.value, 0.0, solution.error)
        quote = replace(quote, doubt=shortfall(quote, tolerance, solution.error))
        return Answer(quote, solution.method, solution.caveat)
    seconds -= wall_time() - started
    announce_compiling()
    quote, chain = _sampled(problem, seed, tolerance, wall_time() + seconds, sampler)
    return Answer(quote, chain, problem.caveat(quote.price, tolerance.at(quote.price)))


def _sampled(
    problem: Problem, seed: int, tolerance: Tolerance, deadline: float, sampler: Sampler
) -> tuple[Quote, str]:
    """The quote, and the chain that gave it."""
    with until(deadline):
        if limit := problem.limit():
            quote = time_step.to_tolerance(problem, limit, seed, tolerance, deadline, sampler)
            return quote, limit.name
        estimator = _searched(problem, sampler)
    if estimator is None:
        with until(deadline):
            estimator = sampler.estimator(problem, PLAIN)
        quote = costly.to_tolerance(problem, estimator, seed, tolerance, deadline, sampler)
        doubts = filter(None, [_UNSEARCHED, quote.doubt])
        return replace(quote, doubt="; ".join(doubts)), str(estimator.chain)
    if estimator.dimension:
        loop = costly.to_tolerance if problem.is_costly else doubling.to_tolerance
        if problem.is_users and problem.parameters.get("statistic"):
            loop = statistic.to_tolerance
        return loop(problem, estimator, seed, tolerance, deadline, sampler), str(estimator.chain)
    value = float(sampler.sample(problem, estimator, [0]).means(1)[0])
    quote = Quote(value, 0.0, problem.bias(value))
    doubt = estimator.doubt or shortfall(quote, tolerance, quote.half)
    return replace(quote, doubt=doubt), CLOSED_FORM


def _searched(problem: Problem, sampler: Sampler) -> Estimator | None:
    """The estimator of `best`, or None if a slow function leaves no time for its search.

    A tenth of the time is kept back, so that plain points can then still give a result.
    """
    seconds = sampler.slow_point_seconds(problem)
    if not seconds:
        return sampler.estimator(problem)
    if _FEWEST_PILOTS * seconds < seconds_left():
        with contextlib.suppress(OutOfTime), until(wall_time() + 0.9 * seconds_left()):
            return sampler.estimator(problem)
    return None
