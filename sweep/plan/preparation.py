"""What is done once for a cell: its drift and rotation, or a reference's closed form."""

import contextlib
import importlib
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sweep import legacy
from sweep.base.arrays import Array
from sweep.base.clock import cpu_time, wall_time
from sweep.base.faults import Fault
from sweep.core.chain import BUILT_IN, Chain
from sweep.core.estimator import Estimator
from sweep.core.meter import Meter, open_meter
from sweep.core.problem import Problem, Solution
from sweep.core.threads import one_blas_thread
from sweep.methods.best import BEST_VERSION, estimator_for, searches
from sweep.plan.bundles import Bundle
from sweep.points.normals import pilot_normals
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Cell

# Cold caches add some 0.3 ms, which no longer shows beside the matrices of a larger problem.
_MOST_REHEARSED_DIMENSIONS = 128
# A store with an earlier version of `best` goes on simulating whatever has no closed form.
_FIRST_BEST_TO_SOLVE = 3


@dataclass
class Prepared:
    """Each of the bundle's cells has an estimator and its record, a closed form, or a fault."""

    bundle: Bundle
    estimators: dict[Cell, Estimator] = field(default_factory=dict)
    records: dict[Cell, dict[str, Any]] = field(default_factory=dict)
    pilots: dict[Cell, int] = field(default_factory=dict)  # evaluations of a user's function
    closed_forms: dict[Cell, float | Array | Solution] = field(default_factory=dict)
    faults: dict[Cell, Fault] = field(default_factory=dict)

    def __sizeof__(self) -> int:
        """Dask weighs this when it decides whether to move the work or the data."""
        return sum(estimator.nbytes for estimator in self.estimators.values())


def prepare(bundle: Bundle) -> Prepared:
    prepared = Prepared(bundle)
    done: dict[tuple[float, Chain | int], Cell] = {}  # a reference often is one of the methods
    with one_blas_thread(), np.errstate(all="ignore"):
        first = next(iter(bundle.chains))
        pay_for_first_use(problem_of(bundle.model, first.K, first.d), bundle.chains.values())
        for cell, chain in bundle.chains.items():
            key = cell.K, chain or bundle.best_versions[cell]
            try:
                _prepare_cell(prepared, cell, twin=done.get(key))
            except Exception as error:
                prepared.faults[cell] = Fault.of(error)
            if cell in prepared.estimators:
                done[key] = cell
    return prepared


def pay_for_first_use(problem: Problem, chains: Collection[Chain | None]) -> None:
    """Do, before any clock runs, what would be charged to whichever method came first.

    That is importing modules, the user's among them, and bringing the code that all preparations
    share into the processor's caches. No function of the user's is evaluated.
    """
    if any(searches(problem, chain) for chain in chains):
        importlib.import_module("sweep.methods.adaptive.cover")
    if any(chain is None or chain.importance != "none" for chain in chains):
        importlib.import_module("sweep.methods.drift")
    steps = [step for chain in chains if chain for step in chain.attachments.values()]
    # Whatever fails here fails again in the cell that needs it, and is recorded there.
    with contextlib.suppress(Exception):
        is_apart = open_meter().apart or problem.parameters.get("timeout")
        for attachment in [*(() if is_apart else problem.attachments.values()), *steps]:
            code = getattr(attachment, "code", attachment)
            if hasattr(code, "load"):
                code.load()
        if problem.dimension <= _MOST_REHEARSED_DIMENSIONS:
            estimator_for(problem, BUILT_IN["mc"])
        if problem.is_users:
            pilot_normals(1, 1)


def _prepare_cell(prepared: Prepared, cell: Cell, twin: Cell | None) -> None:
    problem = problem_of(prepared.bundle.model, cell.K, cell.d)
    if cell.method is None and (value := problem.exact()) is not None:
        if not np.isfinite(value).all():
            raise OverflowError("the closed form is not finite; use smaller parameters")
        prepared.closed_forms[cell] = value
    elif cell.method is None and (solution := _solution(problem, prepared.bundle, cell)):
        prepared.closed_forms[cell] = solution
    elif twin:
        prepared.estimators[cell] = prepared.estimators[twin]
        prepared.records[cell], prepared.pilots[cell] = prepared.records[twin], 0
    else:
        best = prepared.bundle.best_versions.get(cell, BEST_VERSION)
        with Meter() as meter:
            estimator, seconds = chosen(problem, prepared.bundle.chains[cell], best)
        prepared.estimators[cell], prepared.records[cell] = estimator, record_of(estimator, seconds)
        prepared.pilots[cell] = meter.evaluations


def _solution(problem: Problem, bundle: Bundle, reference: Cell) -> Solution | None:
    """A reference that needs no points, unless another method than `best` is to make it."""
    if bundle.best_versions.get(reference, 0) < _FIRST_BEST_TO_SOLVE:
        return None
    solution = problem.solved()
    return solution if solution and solution.is_sharp else None


def chosen(problem: Problem, chain: Chain | None, best_version: int) -> tuple[Estimator, float]:
    """The estimator of a chain, or of this version of `best`, and the seconds that it took.

    Those are of CPU time, but by the clock for a user's function, which may wait for others.
    """
    clock = wall_time if problem.is_users else cpu_time
    older = legacy.older_best(problem, best_version) if best_version < BEST_VERSION else None
    started = clock()
    if chain and chain.controls and chain.rank is None:
        estimator = legacy.older_controls(problem, chain)
    else:
        estimator = older(problem) if older and not chain else estimator_for(problem, chain)
    return estimator, clock() - started


def record_of(estimator: Estimator, seconds: float) -> dict[str, Any]:
    """What the ledger keeps of a preparation."""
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
        **({"bias": asdict(estimator.bias)} if estimator.bias.bound else {}),
    }


def records_by_output(estimator: Estimator, seconds: float) -> dict[str, dict[str, Any]]:
    """The record of each of a function's outputs, where its steps were fitted to one or to all."""
    outputs, chain = estimator.form.named_outputs, estimator.chain
    if outputs is None or not outputs.are_named:
        return {}
    records = {name: record_of(estimator.for_output(name), seconds) for name in outputs.sizes}
    is_weighted = chain.importance != "none"
    is_rotated = "construction" in chain.own or not chain.step("construction").of_paths_alone
    if outputs.total == 1 or not (is_weighted or is_rotated):
        return records
    for name, record in records.items():
        record["fitted_to"] = "every output" if estimator.of_outputs else outputs.first
        if is_weighted and not estimator.of_outputs and name != outputs.first:
            record["warning"] = record["warning"] or (
                f"the proposal is fitted to {outputs.first}, the first of `outputs`, and may give "
                "another output a large or infinite variance; compare a method with no `importance`"
            )
    return records
