"""Trying the user's steps and functions, so that a fault shows before any cluster starts."""

import contextlib
import itertools
import math
from collections.abc import Iterable

import numpy as np

from sweep.base.clock import wall_time
from sweep.base.errors import WorkflowError
from sweep.base.faults import Fault
from sweep.core.chain import Chain
from sweep.core.meter import Meter, open_meter
from sweep.core.outputs import Outputs
from sweep.core.problem import Problem
from sweep.core.threads import one_blas_thread
from sweep.kernels.compile import announce_compiling
from sweep.methods.compose import compose
from sweep.methods.own import built_in_part, repetition_of
from sweep.methods.own.function import BadStep
from sweep.points import randomised
from sweep.points.base import EDGE
from sweep.problems.python_call import BadResult, OfValues, norm_of, stand_in
from sweep.workflow.findings import Findings
from sweep.workflow.model_tables import problem_of
from sweep.workflow.rules import ON_THE_EDGE, dimension_of_points, takes_uniforms
from sweep.workflow.study import Model, Workflow
from sweep.workflow.vary import without_parts

# The workers hold every call to the same contract, so a trial need not be thorough or long.
_MOST_TRIALS, _MOST_MODELS, _MOST_DIMENSIONS, _MOST_NUMBERS = 32, 4, 512, 2**22
_SLOW_SECONDS = 0.01  # a point, at which a trial would take seconds
_COSTLY_CALLS, _FUNCTION_SECONDS = 4, 3.0  # in all, for the shapes of what functions return
_NOT_REPEATABLE = (
    "gave two estimates for one seed, so a run cannot be repeated or resumed exactly; "
    "draw every random number from `rng`"
)


def try_functions(workflow: Workflow, labels: Iterable[str], apart: bool = True) -> None:
    """Raises WorkflowError if a function does not keep to `outputs`, `levels` or `statistic`.

    Every norm and statistic is tried, on made-up values. The functions of the models with these
    `labels` are tried at a point or three, the coarsest levels first, and by default `apart`, in a
    process where a crash does no harm. Any other failure of theirs is left to the run.
    """
    faults: dict[str, None] = {}

    def note(label: str, fault: object) -> None:
        faults[f"model.{without_parts(label, workflow.models[label])}: {fault}"] = None

    seen = set()
    for label, model in workflow.models.items():
        codes = [model.attachments.get(key) for key in ("norm", "statistic")]
        kind = tuple(code and code.key for code in codes), model.size, label.split("[")[0]
        if model.type == "python" and any(codes) and kind not in seen:
            seen.add(kind)
            if fault := _fault_of_values(model, workflow.n[-1]):
                note(label, fault)
    calls, ending, tried = _COSTLY_CALLS, wall_time() + _FUNCTION_SECONDS, set()
    for label in sorted(labels, key=lambda label: workflow.models[label].level or 0):
        model = workflow.models[label]
        function = without_parts(label, model, ("output",))
        if not model.has_parts or function in tried or faults or wall_time() > ending:
            continue
        tried.add(function)
        if model.is_costly:
            calls -= len(model.attachments.keys() & {"function", "boundary", "log_likelihood"})
        if (calls >= 0 or not model.is_costly) and (fault := _fault_of_shape(model, apart)):
            note(label, fault if model.level is None else f"at level {model.level}, {fault}")
    if faults:
        raise WorkflowError("\n".join(faults))


def _fault_of_shape(model: Model, apart: bool) -> str | None:
    form = problem_of(model, model.K[0], model.d[0]).integrand(Chain(construction="none")).form
    form = getattr(form, "fine", form)  # the coarse level has a trial of its own
    # With as many points as outputs or coordinates, a transposed array would pass.
    others = {Outputs.of(model.parameters).total, model.d[0]}
    count = 1 if form.is_pointwise else min({2, 3, 4} - others)
    try:
        with Meter(apart="trial" if apart else None), np.errstate(all="ignore"):
            form.outputs(np.random.default_rng(0).standard_normal((model.d[0], count)))
    except Exception as error:
        return str(error) if isinstance(error, BadResult) else None
    return None


def _fault_of_values(model: Model, n: int) -> str | None:
    """What is wrong with the model's norm or statistic, as far as made-up values can show."""
    rng = np.random.default_rng(0)
    try:
        with np.errstate(all="ignore"):
            if "norm" in model.attachments:
                field = rng.standard_normal(model.size)
                one, two = norm_of(model.parameters, model.attachments)(
                    np.array([field, -2 * field])
                )
                if not math.isclose(two, 2 * one, rel_tol=1e-4):
                    return (
                        f"norm = {model.parameters['norm']} gave {one:.6g} for a field and "
                        f"{two:.6g} for -2 times it, so it is no norm; is a square root missing?"
                    )
            else:
                problem = problem_of(model, model.K[0], model.d[0])
                statistic = problem.integrand(Chain(construction="none")).form.reduction
                assert statistic
                values = 1 + rng.random((Outputs.of(model.parameters).total, n := min(n, 256)))
                statistic.finish(statistic.chunk(values), n)
    except OfValues as error:  # a statistic may rightly refuse values that it will never meet
        is_of_form = isinstance(error.__cause__, TypeError | IndexError | None)
        return str(error) if is_of_form or "norm" in model.attachments else None
    return None


