"""A workflow's prices, as records."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.base.deadline import OutOfTime, until
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.faults import Fault
from sweep.base.system import available_memory
from sweep.base.terminal import say
from sweep.base.values import Invalid, number, shown
from sweep.core.problem import CLOSED_FORM, Problem
from sweep.core.sample import Sample
from sweep.core.threads import one_blas_thread
from sweep.integration import time_step
from sweep.integration.doubling import Quote, shortfall, to_tolerance
from sweep.methods.best import estimator_for
from sweep.plan.memory import LEAST, Need, Room
from sweep.problems.warm_up import COMPILING, is_compiled, warm_up
from sweep.workflow.load import Source, load
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Cell, Workflow

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("model", "K", "d", "price", "se", "low", "high"),
    *("n", "repetitions", "converged", "chain", "warnings"),
)
_UNPREPARED = (
    "ran out of time while its estimator was being prepared; allow more with --max-seconds"
)


def price(workflow: Source, tolerance: float, max_seconds: float = 60) -> pd.DataFrame:
    """Every (model, K, d) of a workflow by the method `best`, with no cluster and no store.

    >>> sweep.price("quick", tolerance=1e-4)

    tolerance: the absolute half-width of the 95% interval from `low` to `high`.
    max_seconds: for each price, its preparation included. If it runs out first, the row has the
        best result so far.

    `converged` is False unless the interval is narrow enough and a second estimator agrees, and
    `warnings` then says why and what to try.

    Raises WorkflowError for bad input, and IncompleteSweep if an integrand fails.
    """
    import pandas as pd  # the command line does without it

    records = list(quotes(load(workflow, sweeping=False), tolerance, max_seconds))
    return pd.DataFrame(records, columns=list(COLUMNS))


def quotes(workflow: Workflow, tolerance: Any, max_seconds: Any) -> Iterator[dict[str, Any]]:
    """A record for each problem. Failures are raised after the last price that can be had."""
    tolerance, seconds = _positive("tolerance", tolerance), _positive("max_seconds", max_seconds)
    notes, failures = {f"Warning: {warning}": None for warning in workflow.warnings}, []
    needs = {cell: _need(workflow, cell) for cell in workflow.problems()}
    if any(need.bytes > LEAST for need in needs.values()):
        Room(available_memory()).admit(needs.values())
    for cell, need in needs.items():
        name, problem = need.name, need.problem
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                quote, chain, caveat = _answer(problem, workflow.seed, tolerance, seconds)
        except Exception as error:
            failures.append(f"{name} failed: {Fault.of(error)}")
            continue
        notes |= {f"{name}: {quote.doubt}.": None} if quote.doubt else {}
        notes |= {f"{cell.model}: {caveat}.": None} if caveat else {}
        interval = quote.price, quote.se, quote.price - quote.half, quote.price + quote.half
        work = quote.n, quote.repetitions, quote.doubt is None, chain
        warnings = "; ".join(filter(None, [quote.doubt, caveat, *_about(cell.model, workflow)]))
        yield dict(zip(COLUMNS, (*cell[:3], *interval, *work, warnings), strict=True))
    for note in notes:
        say(note)
    if failures:
        raise IncompleteSweep("\n".join(failures))


def _about(label: str, workflow: Workflow) -> list[str]:
    """The warnings that this model's table earned when it was read."""
    tables = {f"model.{label[:end]}." for end, c in enumerate(label + "[") if c == "["}
    parts = (warning.partition(table) for warning in workflow.warnings for table in tables)
    return [text for _, found, text in parts if found]


def _need(workflow: Workflow, cell: Cell) -> Need:
    problem = problem_of(workflow.models[cell.model], cell.K, cell.d)
    return Need(str(cell).removesuffix(", reference"), problem, None)


def _answer(
    problem: Problem, seed: int, tolerance: float, seconds: float
) -> tuple[Quote, str, str | None]:
    """The quote, the method that gave it, and its caveat. Only sampling needs the kernels."""
    started = time.monotonic()
    try:
        with until(started + seconds):
            solution = problem.solved()
    except OutOfTime:
        return Quote(math.nan, math.nan, math.nan, doubt=_UNPREPARED), "", None
    if solution and (solution.error <= tolerance or solution.is_sharp):
        quote = Quote(solution.value, 0.0, solution.error)
        doubt = shortfall(quote, tolerance, solution.error)
        return replace(quote, doubt=doubt), solution.method, solution.caveat
    seconds -= time.monotonic() - started
    _compile()  # or else it would come out of the first price's time
    quote, chain = _quote(problem, seed, tolerance, time.monotonic() + seconds)
    return quote, chain, problem.caveat() if chain else None


@functools.cache
def _compile() -> None:
    if not is_compiled():
        say(COMPILING)
    warm_up()


def _quote(problem: Problem, seed: int, tolerance: float, deadline: float) -> tuple[Quote, str]:
    """The quote, and the chain that gave it."""
    try:
        with until(deadline):
            if limit := problem.limit():
                return time_step.to_tolerance(problem, limit, seed, tolerance, deadline), limit.name
            estimator = estimator_for(problem, None)
    except OutOfTime:
        return Quote(math.nan, math.nan, math.nan, doubt=_UNPREPARED), ""
    if estimator.dimension:
        return to_tolerance(problem, estimator, seed, tolerance, deadline), str(estimator.chain)
    value = float(Sample(estimator, [0]).means(1)[0])
    quote = Quote(value, 0.0, problem.bias(value))
    doubt = estimator.doubt or shortfall(quote, tolerance, quote.half)
    return replace(quote, doubt=doubt), CLOSED_FORM


def _positive(name: str, value: Any) -> float:
    try:
        return float(number(above=0)(value))
    except Invalid as fault:
        raise WorkflowError(f"{name} = {shown(value)}: {fault}") from None
