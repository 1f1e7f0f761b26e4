"""The commands that only read a store."""

import json
from argparse import Namespace
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sweep.analysis.labels import Labels
from sweep.analysis.tables import BRIEF_SLOPES, COLUMNS, Selection, records, select
from sweep.base.errors import WorkflowError
from sweep.base.faults import Fault, listed_points
from sweep.base.terminal import counted, say
from sweep.cli.output import show
from sweep.store.lock import holder
from sweep.store.reader import Store, StoreReplaced
from sweep.store.remote import is_url, without_secrets
from sweep.store.spread import SPREAD_NOTE, is_spread
from sweep.workflow.study import Cell

_MOST_ROWS = 200


def status(options: Namespace) -> None:
    try:
        store = Store(options.store)
        counts = store.counts()
    except StoreReplaced:
        return status(options)
    writer = holder(store.path) if isinstance(store.path, Path) else None
    references = store.ledger.entries["reference"]
    asked = {problem for w in store.manifest.workflows for problem in w.problems()}
    problems = asked | ({cell.problem for cell in store.manifest.kept} & references.keys())
    facts: dict[str, Any] = {
        **asdict(counts),
        "references_done": len(problems & references.keys()),
        "references_total": len(problems),
        "damaged_chunks": len(store.damaged),
        "running": writer is not None,
        "failures": store.failures(),
        "failed_points": store.failed_points(),
        "best_version": store.manifest.best_version,
    }
    if options.format == "json":
        return print(json.dumps(facts))
    print(f"estimates   {counts.done:,} of {counts.total:,} done, {counts.failed:,} failed")
    print(f"references  {facts['references_done']:,} of {len(problems):,} done")
    if store.damaged:
        print(
            f"damaged     {counted(len(store.damaged), 'chunk')} corrupt or misplaced, so not done"
        )
    if writer:
        print(f"running     process {writer['pid']} on {writer['host']}")
    elif counts.done < counts.total or problems - references.keys():
        which = (
            "each workflow that it was given" if store.manifest.workflows[1:] else "its workflow"
        )
        print(f"stopped     `sweep run` with {which} computes the rest")
    for cell, entry in store.ledger.entries["failure"].items():
        print(f"\n{cell} failed: {Fault(**entry)}")
        own = [p for p in facts["failed_points"] if Cell(*map(p.get, Cell._fields)) == cell]
        for line in listed_points(own, most=10):
            print(line)


def query(options: Namespace) -> None:
    store = Store(options.store)
    filters = {name: getattr(options, name) for name in ("model", "K", "d", "method", "n")}
    selection = select(store, filters)
    if not selection.cells:
        say("Each of these values is in the store, but no cell has them all.")
    if options.table in ("levels", "complexity"):
        return _query_levels(store, selection, options)
    rows = records(store, options.table, selection)
    if options.format == "latex":
        from sweep.report.slope_table import slope_table

        print(slope_table(store, options.table, rows), end="")
    else:
        show(rows, COLUMNS[options.table], options.format)
    references = (store.ledger.get("reference", cell.problem) for cell in selection.cells)
    has_errors = options.table != "estimates"
    if has_errors and not store.ledger_is_lost and any(map(is_spread, references)):
        say(f"Note: {SPREAD_NOTE}.")
    if warning := store.left_out():
        say(warning)


def _query_levels(store: Store, selection: Selection, options: Namespace) -> None:
    from sweep.analysis import level_tables  # SciPy is slow to import

    if options.n:
        raise WorkflowError(f"--n picks no row of {options.table}, which rests on every n")
    found, chosen = level_tables.measured_with(store, selection.cells), set(selection.cells)
    every = [own for own in found.hierarchies if chosen.intersection(own.cells)]
    if options.table == "complexity" and options.format != "latex":
        rows = [row for own in every for row in level_tables.complexity_records(own)]
        show(rows, COLUMNS["complexity"], options.format)
        if every and not rows:
            need = "levels that telescope, and `exact` or enough of them to bound the bias"
            say(f"No tolerance is within reach; that takes {need}.")
    elif options.format == "latex":
        from sweep.report.levels import in_latex

        print(in_latex(options.table, every, Labels.in_store(store)), end="")
    else:
        pairs = (zip(own.cells, level_tables.level_records(own), strict=True) for own in every)
        rows = [row for own in pairs for cell, row in own if cell in chosen]
        show(rows, COLUMNS["levels"], options.format)
    for note, cell in found.notes:
        if any(cell in own.cells for own in every):
            say(f"Warning: {cell}: {note}")
    if warning := store.left_out():
        say(warning)


def report(options: Namespace) -> None:
    from sweep.report.page import write_report

    if is_url(options.output):
        raise WorkflowError(
            f"--output {without_secrets(options.output)} is a URL, which can only be read; "
            "write the report to a local folder, and upload that"
        )
    store = Store(options.store)
    parent = store.path.parent if isinstance(store.path, Path) else Path.cwd()
    beside = parent / f"{store.name}-report"
    say("Drawing the figures.")
    print(write_report(store, Path(options.output).expanduser() if options.output else beside))


def show_slopes(store: Store) -> None:
    """The table that a command which changes the fits ends with."""
    everything = select(store)
    rows = list(records(store, "slopes", everything))
    show(rows[:_MOST_ROWS], BRIEF_SLOPES, "table")
    failed = store.ledger.entries["failure"]
    verdicts = Counter(
        "failed" if cell in failed else row["verdict"]
        for cell, row in zip(everything.cells, rows, strict=True)
    ).most_common()
    rest = f" `sweep query` prints all {len(rows):,} rows." if len(rows) > _MOST_ROWS else ""
    say(f"Verdicts: {', '.join(f'{count:,} {name}' for name, count in verdicts)}.{rest}")