def try_own_steps(workflow: Workflow, findings: Findings) -> None:
    """One repetition at the smallest n, K and d, of each method that has a step of the user's."""
    reference = workflow.reference
    uses = {reference.method: (reference.chain, reference.n)}
    uses |= {name: (chain, workflow.n[0]) for name, chain in workflow.methods.items()}
    own = [(name, chain, n) for name, (chain, n) in uses.items() if chain and chain.own]
    pairs = itertools.product(list(workflow.models.items())[:_MOST_MODELS], own)
    refused: set[str] = set()
    spared: dict[str, bool] = {}  # by model
    for (label, model), (name, chain, n) in itertools.islice(pairs, _MOST_TRIALS):
        problem = problem_of(model, model.K[0], model.d[0])
        too_large = problem.dimension > _MOST_DIMENSIONS or n * problem.dimension > _MOST_NUMBERS
        if name in refused or too_large or problem.refusal(chain):
            continue
        if label not in spared:
            spared[label] = _must_be_spared(problem)
        with Meter(recall=stand_in if spared[label] else None):
            remark = _tried(problem, workflow.chain_of(name, model) or chain, n)
        if remark:
            text, is_fault = remark
            cell = f"on model {label} with d = {problem.d}"
            cell += " and a stand-in for its function" if spared[label] else ""
            refused |= {name} if is_fault else set()
            text = f"{cell}, {text}" if is_fault else text
            findings.add(f"method.{name}", text, fatal=is_fault and not spared[label])


def _must_be_spared(problem: Problem) -> bool:
    """Whether its function is too slow for a trial, so that a stand-in must take its place.

    A step may rightly fail on the stand-in, so that earns only a warning.
    """
    if not problem.is_users or problem.is_costly or open_meter().recall:
        return problem.is_users
    form = problem.integrand(Chain(construction="none")).form
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        for place in (0.1, 0.2):  # the first call may import or compile
            started = wall_time()
            form.outputs(np.full((problem.dimension, 1), place))
            if not _SLOW_SECONDS < wall_time() - started < 5:
                break
        return wall_time() - started > _SLOW_SECONDS
    return False


def _tried(problem: Problem, chain: Chain, n: int) -> tuple[str, bool] | None:
    """What there is to say of the chain on this problem, and whether that is a fault."""
    if isinstance(first := _estimate(problem, chain, n), float):
        if not chain.is_randomized and (reason := _why_no_rule(problem, chain, n, first)):
            return reason, True
        if first != _estimate(problem, chain, n) and _repeats(problem, built_in_part(chain)):
            return _NOT_REPEATABLE, False
    elif isinstance(_estimate(problem, built_in_part(chain), 128), float):
        # A model that fails without the user's steps is left to the run.
        return _explained(first, chain), True
    return None


def _why_no_rule(problem: Problem, chain: Chain, n: int, estimate: float) -> str | None:
    """Why the user's steps cannot stand as a deterministic rule, given their estimate for key 0."""
    if estimate != _estimate(problem, chain, n, key=1):
        return "its estimates depend on `rng`; let its functions ignore that, or drop randomize"
    if "points" not in chain.own or "estimator" in chain.own or takes_uniforms(problem, chain):
        return None
    points = np.empty((dimension_of_points(problem, chain), n))
    randomised(chain.step("points"), chain.settings_of("points"), 0, len(points), n).fill(0, points)
    return ON_THE_EDGE if (np.minimum(points, 1 - points) <= 2 * EDGE).any() else None


def _estimate(problem: Problem, chain: Chain, n: int, key: int = 0) -> float | Exception:
    announce_compiling()
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            repetition = repetition_of([compose(problem, chain)], key=key)
            estimate = float(repetition.means(n)[0])
    except Exception as error:
        return error
    return repetition.errors.get(0, estimate)


def _repeats(problem: Problem, chain: Chain) -> bool:
    return _estimate(problem, chain, 128) == _estimate(problem, chain, 128)


def _explained(error: Exception, chain: Chain) -> str:
    if isinstance(error, BadStep):
        return str(error)
    steps = " with ".join(f'{kind} = "{chain.record()[kind]}"' for kind in chain.own)
    return f"{steps} failed: {Fault.of(error)}"
