"""Prices to a tolerance, in this process."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from sweep.base.arrays import Array
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.faults import Fault
from sweep.base.terminal import say
from sweep.base.values import Invalid, number, shown
from sweep.methods.best import estimator_for
from sweep.methods.estimator import Estimator
from sweep.methods.repetition import Repetition
from sweep.methods.threads import one_blas_thread
from sweep.methods.warm_up import COMPILING, is_compiled, warm_up
from sweep.points import POINT_SETS
from sweep.points.normals import stream_key
from sweep.workflow.load import Source, load
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Workflow

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    "model",
    "K",
    "d",
    "price",
    "se",
    "low",
    "high",
    "n",
    "repetitions",
    "converged",
    "chain",
)
_REPETITIONS = 32
_FIRST_N = 256
_SEARCH_N = 2**15  # equal estimates may only mean that a rare event has not been met yet
_ROUNDING = 2e-14  # of the price


@dataclass(frozen=True)
class Quote:
    price: float
    se: float
    low: float
    high: float
    n: int
    repetitions: int
    converged: bool


def price(workflow: Source, tolerance: float, max_seconds: float = 60) -> pd.DataFrame:
    """Every (model, K, d) of a workflow by the method `best`, with no cluster and no store.

    >>> sweep.price("quick", tolerance=1e-4)

    tolerance: the absolute half-width of the 95% interval from `low` to `high`.
    max_seconds: for each price. If it runs out first, the row has the best result so far, and
        `converged` is False.

    Raises WorkflowError for bad input, and IncompleteSweep if an integrand fails.
    """
    import pandas as pd  # the command line does without it

    records = list(quotes(load(workflow, sweeping=False), tolerance, max_seconds))
    return pd.DataFrame(records, columns=list(COLUMNS))


def quotes(workflow: Workflow, tolerance: Any, max_seconds: Any) -> Iterator[dict[str, Any]]:
    """Failures are raised after the last price that can be had."""
    tolerance, max_seconds = (
        _positive("tolerance", tolerance),
        _positive("max_seconds", max_seconds),
    )
    notes, failures = {f"Warning: {warning}": None for warning in workflow.warnings}, []
    if not is_compiled():  # or else it would come out of the first price's time
        say(COMPILING)
        warm_up()
    for cell in workflow.problems():
        model, name = workflow.models[cell.model], str(cell).removesuffix(", reference")
        problem, deadline = problem_of(model, cell.K, cell.d), time.monotonic() + max_seconds
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                estimator = estimator_for(problem, None)
                deadline = max(deadline, time.monotonic() + max_seconds / 2)  # if that was slow
                quote = _to_tolerance(estimator, workflow.seed, tolerance, deadline)
        except Exception as error:
            failures.append(f"{name} failed: {Fault.of(error)}")
            continue
        if not quote.converged:
            notes[_shortfall(name, quote, tolerance)] = None
        if caveat := problem.caveat():
            notes[caveat] = None
        chain = str(estimator.chain) if quote.n else "closed form"
        yield {"model": cell.model, "K": cell.K, "d": cell.d, **asdict(quote), "chain": chain}
    for note in notes:
        say(note)
    if failures:
        raise IncompleteSweep("\n".join(failures))


def _positive(name: str, value: Any) -> float:
    try:
        return float(number(above=0)(value))
    except Invalid as fault:
        raise WorkflowError(f"{name} = {shown(value)}: {fault}") from None


def _shortfall(name: str, quote: Quote, tolerance: float) -> str:
    cure = "allow more with --max-seconds, or loosen the tolerance"
    if tolerance < _ROUNDING * abs(quote.price):
        cure = "that is below the rounding error of the price, so loosen it"
    if (reached := (quote.high - quote.low) / 2) <= tolerance:
        return f"{name} ran out of time to confirm ±{reached:.2g}; allow more with --max-seconds."
    return f"{name} reached ±{reached:.2g}, not the tolerance of ±{tolerance:g}; {cure}."


def _to_tolerance(estimator: Estimator, seed: int, tolerance: float, deadline: float) -> Quote:
    """Double n in every repetition until Student's interval over them is narrow enough.

    Stopping at the first narrow interval would favour those that are narrow by chance. So a
    standard error counts as no less than the fastest rate, 1/n, could have made of the last one.
    """
    keys = (stream_key(seed, "price", number) for number in range(_REPETITIONS))
    repetitions = [Repetition([estimator], key) for key in keys]
    if estimator.dimension == 0:
        value = float(_means(repetitions[:1], 1, math.inf)[0])
        return Quote(value, 0.0, value, value, 0, 0, True)
    n, quote, started = _FIRST_N, None, time.monotonic()
    while True:
        means = _means(repetitions, n, deadline)
        if quote and means.size < _REPETITIONS:
            return quote
        value, scale = float(means.mean()), float(np.abs(means).max()) or 1.0
        se = scale * float((means / scale).std(ddof=1)) / math.sqrt(means.size)
        settled = quote is not None and (se > 0 or n >= _SEARCH_N)
        se, floor = max(se, quote.se / 2 if quote else 0.0), _ROUNDING * abs(value)
        half = max(float(stdtrit(means.size - 1, 0.975)) * se, floor)
        quote = Quote(
            value, se, value - half, value + half, n, means.size, settled and half <= tolerance
        )
        out_of_time = 2 * time.monotonic() - started > deadline
        out_of_points = n == POINT_SETS[estimator.chain.points].max_points
        if quote.converged or out_of_time or out_of_points or (settled and half == floor):
            return quote
        n *= 2


def _means(repetitions: list[Repetition], n: int, deadline: float) -> Array:
    """Of as many repetitions as there is time for, and at least four."""
    means: list[float] = []
    for repetition in repetitions:
        if len(means) >= 4 and time.monotonic() > deadline:
            break
        means.append(repetition.means(n)[0])
        if repetition.errors:
            raise repetition.errors[0]
    return np.array(means)
