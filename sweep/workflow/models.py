"""All the models of a workflow: the rows of its table, and each [model.NAME]."""

from pathlib import Path
from typing import Any

from sweep.base.tables import as_table
from sweep.workflow.book import Book
from sweep.workflow.findings import Findings
from sweep.workflow.model_tables import MAX_MODELS, ModelTable
from sweep.workflow.registered import with_registered_code
from sweep.workflow.study import MAX_ESTIMATES, Entry, Model


def read_tables(
    value: Any, book: Book | None, outputs: list[str], folder: Path, findings: Findings
) -> list[ModelTable]:
    """The rows of the table of models, and then each [model.NAME]."""
    given = findings.table("model", value) if as_table(value) is not None else {}
    if not any(as_table(table) is not None for table in given.values()) and (given or not book):
        findings.add("model", "there is none; put each under a header such as [model.asian]")
        return []
    tables = [ModelTable.of_row(row, outputs, book.folder) for row in book.rows] if book else []
    tables += [
        ModelTable(label, table, outputs, folder, Findings(findings.source))
        for label, table in given.items()
    ]
    if outputs and all(table.type and not table.has_output for table in tables):
        findings.add("outputs", "is for options, and no model is one; leave it out")
    return tables


def expand(
    tables: list[ModelTable], book: Book | None, each: int, findings: Findings, sweeping: bool
) -> tuple[dict[str, Model], list[Entry]]:
    """The models that are sound, and an entry for every model.

    each: the estimates that one problem takes.
    """

    def report(table: ModelTable, found: Findings, excused: bool) -> None:
        file = f"{book.source}: " if book and table.row else ""
        findings.warnings |= {file + line: None for line in found.warnings}
        faults = findings.warnings if excused and not sweeping else findings.errors
        faults |= {file + line: None for line in found.errors}

    for table in tables:
        report(table, table.findings, excused=table.row is not None)
    counts = {
        "estimates": (each * sum(table.problems for table in tables), MAX_ESTIMATES),
        "models": (sum(table.models for table in tables), MAX_MODELS),
    }
    for what, (count, limit) in counts.items():
        if count > limit:
            cure = "use fewer repetitions, sizes or cells, or split the study over several stores"
            findings.add("the sweep", f"has {count:,} {what}, past the limit of {limit:,}; {cure}")
            return {}, []
    models: dict[str, Model] = {}
    entries = []
    for table in tables:
        for entry, own, found, excused in table.expand():
            report(table, found, excused)
            entries.append(entry)
            for label in own.keys() & models.keys():
                findings.add(f"model.{label}", "is the label of two models; rename one")
            models |= own
    return with_registered_code(models, findings), entries


def columns_of(tables: list[ModelTable], book: Book | None) -> tuple[str, ...]:
    """The names of the entries' columns: each key of `vary`, `output`, and those that are kept."""
    varied = [key for table in tables if table.vary for key in table.vary.lists if key != "output"]
    output = ["output"] if any(table.states_output for table in tables) else []
    return tuple(dict.fromkeys([*varied, *output, *(book.kept if book else ())]))
