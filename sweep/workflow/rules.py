"""Fitting point sets to a workflow's problems: the vectors to build, and deterministic rules."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sweep.base.errors import WorkflowError
from sweep.base.steps import KNOWN
from sweep.base.values import Invalid
from sweep.core.chain import Chain
from sweep.core.problem import Problem
from sweep.methods.preintegration import preintegration_of
from sweep.points.generators import Generators
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Workflow

ON_THE_EDGE = (
    "with randomize = false a point lies on the cube's edge, such as the origin, and has no normal "
    'quantile; such a rule needs a model with domain = "cube", construction = "none" and no '
    "proposal or preintegration. Or drop randomize, or give your own points inside the cube"
)


def takes_uniforms(problem: Problem, chain: Chain) -> bool:
    """Whether the points reach the function as they are, without being turned into normals."""
    steps = chain.construction, chain.importance, chain.preintegration
    return steps == ("cholesky", "none", "none") and problem.parameters.get("domain") == "cube"


def dimension_of_points(problem: Problem, chain: Chain) -> int:
    """How many coordinates a point needs. Finding that calls no function of the user's."""
    if not preintegration_of(chain).integrates:
        return problem.dimension
    return problem.dimension - 1 if problem.is_users else problem.integrand(chain).dimension


def origin_refusal(problem: Problem, chain: Chain) -> str | None:
    """Why a built-in deterministic rule, which starts at the origin, does not suit the problem.

    The user's own points may lie inside the cube, so those are left to a trial.
    """
    if chain.is_randomized or {"points", "estimator"} & set(chain.own):
        return None
    return None if takes_uniforms(problem, chain) else ON_THE_EDGE


def reference_refusal(chain: Chain | None) -> str | None:
    """Why a method cannot give a reference, which must be unbiased and have a standard error."""
    if chain and not chain.is_randomized:
        return "has randomize = false, so its error cannot be known; use a randomised method"
    if chain and chain.takes_median:
        return 'takes a median, which is biased; use a method with combine = "mean"'
    return None


def with_generators(workflow: Workflow, earlier: Iterable[Workflow] = ()) -> Workflow:
    """The workflow with every vector and matrix that it needs attached to its methods.

    A vector that one of the `earlier` workflows, which are a store's, has recorded is taken from
    there. Any other is built now, so that no worker builds it. Raises WorkflowError.
    """
    recorded: dict[str, Any] = {}
    for other in earlier:
        for chain in filter(None, [*other.methods.values(), other.reference.chain]):
            for name, entry in chain.attachments.get(KNOWN, {}).items():
                recorded[name] = max(recorded.get(name, []), entry, key=len)

    def supplied(name: str, chain: Chain | None, sizes: Iterable[int]) -> Chain | None:
        try:
            return chain and _supplied(workflow, chain, sizes, recorded)
        except Invalid as fault:
            raise WorkflowError(f"method.{name}: {fault}") from None

    # A method that is the reference's too is recorded once, so it holds the vectors of both.
    reference, sizes = workflow.reference, {name: {*workflow.n} for name in workflow.methods}
    sizes.setdefault(reference.method, set()).add(reference.n)
    chains = {reference.method: reference.chain} | workflow.methods
    chains = {name: supplied(name, chain, sorted(sizes[name])) for name, chain in chains.items()}
    return replace(
        workflow,
        methods={name: chains[name] for name in workflow.methods},
        reference=replace(reference, chain=chains[reference.method]),
    )


def _supplied(
    workflow: Workflow, chain: Chain, sizes: Iterable[int], recorded: dict[str, Any]
) -> Chain:
    found = [v for v in chain.settings_of("points").values() if isinstance(v, Generators)]
    if not found or "estimator" in chain.own:
        return chain
    generators = found[0]
    dimensions = {
        dimension_of_points(problem_of(model, model.K[0], d), chain)
        for model in workflow.models.values()
        for d in model.d
    }
    if "generating_matrices" in chain.settings:
        needed = max(*dimensions, 1) * chain.settings.get("interlacing", 1)
        return chain.attaching(**{KNOWN: {generators.source: generators.matrices[:needed]}})
    # Vectors that this workflow does not need stay recorded, as the store may keep their estimates.
    kept = {name: entry for name, entry in recorded.items() if name.startswith(generators.source)}
    generators = replace(generators, known=generators.known | kept)
    dimensions = dimensions if generators.function else {max(dimensions)}
    vectors = {
        generators.name(n, dimension): generators.vector(n, dimension)
        for n in sizes
        for dimension in sorted(dimensions)
    }
    longer = {name: z for name, z in vectors.items() if len(z) > len(kept.get(name, ()))}
    recorded.update(longer)  # for the workflow's other methods that have the same source
    return chain.attaching(**{KNOWN: dict(sorted((kept | longer).items()))})
