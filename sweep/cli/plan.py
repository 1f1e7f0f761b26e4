"""`sweep plan`."""

import json
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

from sweep.base.system import usable_cores
from sweep.base.terminal import counted, duration, say
from sweep.base.values import compact, number
from sweep.cli.output import flag, show
from sweep.cli.workflows import load_named
from sweep.core.meter import Meter
from sweep.plan.bundles import Gap, needs
from sweep.plan.forecast import Forecast, forecast
from sweep.plan.journal import Journal
from sweep.plan.memory import WORKER_BYTES, Room
from sweep.problems.python_call import stand_in
from sweep.store.backlog import Backlog
from sweep.store.gaps import missing_estimates
from sweep.store.growth import SUMS
from sweep.store.journal import FolderJournal
from sweep.store.reader import located, store_for
from sweep.store.remote import is_url
from sweep.workflow.study import Workflow
from sweep.workflow.trial import try_functions

_MOST_MODELS = 30
_START_SECONDS = 4.0


def plan(options: Namespace) -> None:
    per_point = flag("--seconds-per-point", options.seconds_per_point, number(0))
    with Meter(recall=stand_in):  # the forecast alone may call a function, which may be slow
        workflow = load_named(options)
    path = located(options.store) if is_url(options.store) else store_for(workflow, options.store)
    workers, script = usable_cores(), None
    room = Room.for_workers(workers)
    if options.cluster is not None:
        workers, room, script = _cluster(options.cluster)
    for warning in workflow.warnings:
        say(f"Warning: {warning}")
    answer = Backlog.of(path, workflow)  # which refuses what a run would refuse
    for remark in answer.remarks:
        say(remark)
    backlog, workflow = answer.gaps, answer.workflow
    sizes_of_cells = needs(workflow, backlog)
    room.admit(sizes_of_cells)
    if isinstance(path, Path):
        answer.admit(path)
    if per_point is None:
        try_functions(workflow, answer.untried())
    total, missing = workflow.estimates, missing_estimates(backlog)
    facts: dict[str, Any] = {
        "cells": sum(1 for _ in workflow.cells()),
        "estimates": total,
        "done": total - missing,
        "references": sum(gap.cell.method is None for gap in backlog),
        "store": str(path),
        "workers": workers,
        "memory_bytes": round(WORKER_BYTES + max((n.bytes for n in sizes_of_cells), default=0)),
    }
    if options.format != "json":
        _show_sizes(workflow, backlog, facts)  # at once, as the forecast takes some seconds
    journal = FolderJournal(path / SUMS) if isinstance(path, Path) else Journal()
    found = forecast(workflow, backlog, journal, per_point)
    if options.format == "json":
        facts |= {"seconds": found.seconds, "evaluations": found.evaluations, "job_script": script}
        return print(json.dumps(facts))
    if backlog:
        _show_forecast(found, facts, per_point)
    if script:
        print(f"\nThe job script:\n\n{script}")


def _show_sizes(workflow: Workflow, backlog: list[Gap], facts: dict[str, Any]) -> None:
    _show_models(workflow, backlog)
    cells, total, missing = facts["cells"], facts["estimates"], missing_estimates(backlog)
    sizes = f"{counted(len(workflow.n), 'value')} of n"
    repetitions = counted(workflow.repetitions, "repetition")
    if any(workflow.repetitions_of(name) < workflow.repetitions for name in workflow.methods):
        repetitions += ", or one for a deterministic rule"
    print(f"\ncells       {cells:,}, each with {sizes} and {repetitions}")
    print(f"methods     {', '.join(workflow.methods)}")
    print(f"estimates   {total:,}: {total - missing:,} done, {missing:,} to compute")
    print(f"references  {facts['references']:,} to compute")
    print(f"store       {facts['store']}, about {1 + total * 8 / 1e6:,.0f} MB", flush=True)


def _show_forecast(found: Forecast, facts: dict[str, Any], per_point: float | None) -> None:
    counts, workers = found.evaluations, facts["workers"]
    if any(counts.values()):
        purposes = f"{counts['study']:,} for the study, {counts['pilots']:,} for pilots"
        print(f"evaluations {purposes} and {counts['reference']:,} for the reference")
    basis = (
        "by a short trial on this machine" if per_point is None else f"at {per_point:g} s a point"
    )
    what = "one worker" if any(counts.values()) else "CPU time"
    wall = duration(_START_SECONDS + found.seconds / workers)
    print(f"{what:<12}about {duration(found.seconds)}, {basis}")
    print(f"wall time   about {wall} on {counted(workers, 'worker')}")
    print(f"memory      about {facts['memory_bytes'] / 1e6:,.0f} MB a worker")


def _cluster(name: str) -> tuple[int, Room, str]:
    from sweep.cluster.cluster_file import read_cluster_file
    from sweep.cluster.job_script import make_job

    file = read_cluster_file(name)
    keys = Path(file.shared_temp_directory or ".").absolute() / ".sweep-tls-XXXXXXXX"
    script = make_job(file, "tls://SCHEDULER:PORT", "sweep-0", keys).job_script()
    return file.threads, file.room, script


def _show_models(workflow: Workflow, backlog: list[Gap]) -> None:
    missing: Counter[str] = Counter()
    for gap in backlog:
        missing[gap.cell.model] += missing_estimates([gap])
    rows = []
    for label, model in list(workflow.models.items())[:_MOST_MODELS]:
        cells = len(model.K) * len(model.d) * len(workflow.methods)
        total = workflow.estimates_of(model)
        grid = {name: _listed(getattr(model, name)) for name in ("K", "d")}
        counts = {"cells": cells, "estimates": total, "done": total - missing[label]}
        rows.append({"model": label, "type": model.type, **grid, **counts})
    show(rows, list(rows[0]), "table")
    if len(workflow.models) > _MOST_MODELS:
        print(f"and {counted(len(workflow.models) - _MOST_MODELS, 'more model')}")


def _listed(values: tuple[float, ...]) -> str:
    words = [compact(value) for value in values]
    return ", ".join(words if len(words) <= 5 else [*words[:2], "...", words[-1]])
