"""From a name, a path, a dict or a table to a workflow that has been checked in full."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.base.errors import WorkflowError
from sweep.base.values import Key, boolean, integer
from sweep.user_code.code import finding_once
from sweep.workflow.book import Book
from sweep.workflow.findings import Findings
from sweep.workflow.method_tables import Methods
from sweep.workflow.model_tables import read_outputs
from sweep.workflow.models import columns_of, expand, read_tables
from sweep.workflow.pairs import check_pairs, size_refusal, warn_of_rotations
from sweep.workflow.sizes import MAX_POINTS, REDUCE_KEYS, size, sizes
from sweep.workflow.sources import Names, Source, open_source, settle
from sweep.workflow.study import Reference, Workflow
from sweep.workflow.trial import try_own_steps

_REPETITIONS = integer(1, 100_000)
_SECTIONS = ("reference", "reduce", "method", "model")
_METHODS = ["mc", "qmc", "cqmc", "cqmc_is"]
_COSTLY_METHODS = ["mc", "rqmc"]
_TOP_KEYS = {
    "seed": Key(integer(0, 2**128), "the seed", 0),
    "repetitions": Key(_REPETITIONS, "the number of repetitions", 100),
    "n": Key(sizes, "the numbers of points", sizes("2^7..2^16")),
    "share_points": Key(boolean, "whether cells share their points", True),
}


@finding_once()
def load(
    source: Source,
    overrides: Iterable[str] = (),
    *,
    sweeping: bool = True,
    id: str | None = None,
    keep: Names | None = None,
    outputs: Names | None = None,
) -> Workflow:
    """The checked workflow. A table stands for a workflow that has only the key `table`.

    Without `sweeping` only the models will be used. The methods then need not suit them, and a
    table's rows that are at fault are among the workflow's `entries`, instead of being refused.
    """
    table, name, origin, folder = open_source(source)
    if "model" not in table and {"type", "cores"} <= table.keys():
        raise WorkflowError(f"{origin}: this is a cluster file; give it with --cluster")
    findings = Findings(origin)
    columns = {key: value for key, value in {"id": id, "keep": keep}.items() if value is not None}
    book = settle(table, list(overrides), columns, folder, findings)
    return _check(table, book, read_outputs(outputs), name, folder, findings, sweeping)


def _check(
    table: dict[str, Any],
    book: Book | None,
    outputs: list[str],
    name: str | None,
    folder: Path,
    findings: Findings,
    sweeping: bool,
) -> Workflow:
    known = [*_TOP_KEYS, "methods", "table", *_SECTIONS]
    table = findings.spell("", findings.table("", table), known, {"reps": "repetitions"})
    if "method" in table and not isinstance(table["method"], Mapping):
        findings.add(
            "method", "must hold [method.NAME] tables; did you mean methods?", table.pop("method")
        )
    top = findings.read("", table, _TOP_KEYS)
    methods = Methods(table.get("method", {}), folder, top.get("seed", 0), findings)
    top |= findings.read("", table, {"methods": Key(methods.names, "the methods", _METHODS)})
    chains, n = {name: methods.chains[name] for name in top.get("methods", [])}, top.get("n", (1,))
    reference = _reference(table.get("reference", {}), n[-1], methods, findings)
    reduce = findings.section("reduce", table.get("reduce", {}), REDUCE_KEYS)
    each = len(chains) * len(n) * top.get("repetitions", 1) if sweeping else 1
    tables = read_tables(table.get("model"), book, outputs, folder, findings)
    models, entries = expand(tables, book, each, findings, sweeping)
    any_costly = any(model.is_costly for model in models.values())
    if any_costly and "methods" not in table:  # the paper's methods would spend pilots unasked
        chains = {name: methods.chains[name] for name in _COSTLY_METHODS}
    if not any(model.defaults_to_spread for model in models.values()):
        reference = replace(reference, by_model=False)  # so its record names `best`
    if sweeping:
        sound = {name: chain for name, chain in chains.items() if name not in methods.faulty}
        check_pairs(models, sound, n, reference, methods.unstated, findings)
        unstated = {name: chain for name, chain in sound.items() if name in methods.points_only}
        warn_of_rotations(models, unstated, findings)
    findings.raise_errors()
    workflow = Workflow(
        top["seed"],
        top["repetitions"],
        n,
        top["share_points"],
        chains,
        reference,
        {key: value for key, value in reduce.items() if value is not None},
        models,
        name,
        labels={name: label for name, label in methods.labels.items() if name in chains},
        rates={name: rate for name, rate in methods.rates.items() if name in chains},
        unstated=frozenset(methods.unstated & {*chains, reference.method} if any_costly else ()),
        entries=tuple(entries),
        columns=columns_of(tables, book),
        kept=book.kept if book else (),
        table=book.file if book else None,
    )
    if sweeping:
        try_own_steps(workflow, findings)
        findings.raise_errors()
    return replace(workflow, warnings=tuple(findings.warnings))


def _reference(table: Any, largest: int, methods: Methods, findings: Findings) -> Reference:
    keys = {
        "method": Key(methods.of_reference, "the reference's method", None),
        "n": Key(size, "its number of points", None),
        "repetitions": Key(_REPETITIONS, "its repetitions", 8),
    }
    values = findings.section("reference", table, keys)
    stated = values.get("method")
    method = stated or "best"
    chain = methods.chains.get(method)
    # Eight times the largest n, as a power of two, or as many as its points can give.
    powers = [1 << k for k in range((8 * largest - 1).bit_length(), -1, -1) if 1 << k <= MAX_POINTS]
    possible = (n for n in powers if not size_refusal(chain, n))
    n = values.get("n") or next(possible, 1)
    return Reference(method, chain, n, values.get("repetitions", 8), by_model=stated is None)
