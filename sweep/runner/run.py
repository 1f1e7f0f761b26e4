"""A whole run: check, lock, grow the store, compute what it lacks, and reduce."""

from __future__ import annotations

import contextlib
import functools
import os
import shlex
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.analysis.reduce import reduce, tell
from sweep.base.errors import IncompleteSweep, WorkflowError
from sweep.base.faults import Fault, listed_points
from sweep.base.terminal import counted, say
from sweep.base.values import Invalid, integer
from sweep.cluster.connection import Connection, Launch
from sweep.cluster.existing import on_client
from sweep.cluster.local import on_this_machine
from sweep.live.route import Ending, LivePage
from sweep.plan.bundles import Gap, needs
from sweep.plan.memory import Room
from sweep.runner.driver import Driver
from sweep.runner.interruption import deferred_interruption
from sweep.runner.progress import Progress
from sweep.store.backlog import Backlog
from sweep.store.gaps import missing_estimates
from sweep.store.growth import open_for_writing
from sweep.store.reader import Store, store_for
from sweep.store.sources import keep
from sweep.store.spread import settle_references
from sweep.store.writer import Writer, locked
from sweep.workflow.load import load
from sweep.workflow.sources import Names, Source
from sweep.workflow.study import Cell, Workflow
from sweep.workflow.trial import try_functions

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

WORKERS = integer(1, 4096)
_MOST_FAILURES_SHOWN = 10


def run(
    workflow: Source,
    store: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    workers: int | None = None,
    id: str | None = None,
    keep: Names | None = None,
    outputs: Names | None = None,
) -> xr.Dataset:
    """Compute whatever the store lacks of a workflow, fit the slopes, and return the dataset.

    >>> ds = sweep.run("quick", store="quick.zarr")

    workflow: a built-in name, the path of a TOML file, or a dict with the same keys; or a table
        with one model to a row, as a DataFrame or the path of a .csv, .tsv or .xlsx file.
    store: where the results go; by default results/NAME.zarr, but a dict has no name.
    client: a `distributed.Client`, which is left running. Without one, worker processes are
        started on this machine.
    workers: how many of those; by default one for each core.
    id, keep, outputs: as for `price`. A store does not record the kept columns.

    Raises WorkflowError for bad input, and IncompleteSweep, after storing all the rest, if cells
    failed. Calling it again resumes.
    """
    from sweep.store.dataset import open_results  # the command line does without xarray

    checked = load(workflow, id=id, keep=keep, outputs=outputs)
    path = store_for(checked, store)
    named = repr(os.fspath(workflow)) if isinstance(workflow, str | os.PathLike) else "study"
    command = f"sweep.run({named}, store={str(path)!r})"
    raise_failures(execute(checked, path, *site_of(client, workers), command), checked)
    return open_results(path)


def site_of(client: Client | None, workers: int | None) -> tuple[Launch, Room | None]:
    """What joins or starts the cluster that is asked for, and its memory if that is known."""
    if client is not None:
        if workers is not None:
            raise WorkflowError("a client has its own workers; give either client= or workers=")
        return functools.partial(on_client, client), None
    try:
        workers = None if workers is None else WORKERS(workers)
    except Invalid as fault:
        raise WorkflowError(f"workers={workers!r}: {fault}") from None
    return functools.partial(on_this_machine, workers), Room.for_workers(workers)


def execute(
    workflow: Workflow, path: Path, launch: Launch, room: Room | None = None, command: str = ""
) -> Store:
    """Run a workflow into a store. No cluster starts unless there is work.

    Failed cells are in the store that it returns. `command` is what would resume the run.
    """
    for warning in workflow.warnings:
        say(f"Warning: {warning}")
    with locked(path) as lock:
        backlog = Backlog.of(path, workflow)
        workflow = backlog.workflow
        if room:
            room.admit(needs(workflow, backlog.gaps))
        backlog.admit(path)
        try_functions(workflow, backlog.untried())
        manifest = backlog.manifest.with_this_run() if backlog.gaps else backlog.manifest
        store = open_for_writing(path, manifest, lock, backlog.store)
        keep(store, workflow)
        settle_references(store.ledger, workflow, path)
        for remark in backlog.remarks:
            say(remark)
        total, missing = workflow.estimates, missing_estimates(backlog.gaps)
        say(f"{path}: {total - missing:,} of {counted(total, 'estimate')} are already there.")
        try:
            if backlog.gaps:
                _compute(store, workflow, backlog.gaps, launch, command)
        except (KeyboardInterrupt, IncompleteSweep):
            with contextlib.suppress(IncompleteSweep, OSError):
                reduce(store, workflow=workflow)
            raise
        tell(reduce(store, workflow=workflow))
    return store


def _compute(
    store: Writer, workflow: Workflow, backlog: list[Gap], launch: Launch, command: str
) -> None:
    progress = Progress(0, workflow.estimates)
    page, path = LivePage(store.folder, progress), shlex.quote(str(store.folder))
    with deferred_interruption() as check, launch() as connection:
        _announce(connection, page)
        for gap in backlog:
            store.withdraw_failure(gap.cell)
        ending = Ending("Stopped", "What was computed is stored. To go on:", command)
        try:
            Driver(store, workflow, connection, progress, check).run(backlog)
            ending = Ending("Finished", "To read the results:", f"sweep report {path}")
            if any(store.ledger.get("failure", gap.cell) for gap in backlog):
                ending = Ending("Finished", "Some work failed. To see it:", f"sweep status {path}")
        finally:
            page.end(ending)


def _announce(connection: Connection, page: LivePage) -> None:
    if connection.web:
        page.attach(connection.web)
        say(f"Dashboard: {connection.dashboard_link}\nLive results: {connection.live_link}")
    elif connection.dashboard_link:
        say(f"Dashboard: {connection.dashboard_link}")


def raise_failures(store: Store, workflow: Workflow) -> None:
    """Of this workflow's cells; the store may hold others."""
    ours = {*workflow.problems(), *workflow.cells()}
    alike: dict[Fault, list[Cell]] = defaultdict(list)
    for cell, entry in store.ledger.entries["failure"].items():
        if cell in ours:
            alike[Fault(**entry)].append(cell)
    if not alike:
        return
    points = store.failed_points()
    lines = [f"{counted(sum(map(len, alike.values())), 'cell')} failed; all the rest is stored."]
    for fault, cells in list(alike.items())[:_MOST_FAILURES_SHOWN]:
        more = [f"and {len(cells) - 8} more"] if len(cells) > 8 else []
        lines += ["", *map(str, cells[:8]), *more, f"  {fault}"]
        own = [point for point in points if tuple(map(point.get, Cell._fields)) == cells[0]]
        lines += listed_points(own, most=3)
    lines += ["", "`sweep status` lists them. Running again retries only what is missing."]
    raise IncompleteSweep("\n".join(lines))
