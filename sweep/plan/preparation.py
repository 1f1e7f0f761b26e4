"""What is done once for a cell: its drift and rotation, or a reference's closed form."""

import contextlib
import importlib
import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep import legacy
from sweep.base.faults import Fault
from sweep.core.chain import BUILT_IN, Chain
from sweep.core.estimator import Estimator
from sweep.core.threads import one_blas_thread
from sweep.methods.best import BEST_VERSION, estimator_for
from sweep.plan.bundles import Bundle
from sweep.problems.warm_up import warm_up
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Cell

# Cold caches add some 0.3 ms, which no longer shows beside the matrices of a larger problem.
_MOST_REHEARSED_DIMENSIONS = 128


@dataclass
class Prepared:
    """Each of the bundle's cells has an estimator and its record, a closed form, or a fault."""

    bundle: Bundle
    estimators: dict[Cell, Estimator] = field(default_factory=dict)
    records: dict[Cell, dict[str, Any]] = field(default_factory=dict)
    closed_forms: dict[Cell, float] = field(default_factory=dict)
    faults: dict[Cell, Fault] = field(default_factory=dict)

    def __sizeof__(self) -> int:
        """Dask weighs this when it decides whether to move the work or the data."""
        return sum(estimator.nbytes for estimator in self.estimators.values())


def prepare(bundle: Bundle) -> Prepared:
    prepared = Prepared(bundle)
    done: dict[tuple[float, Chain | int], Cell] = {}  # a reference often is one of the methods
    with one_blas_thread(), np.errstate(all="ignore"):
        warm_up(bundle.is_the_papers)
        _pay_for_first_use(bundle)
        for cell, chain in bundle.chains.items():
            key = cell.K, chain or bundle.best_versions[cell]
            try:
                _prepare_cell(prepared, cell, twin=done.get(key))
            except Exception as error:
                prepared.faults[cell] = Fault.of(error)
            if cell in prepared.estimators:
                done[key] = cell
    return prepared


def _pay_for_first_use(bundle: Bundle) -> None:
    """Do, before any clock runs, what would be charged to whichever method came first.

    That is importing modules, the user's among them, and bringing the code that all preparations
    share into the processor's caches. No function of the user's is evaluated.
    """
    chains = bundle.chains.values()
    if any(chain is None or chain.importance == "mixture" for chain in chains):
        importlib.import_module("sweep.methods.adaptive.cover")
    steps = [step for chain in chains if chain for step in chain.attachments.values()]
    # Whatever fails here fails again in the cell that needs it, and is recorded there.
    with contextlib.suppress(Exception):
        for attachment in [*bundle.model.attachments.values(), *steps]:
            code = getattr(attachment, "code", attachment)
            if hasattr(code, "load"):
                code.load()
        if bundle.dimension <= _MOST_REHEARSED_DIMENSIONS:
            cell = next(iter(bundle.chains))
            estimator_for(problem_of(bundle.model, cell.K, cell.d), BUILT_IN["mc"])


def _prepare_cell(prepared: Prepared, cell: Cell, twin: Cell | None) -> None:
    problem = problem_of(prepared.bundle.model, cell.K, cell.d)
    if cell.method is None and (value := problem.exact()) is not None:
        if not math.isfinite(value):
            raise OverflowError("the closed form is not finite; use smaller parameters")
        prepared.closed_forms[cell] = value
    elif twin:
        prepared.estimators[cell] = prepared.estimators[twin]
        prepared.records[cell] = prepared.records[twin]
    else:
        started = time.thread_time()
        best = prepared.bundle.best_versions.get(cell, BEST_VERSION)
        older = legacy.older_best(problem, best) if best < BEST_VERSION else None
        chain = prepared.bundle.chains[cell]
        estimator = older(problem) if older and not chain else estimator_for(problem, chain)
        prepared.records[cell] = _record(estimator, time.thread_time() - started)
        prepared.estimators[cell] = estimator


def _record(estimator: Estimator, seconds: float) -> dict[str, Any]:
    promise, proposal = estimator.promise, estimator.proposal
    warning = estimator.doubt or (proposal.warning() if proposal else None)
    if not promise.finite_variance:
        warning = f"{promise.reason}, so no rate is promised and the RMSE does not settle"
    return {
        "chain": estimator.chain.record(),
        "version": estimator.chain.version,
        "seconds": seconds,
        "covered": promise.covered,
        "reason": promise.reason,
        "finite_variance": promise.finite_variance,
        "warning": warning,
    }
