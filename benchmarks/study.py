"""The paper's whole study, references included, against the plain NumPy/SciPy version.

Ours is whole processes: start-up, Dask, the store and the reduction. Only compiling is left out.
The plain one is its arithmetic alone. Ours runs between its two halves.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import sweep
from benchmarks.timing import at_least, at_most, heading, python, row
from sweep.base.arrays import Array
from sweep.workflow.load import load
from sweep.workflow.study import Cell
from tests import plain, releases

RELEASE = "6e43d13"  # the one that is timed beside this one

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


def compare_errors(store: str, estimates: Array, in_the_mean: float, at_worst: float) -> None:
    results, ratios = sweep.open_results(store), []
    for problem, theirs in zip(PAPER.problems(), estimates, strict=True):
        ours = results.sel(model=problem.model, K=problem.K, d=problem.d)
        rmse = np.sqrt(((theirs - float(ours.reference)) ** 2).mean(axis=-1))
        ratios += np.exp(np.log(ours.rmse.values / rmse).mean(axis=-1)).tolist()
    at_most("  RMSE over the plain one's, mean of 72 cells", float(np.mean(ratios)), in_the_mean)
    at_most("  the worst cell", max(ratios), at_worst)


def ours(workers: int, store: str, *rank: str) -> Array:
    """Wall seconds, CPU seconds, and CPU seconds inside tasks."""
    usage = python("-m", "benchmarks.one_study", workers, store, *rank)
    row(f"ours, {workers} at once {' '.join(rank)}", f"{usage.cpu:.0f} CPU-s, {usage.wall:.0f} s")
    return np.array([usage.wall, usage.cpu, float(usage.output)])


def released(folder: str) -> float | None:
    """The CPU seconds of the last release, once its kernels are compiled."""
    if (env := releases.unpack(RELEASE, Path(folder, "release"))) is None:
        return None
    python("-m", "sweep", "price", "quick", "--tolerance=1", env=env)
    return python("-m", "sweep", "run", "paper", "--store", f"{folder}/released", env=env).cpu


def main(folder: str) -> None:
    alone = ours(1, f"{folder}/alone")[0]
    halves = [plain_halves(seed=0)]
    (wall, cpu, in_tasks), ranked = ours(2, f"{folder}/full"), ours(2, f"{folder}/auto", "auto")[1]
    before = released(folder)
    halves.append(plain_halves(seed=1))
    seconds, share = sum(half[0] for half in halves), 1 - in_tasks / cpu
    estimates = np.concatenate([half[1] for half in halves], axis=-1)
    row("plain version, in two processes", f"{seconds:.0f} CPU-s")
    at_least("less CPU time than that, in full", seconds / cpu, 8)
    compare_errors(f"{folder}/full", estimates, 1.15, 1.5)
    at_least('with rank = "auto"', seconds / ranked, 13)
    compare_errors(f"{folder}/auto", estimates, 1.2, 1.7)
    at_least("two workers against one", alone / wall, 1.75)
    row("all but the tasks: Dask, store, reduction, imports", f"{share:.1%}", "15%", share < 0.15)
    if before:
        at_most(f"CPU time in full over {RELEASE}'s {before:.0f} s", cpu / before, 1.03)


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
