"""The paper's whole study, references included, against the plain NumPy/SciPy version.

Ours is whole processes: start-up, Dask, the store and the reduction. Only compiling is left out.
The plain one is its arithmetic alone. Ours runs between the halves of the plain one.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sweep
from benchmarks.timing import at_least, heading, python, row
from sweep.arrays import Array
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


def main(folder: str) -> None:
    warm_up()
    before = plain_halves(0)
    two, one = (python("-m", "benchmarks.one_study", w, f"{folder}/{w}.zarr") for w in (2, 1))
    after = plain_halves(1)
    seconds, share = before[0] + after[0], 1 - float(two.output) / two.cpu
    row("plain version", f"{seconds:.0f} CPU-s")
    row("ours, two workers", f"{two.cpu:.1f} CPU-s, {two.wall:.1f} s")
    row("ours, one worker", f"{one.cpu:.1f} CPU-s, {one.wall:.1f} s")
    at_least("less CPU time than the plain version, on two workers", seconds / two.cpu, 8)
    at_least("two workers against one", one.wall / two.wall, 1.75)
    row("all but the tasks: Dask, store, reduction, imports", f"{share:.1%}", "15%", share < 0.15)
    compare_errors(f"{folder}/2.zarr", np.concatenate([before[1], after[1]], axis=-1))


if __name__ == "__main__":
    heading(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
