"""Whether each method suits the numbers of points and the models that it will meet."""

from collections.abc import Iterator

from sweep.integrands.chain import Chain
from sweep.problems.problem import MAX_DIMENSION, Problem
from sweep.workflow.findings import Findings
from sweep.workflow.model_tables import problem_of
from sweep.workflow.study import Model, Reference


def check_pairs(
    models: dict[str, Model],
    methods: dict[str, Chain | None],
    sizes: tuple[int, ...],
    reference: Reference,
    findings: Findings,
) -> None:
    uses = [("methods", name, chain, sizes) for name, chain in methods.items()]
    uses.append(("reference.method", reference.method, reference.chain, (reference.n,)))
    for where, name, chain, n in uses:
        if reason := next(refused_sizes(chain or Chain(), n), None):
            findings.add(where, reason, name)
        if chain is None:
            continue
        for label, model in models.items():
            problem = problem_of(model, model.K[0], model.d[0])
            reason = problem.refusal(chain) or _too_wide(
                problem_of(model, model.K[0], model.d[-1]), chain
            )
            if reason and (where == "methods" or problem.exact() is None):
                cure = f", or leave {name} out of `methods`" if where == "methods" else ""
                findings.add(where, f"does not apply to model {label}: {reason}{cure}", name)


def refused_sizes(chain: Chain, sizes: tuple[int, ...]) -> Iterator[str]:
    """The reasons why the chain's points cannot come in these numbers."""
    if "estimator" not in chain.own:
        points, settings = chain.step("points"), chain.settings_of("points")
        yield from filter(None, (points.refusal(n, settings) for n in sizes))


def _too_wide(problem: Problem, chain: Chain) -> str | None:
    most = chain.step("points").max_dimension(chain.settings_of("points"))
    if most is None or problem.dimension <= most or problem.dimension > MAX_DIMENSION:
        return None
    if "estimator" in chain.own or (needed := problem.integrand(chain).dimension) <= most:
        return None
    keys = [key for key in ("interlacing", "generating_vector") if key in chain.settings]
    points = f"its points{f', with this {keys[0]},' if keys else ''}"
    return f"{points} have {most} coordinates, and d = {problem.d} needs {needed}; lower d"
