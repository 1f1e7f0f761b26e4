"""`sweep plan`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from sweep.base.system import usable_cores
from sweep.base.terminal import counted, duration, say
from sweep.base.values import compact
from sweep.cli.output import show
from sweep.cli.workflows import load_named
from sweep.plan.bundles import Gap, bundled, needs
from sweep.plan.forecast import cpu_seconds
from sweep.plan.memory import WORKER_BYTES, Room
from sweep.store.backlog import Backlog
from sweep.store.gaps import missing_estimates
from sweep.store.reader import store_for
from sweep.workflow.study import Workflow

_MOST_MODELS = 30
_START_SECONDS = 4.0


def plan(options: Namespace) -> None:
    workflow = load_named(options)
    path, workers, script = store_for(workflow, options.store), usable_cores(), None
    room = Room.for_workers(workers)
    if options.cluster is not None:
        workers, room, script = _cluster(options.cluster)
    for warning in workflow.warnings:
        say(f"Warning: {warning}")
    answer = Backlog.of(path, workflow)  # which refuses what a run would refuse
    for remark in answer.remarks:
        say(remark)
    backlog = answer.gaps
    sizes_of_cells = needs(workflow, backlog)
    room.admit(sizes_of_cells)
    _show_models(workflow, backlog)
    total, missing = workflow.estimates, missing_estimates(backlog)
    cells = sum(1 for _ in workflow.cells())
    sizes = f"{counted(len(workflow.n), 'value')} of n"
    repetitions = counted(workflow.repetitions, "repetition")
    if any(workflow.repetitions_of(name) < workflow.repetitions for name in workflow.methods):
        repetitions += ", or one for a deterministic rule"
    print(f"\ncells       {cells:,}, each with {sizes} and {repetitions}")
    print(f"methods     {', '.join(workflow.methods)}")
    print(f"estimates   {total:,}: {total - missing:,} done, {missing:,} to compute")
    print(f"references  {sum(gap.cell.method is None for gap in backlog):,} to compute")
    print(f"store       {path}, about {1 + total * 8 / 1e6:,.0f} MB", flush=True)
    if backlog:
        seconds = cpu_seconds(bundled(workflow, backlog))
        memory = WORKER_BYTES + max(need.bytes for need in sizes_of_cells)
        wall = duration(_START_SECONDS + seconds / workers)
        print(f"CPU time    about {duration(seconds)}, by a short trial on this machine")
        print(f"wall time   about {wall} on {counted(workers, 'worker')}")
        print(f"memory      about {memory / 1e6:,.0f} MB a worker")
    if script:
        print(f"\nThe job script:\n\n{script}")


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
        total = len(model.K) * len(model.d) * workflow.estimates_per_problem
        grid = {name: _listed(getattr(model, name)) for name in ("K", "d")}
        counts = {"cells": cells, "estimates": total, "done": total - missing[label]}
        rows.append({"model": label, "type": model.type, **grid, **counts})
    show(rows, list(rows[0]), "table")
    if len(workflow.models) > _MOST_MODELS:
        print(f"and {counted(len(workflow.models) - _MOST_MODELS, 'more model')}")


def _listed(values: tuple[float, ...]) -> str:
    words = [compact(value) for value in values]
    return ", ".join(words if len(words) <= 5 else [*words[:2], "...", words[-1]])
