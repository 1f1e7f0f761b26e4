"""From a name, a path or a dict to a workflow that has been checked in full."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from sweep.base.errors import WorkflowError
from sweep.base.values import Key, boolean, integer
from sweep.workflow.builtin import locate
from sweep.workflow.findings import Findings
from sweep.workflow.method_tables import Methods
from sweep.workflow.model_tables import MAX_MODELS, ModelTable, problem_of
from sweep.workflow.overrides import apply_overrides
from sweep.workflow.sizes import REDUCE_KEYS, power_of_two, sizes
from sweep.workflow.study import MAX_ESTIMATES, Model, Reference, Workflow
from sweep.workflow.text import read_table

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_REPETITIONS = integer(1, 100_000)
_SECTIONS = ("reference", "reduce", "method", "model")


def load(source: Source, overrides: Iterable[str] = (), *, sweeping: bool = True) -> Workflow:
    """Without `sweeping` only the models will be used, so the methods need not suit them."""
    if isinstance(source, Mapping):
        table, name, origin, folder = dict(source), None, "workflow", Path.cwd()
    elif isinstance(source, str | os.PathLike):
        path = locate(os.fspath(source))
        table, name, origin, folder = read_table(path), path.stem, str(path), path.parent.absolute()
    else:
        raise WorkflowError(f"a workflow is a name, a path or a dict, not {type(source).__name__}")
    if "model" not in table and {"type", "cores"} <= table.keys():
        raise WorkflowError(f"{origin}: this is a cluster file; give it with --cluster")
    apply_overrides(table, list(overrides))
    return _check(table, name, folder, Findings(origin), sweeping)


def _top_keys(methods: Methods) -> dict[str, Key]:
    return {
        "seed": Key(integer(0, 2**128), "the seed", 0),
        "repetitions": Key(_REPETITIONS, "the number of repetitions", 100),
        "n": Key(sizes, "the numbers of points", sizes("2^7..2^16")),
        "methods": Key(methods.names, "the methods", ["mc", "qmc", "cqmc", "cqmc_is"]),
        "share_points": Key(boolean, "whether cells share their points", True),
    }


def _check(
    table: dict[str, Any], name: str | None, folder: Path, findings: Findings, sweeping: bool
) -> Workflow:
    known = [*_top_keys(Methods({}, findings)), *_SECTIONS]
    table = findings.spell("", findings.table("", table), known, {"reps": "repetitions"})
    if "method" in table and not isinstance(table["method"], Mapping):
        findings.add(
            "method", "must hold [method.NAME] tables; did you mean methods?", table.pop("method")
        )
    methods = Methods(table.get("method", {}), findings)
    top = findings.read("", table, _top_keys(methods))
    names, n = list(dict.fromkeys(top.get("methods", []))), top.get("n", (1,))
    reference = _reference(table.get("reference", {}), n[-1], methods, findings)
    reduce = findings.section("reduce", table.get("reduce", {}), REDUCE_KEYS)
    each = len(names) * len(n) * top.get("repetitions", 1) if sweeping else 1
    models = _models(table.get("model"), each, folder, findings)
    if sweeping:
        _check_pairs(models, names, n[-1], reference, methods, findings)
    findings.raise_errors()
    return Workflow(
        top["seed"],
        top["repetitions"],
        n,
        top["share_points"],
        {method: methods.chains[method] for method in names},
        reference,
        {key: value for key, value in reduce.items() if value is not None},
        models,
        name,
        tuple(findings.warnings),
    )


def _reference(table: Any, largest: int, methods: Methods, findings: Findings) -> Reference:
    keys = {
        "method": Key(methods.name, "the reference's method", "best"),
        "n": Key(power_of_two, "its number of points", None),
        "repetitions": Key(_REPETITIONS, "its repetitions", 8),
    }
    values = findings.section("reference", table, keys)
    method = values.get("method", "best")
    n = values.get("n") or min(8 * largest, methods.most_points(method))
    return Reference(method, methods.chains[method], n, values.get("repetitions", 8))


def _models(value: Any, each: int, folder: Path, findings: Findings) -> dict[str, Model]:
    given = findings.table("model", value) if isinstance(value, Mapping) else {}
    if not any(isinstance(table, Mapping) for table in given.values()):
        findings.add("model", "there is none; put each under a header such as [model.asian]")
        return {}
    tables = [ModelTable(label, table, findings) for label, table in given.items()]
    counts = {
        "estimates": (each * sum(table.problems for table in tables), MAX_ESTIMATES),
        "models": (sum(table.models for table in tables), MAX_MODELS),
    }
    for what, (count, limit) in counts.items():
        if count > limit:
            cure = "use fewer repetitions, sizes or cells, or split the study over several stores"
            findings.add("the sweep", f"has {count:,} {what}, past the limit of {limit:,}; {cure}")
            return {}
    models: dict[str, Model] = {}
    for table in tables:
        expanded = table.expand(folder)
        for label in expanded.keys() & models.keys():
            findings.add(f"model.{label}", "is the label of two models; rename one")
        models |= expanded
    return models


def _check_pairs(
    models: dict[str, Model],
    names: list[str],
    largest: int,
    reference: Reference,
    methods: Methods,
    findings: Findings,
) -> None:
    uses = [("methods", name, largest) for name in names]
    for where, name, n in [*uses, ("reference.method", reference.method, reference.n)]:
        if n > (most := methods.most_points(name)):
            text = f"its point set ends at n = 2^{most.bit_length() - 1}; lower n, or use sobol"
            findings.add(where, text, name)
        if (chain := methods.chains[name]) is None:
            continue
        for label, model in models.items():
            problem = problem_of(model, model.K[0], model.d[0])
            if (reason := problem.refusal(chain)) and (
                where == "methods" or problem.exact() is None
            ):
                cure = f", or leave {name} out of `methods`" if where == "methods" else ""
                findings.add(where, f"does not apply to model {label}: {reason}{cure}", name)
