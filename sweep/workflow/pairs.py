"""Whether each method suits the numbers of points and the models that it will meet."""

import itertools
from collections import defaultdict
from collections.abc import Collection

from sweep.core.chain import Chain
from sweep.core.problem import MAX_DIMENSION, Problem
from sweep.workflow.findings import Findings
from sweep.workflow.model_tables import problem_of
from sweep.workflow.rules import origin_refusal, reference_refusal
from sweep.workflow.study import Model, Reference
from sweep.workflow.vary import without_parts


def check_pairs(
    models: dict[str, Model],
    methods: dict[str, Chain | None],
    sizes: tuple[int, ...],
    reference: Reference,
    unstated: Collection[str],
    findings: Findings,
) -> None:
    """`unstated` has the methods that name no construction."""
    _check_sizes("n", methods, sizes, findings)
    _check_sizes("reference.n", {reference.method: reference.chain}, (reference.n,), findings)
    if reason := reference_refusal(reference.chain):
        findings.add("reference.method", reason, reference.method)
    for label, model in models.items():
        if reason := problem_of(model, model.K[0], model.d[0]).study_refusal():
            findings.add(f"model.{label}", reason)
    uses = [("methods", name, chain) for name, chain in methods.items()]
    for where, name, given in [*uses, ("reference.method", reference.method, reference.chain)]:
        if given is None:
            continue
        for label, model in models.items():
            chain = model.applied(given, name in unstated)
            problem = problem_of(model, model.K[0], model.d[0])
            reason = (
                problem.refusal(chain)
                or origin_refusal(problem, chain)
                or _too_wide(problem_of(model, model.K[0], model.d[-1]), chain)
            )
            if reason and (where == "methods" or (model.level is None and problem.exact() is None)):
                cure = f", or leave {name} out of `methods`" if where == "methods" else ""
                whole = without_parts(label, model)
                findings.add(where, f"does not apply to model {whole}: {reason}{cure}", name)


def warn_of_rotations(
    models: dict[str, Model], methods: dict[str, Chain | None], findings: Findings
) -> None:
    """Warn of the methods whose points are spoilt by the default construction, a rotation.

    These methods chose their points and named no construction.
    """
    for name, chain in methods.items():
        if chain is None or chain.construction != "gpca" or chain.rank or chain.points == "random":
            continue
        if "estimator" in chain.own or (chain.importance, chain.preintegration) != ("none", "none"):
            continue  # the points would not reach the function as they are in any case
        spoilt = [label for label, model in models.items() if _needs_its_axes(model, chain)]
        if spoilt:
            findings.add(
                f"method.{name}",
                f"leaves `construction` out, so on model {spoilt[0]} its points are rotated by "
                '"gpca", which undoes their structure along the axes and can make the error many '
                'times larger; write construction = "none" for the points as they are, or '
                'construction = "gpca" to keep the rotation',
                fatal=False,
            )


def _needs_its_axes(model: Model, chain: Chain) -> bool:
    """On the cube all point sets do. Elsewhere, those made for the function's own coordinates."""
    if model.type != "python" or model.d[-1] == 1 or model.parameters.get("costly"):
        return False
    tailored = chain.settings.keys() & {"generating_vector", "generating_matrices", "weights"}
    return model.parameters.get("domain") == "cube" or bool(tailored)


def size_refusal(chain: Chain | None, n: int) -> str | None:
    """Why a method's points cannot be n in number."""
    chain = chain or Chain()
    if "estimator" in chain.own:
        return None
    reason: str | None = chain.step("points").refusal(n, chain.settings_of("points"))
    return reason


def _check_sizes(
    where: str, methods: dict[str, Chain | None], sizes: tuple[int, ...], findings: Findings
) -> None:
    refusing = defaultdict(list)
    for n, (name, chain) in itertools.product(sizes, methods.items()):
        if reason := size_refusal(chain, n):
            refusing[n, reason].append(name)
    for (n, reason), names in refusing.items():
        findings.add(where, f"{reason} (for the points of {', '.join(names[:8])})", n)


def _too_wide(problem: Problem, chain: Chain) -> str | None:
    most = chain.step("points").max_dimension(chain.settings_of("points"))
    if most is None or problem.dimension <= most or problem.dimension > MAX_DIMENSION:
        return None
    if "estimator" in chain.own or (needed := problem.integrand(chain).dimension) <= most:
        return None
    limiting = ("weights", "generating_matrices", "interlacing", "generating_vector")
    keys = [key for key in limiting if key in chain.settings]
    these = f"{'these' if keys[0].endswith('s') else 'this'} {keys[0]}" if keys else ""
    points = f"its points, with {these}," if keys else "its points"
    return f"{points} have {most} coordinates, and d = {problem.d} needs {needed}; lower d"
