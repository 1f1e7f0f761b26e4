"""The paper's whole study, references included, against the plain NumPy/SciPy version.

Ours is whole processes: start-up, Dask, the store and the reduction. Only compiling is left out.
The plain one is its arithmetic alone. Ours runs before each half of the plain one.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sweep
from benchmarks.timing import at_least, heading, python, row
from sweep.base.arrays import Array
from sweep.methods.warm_up import warm_up
from sweep.workflow.load import load
from sweep.workflow.study import Cell
from tests import plain

PAPER = load("paper")


def plain_half(problem: Cell, seed: int) -> tuple[float, Array]:
    """CPU seconds and estimates (method by n by repetition) of half a problem's repetitions."""
    started, reference = time.process_time(), PAPER.reference
    given = PAPER.models[problem.model].record(), problem.K, problem.d
    plain.estimates(*given, reference.method, [reference.n], reference.repetitions // 2, seed)
    half = PAPER.n, PAPER.repetitions // 2, seed
    estimates = [plain.estimates(*given, method, *half) for method in PAPER.methods]
    return time.process_time() - started, np.array(estimates)


def plain_halves(seed: int) -> tuple[float, Array]:
    problems = list(PAPER.problems())
    with ProcessPoolExecutor(2) as pool:
        seconds, estimates = zip(*pool.map(plain_half, problems, [seed] * 18), strict=True)
    return sum(seconds), np.array(estimates)


def compare_errors(store: str, estimates: Array) -> None:
    results, ratios = sweep.open_results(store), []
    for problem, theirs in zip(PAPER.problems(), estimates, strict=True):
        ours = results.sel(model=problem.model, K=problem.K, d=problem.d)
        rmse = np.sqrt(((theirs - float(ours.reference)) ** 2).mean(axis=-1))
        ratios += np.exp(np.log(ours.rmse.values / rmse).mean(axis=-1)).tolist()
    mean, worst = float(np.mean(ratios)), max(ratios)
    row("RMSE over the plain one's, mean of 72 cells", f"{mean:.2f}", "at most 1.15", mean <= 1.15)
    row("RMSE over the plain one's, worst cell", f"{worst:.2f}", "at most 1.5", worst <= 1.5)


def ours(workers: int, store: str) -> Array:
    """Wall seconds, CPU seconds, and CPU seconds inside tasks."""
    usage = python("-m", "benchmarks.one_study", workers, store)
    return np.array([usage.wall, usage.cpu, float(usage.output)])


def main(folder: str) -> None:
    warm_up()
    runs, halves = [], []
    for turn in range(2):
        runs.append([ours(workers, f"{folder}/{turn}-{workers}.zarr") for workers in (1, 2)])
        halves.append(plain_halves(seed=turn))
    (alone, _, _), (wall, cpu, in_tasks) = np.mean(runs, axis=0)
    seconds, share = sum(half[0] for half in halves), 1 - in_tasks / cpu
    row("plain version, in two processes", f"{seconds:.0f} CPU-s")
    for name, own in zip(["one worker", "two workers"], zip(*runs, strict=True), strict=True):
        for run in own:
            row(f"ours, {name}", f"{run[1]:.0f} CPU-s, {run[0]:.0f} s")
    at_least("less CPU time than the plain version, on two workers", seconds / cpu, 8)
    at_least("two workers against one", alone / wall, 1.75)
    row("all but the tasks: Dask, store, reduction, imports", f"{share:.1%}", "15%", share < 0.15)
    compare_errors(f"{folder}/0-2.zarr", np.concatenate([half[1] for half in halves], axis=-1))


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
