"""The paper's whole study, references included, against the plain NumPy/SciPy version.

Ours is whole processes: start-up, Dask, the store and the reduction. Only compiling is left out.
The plain one is its arithmetic alone. Ours runs between the halves of the plain one.
"""

import contextlib
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil


def _task_seconds() -> float:
    """The CPU time of the threads in which a worker runs tasks."""
    ours = {t.native_id for t in threading.enumerate() if t.name.startswith("Dask-Default-Threads")}
    return sum(t.user_time + t.system_time for t in psutil.Process().threads() if t.id in ours)


def _run_ours(workers: int) -> None:
    from sweep.cluster.local import on_this_machine
    from sweep.runner.run import execute
    from sweep.workflow.load import load

    with tempfile.TemporaryDirectory() as folder, on_this_machine(workers, "0") as site:
        execute(load("paper"), Path(folder, "paper.zarr"), lambda: contextlib.nullcontext(site))
        print(sum(site.client.run(_task_seconds).values()))


def _run_plain(table: dict[str, object], K: float, d: int, seed: int) -> float:
    """Half of one problem's repetitions."""
    from sweep.workflow.load import load
    from tests import plain

    workflow, started = load("paper"), time.process_time()
    for method in workflow.methods:
        plain.estimates(table, K, d, method, workflow.n, workflow.repetitions // 2, seed)
    reference = workflow.reference
    plain.estimates(table, K, d, reference.method, [reference.n], reference.repetitions // 2, seed)
    return time.process_time() - started


def _plain_half(seed: int) -> float:
    from sweep.workflow.load import load

    workflow = load("paper")
    problems = [(workflow.models[p.model].record(), p.K, p.d, seed) for p in workflow.problems()]
    with ProcessPoolExecutor(2) as pool:
        return sum(pool.map(_run_plain, *zip(*problems, strict=True)))


def main() -> None:
    from benchmarks.timing import at_least, heading, python, row
    from sweep.methods.warm_up import warm_up

    heading(__doc__)
    warm_up()
    plain = _plain_half(0)
    two, one = (python("-m", "benchmarks.study", workers) for workers in (2, 1))
    plain += _plain_half(1)
    row("plain version", f"{plain:.0f} CPU-s")
    row("ours, two workers", f"{two.cpu:.1f} CPU-s, {two.wall:.1f} s")
    row("ours, one worker", f"{one.cpu:.1f} CPU-s, {one.wall:.1f} s")
    at_least("less CPU time than the plain version, on two workers", plain / two.cpu, 8)
    at_least("two workers against one", one.wall / two.wall, 1.75)
    share = 1 - float(two.output) / two.cpu
    row("all but the tasks: Dask, store, reduction, imports", f"{share:.1%}", "15%", share < 0.15)


if __name__ == "__main__":
    _run_ours(int(sys.argv[1])) if sys.argv[1:] else main()
