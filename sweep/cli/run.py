"""`sweep run`."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from sweep.base.errors import WorkflowError
from sweep.base.values import integer
from sweep.cli.output import flag
from sweep.cli.reading import show_slopes
from sweep.cli.workflows import load_named
from sweep.cluster.cluster_file import read_cluster_file
from sweep.cluster.connection import Launch
from sweep.cluster.existing import on_scheduler
from sweep.cluster.job_script import make_job
from sweep.cluster.jobs import on_jobs
from sweep.cluster.local import on_this_machine
from sweep.cluster.scheduler import dashboard_address, reserve_files
from sweep.plan.memory import Room
from sweep.runner.run import execute, raise_failures
from sweep.store.reader import store_for


def run(options: Namespace) -> None:
    workflow = load_named(options)
    path = store_for(workflow, options.store)
    store = execute(workflow, path, *site_of_flags(options), options.command_line)
    try:
        show_slopes(store)
    finally:  # also when no one reads the table
        raise_failures(store, workflow)


def site_of_flags(options: Namespace) -> tuple[Launch, Room | None]:
    """What starts or joins the cluster that the flags ask for, and its memory if that is known."""
    dashboard = options.dashboard and dashboard_address(options.dashboard)
    if options.scheduler is not None or options.scheduler_file is not None:
        if dashboard:
            raise WorkflowError("a running scheduler has its own dashboard; drop --dashboard")
        if not (options.scheduler or options.scheduler_file):
            raise WorkflowError("the scheduler's address or file is empty; give one")
        file = options.scheduler_file and Path(options.scheduler_file).expanduser()
        return partial(on_scheduler, options.scheduler, file), None
    if options.cluster is not None:
        cluster = read_cluster_file(options.cluster)
        make_job(cluster, "tls://scheduler", "trial", Path())
        reserve_files(cluster.workers)
        return partial(on_jobs, cluster, dashboard), cluster.room
    workers = flag("--workers", options.workers, integer(1, 4096))
    return partial(on_this_machine, workers, dashboard), Room.for_workers(workers)
