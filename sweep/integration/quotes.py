"""A workflow's prices, as records."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterable, Iterator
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
from sweep.integration.rows import Slot, columns, slots
from sweep.methods.best import estimator_for
from sweep.plan.memory import LEAST, Need, Room
from sweep.problems.warm_up import COMPILING, is_compiled, warm_up
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of
from sweep.workflow.sources import Names, Source
from sweep.workflow.study import Workflow

if TYPE_CHECKING:
    import pandas as pd

_MOST_NOTES = 50  # on the terminal; each row has its own in `warnings`
_UNPREPARED = (
    "ran out of time while its estimator was being prepared; allow more with --max-seconds"
)


def price(
    workflow: Source,
    tolerance: float,
    max_seconds: float = 60,
    *,
    id: str | None = None,
    keep: Names | None = None,
    outputs: Names | None = None,
) -> pd.DataFrame:
    """Every (model, K, d) of a workflow by the method `best`, with no cluster and no store.

    >>> sweep.price("quick", tolerance=1e-4)
    >>> sweep.price("trades.csv", tolerance=0.01, outputs=["price", "delta"])

    workflow: a built-in name, the path of a TOML file, or a dict with the same keys; or a table
        with one model to a row, as a DataFrame or the path of a .csv, .tsv or .xlsx file.
    tolerance: the absolute half-width of the 95% interval from `low` to `high`.
    max_seconds: for each price, its preparation included. If it runs out first, the row has the
        best result so far.
    id: the table's column that names the models; by default `id` or `model`, else a DataFrame's
        named index, else the rows are numbered from 1.
    keep: the table's columns that are not keys, to be carried into the result.
    outputs: what to compute of each option, such as ["price", "delta"], with a row for each.

    `converged` is False unless the interval is narrow enough and a second estimator agrees, and
    `warnings` then says why and what to try. A table's row that is at fault, or fails, gets NaN
    and its cause there, and the others are priced.

    Raises WorkflowError for other bad input, and IncompleteSweep if another integrand fails.
    """
    import pandas as pd  # the command line does without it

    checked = load(workflow, sweeping=False, id=id, keep=keep, outputs=outputs)
    records = list(quotes(checked, tolerance, max_seconds))
    return pd.DataFrame(records, columns=list(columns(checked)))


def quotes(workflow: Workflow, tolerance: Any, max_seconds: Any) -> Iterator[dict[str, Any]]:
    """A record for each row of the result.

    The failures of models that are not a table's rows are raised after the last record.
    """
    tolerance, seconds = _positive("tolerance", tolerance), _positive("max_seconds", max_seconds)
    names, failures = columns(workflow), []
    notes = {f"Warning: {warning}": None for warning in workflow.warnings}
    sound = (slot for slot in slots(workflow) if not slot.entry.faults)
    _admit(_need(workflow, slot) for slot in sound if not slot.entry.row)
    for slot in slots(workflow):
        try:
            values = {} if slot.entry.faults else _values(workflow, slot, tolerance, seconds, notes)
        except Exception as error:
            fault = Fault.of(error)
            if not slot.entry.row:
                failures.append(f"{slot} failed: {fault}")
                continue
            notes[f"{slot} failed: {fault}"] = None
            values = {"warnings": f"{slot.entry.row}: failed: {fault.error}"}
        yield slot.record(values, names)
    for note in list(notes)[:_MOST_NOTES]:
        say(note)
    if len(notes) > _MOST_NOTES:
        say(f"... and {len(notes) - _MOST_NOTES:,} more, in the column `warnings`.")
    if failures:
        raise IncompleteSweep("\n".join(failures))


def _values(
    workflow: Workflow, slot: Slot, tolerance: float, seconds: float, notes: dict[str, None]
) -> dict[str, Any]:
    """The computed columns of one row. What the user should be told of it is added to `notes`."""
    need = _need(workflow, slot)
    _admit([need])
    with one_blas_thread(), np.errstate(all="ignore"):
        quote, chain, caveat = _answer(need.problem, workflow.seed, tolerance, seconds)
    notes |= {f"{slot}: {quote.doubt}.": None} if quote.doubt else {}
    notes |= {f"{slot.entry.label}: {caveat}.": None} if caveat else {}
    return {
        "price": quote.price,
        "se": quote.se,
        "low": quote.price - quote.half,
        "high": quote.price + quote.half,
        "n": quote.n,
        "repetitions": quote.repetitions,
        "converged": quote.doubt is None,
        "chain": chain,
        "warnings": "; ".join(filter(None, [quote.doubt, caveat])),
    }


def _need(workflow: Workflow, slot: Slot) -> Need:
    """A new problem each time, since one that has been priced holds on to its matrices."""
    assert slot.K is not None and slot.d is not None
    return Need(str(slot), problem_of(workflow.models[slot.entry.label], slot.K, slot.d), None)


def _admit(needs: Iterable[Need]) -> None:
    large = [need for need in needs if need.bytes > LEAST]
    if large:
        Room(available_memory()).admit(large)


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
