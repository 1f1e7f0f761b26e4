"""Trying the user's steps on a few cells, so that a fault shows before any cluster starts."""

import itertools

import numpy as np

from sweep.base.faults import Fault
from sweep.base.terminal import say
from sweep.core.chain import Chain
from sweep.core.problem import Problem
from sweep.core.threads import one_blas_thread
from sweep.methods.compose import compose
from sweep.methods.own import built_in_part, repetition_of
from sweep.methods.own.function import BadStep
from sweep.points import randomised
from sweep.points.base import EDGE
from sweep.problems.warm_up import COMPILING, is_compiled, warm_up
from sweep.workflow.findings import Findings
from sweep.workflow.model_tables import problem_of
from sweep.workflow.rules import ON_THE_EDGE, dimension_of_points, takes_uniforms
from sweep.workflow.study import Workflow

# The workers hold every call to the same contract, so a trial need not be thorough or long.
_MOST_TRIALS, _MOST_MODELS, _MOST_DIMENSIONS, _MOST_NUMBERS = 32, 4, 512, 2**22
_NOT_REPEATABLE = (
    "gave two estimates for one seed, so a run cannot be repeated or resumed exactly; "
    "draw every random number from `rng`"
)


def try_own_steps(workflow: Workflow, findings: Findings) -> None:
    """One repetition at the smallest n, K and d, of each method that has a step of the user's."""
    reference = workflow.reference
    uses = {reference.method: (reference.chain, reference.n)}
    uses |= {name: (chain, workflow.n[0]) for name, chain in workflow.methods.items()}
    own = [(name, chain, n) for name, (chain, n) in uses.items() if chain and chain.own]
    pairs = itertools.product(list(workflow.models.items())[:_MOST_MODELS], own)
    refused = set()
    for (label, model), (name, chain, n) in itertools.islice(pairs, _MOST_TRIALS):
        problem = problem_of(model, model.K[0], model.d[0])
        too_large = problem.dimension > _MOST_DIMENSIONS or n * problem.dimension > _MOST_NUMBERS
        if name in refused or too_large or problem.refusal(chain):
            continue
        where, cell = f"method.{name}", f"on model {label} with d = {problem.d}"
        if isinstance(first := _estimate(problem, chain, n), float):
            if not chain.is_randomized and (reason := _why_no_rule(problem, chain, n, first)):
                refused.add(name)
                findings.add(where, f"{cell}, {reason}")
            elif first != _estimate(problem, chain, n) and _repeats(problem, built_in_part(chain)):
                findings.add(where, _NOT_REPEATABLE, fatal=False)
        elif isinstance(_estimate(problem, built_in_part(chain), 128), float):
            # A model that fails without the user's steps is left to the run.
            refused.add(name)
            findings.add(where, f"{cell}, {_explained(first, chain)}")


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
    if not is_compiled():
        say(COMPILING)
        warm_up()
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
