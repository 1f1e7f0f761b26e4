"""`integrate` on multilevel problems with known limits: coverage, cost and time on five of them,
beside a plain Giles-Waterhouse program and QMCPy's CubMLQMCCont; and coverage on a random draw."""

import argparse
import math
import time
import warnings
from collections.abc import Callable

import numpy as np
import qmcpy
from scipy import special, stats

from benchmarks.timing import at_most, heading, quietly, row
from tests.multilevel import Case, Outcome, draw, five, outcome

REPETITIONS = 16


def fine_and_coarse(case: Case, z: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
    """For normals of shape (..., d)."""
    model, flat = case.model, z.reshape(-1, z.shape[-1])

    def at(own: int) -> np.ndarray:
        values = model["function"](flat[:, : model["d"](own)], level=own, **model["params"])
        return np.reshape(values, z.shape[:-1])

    return at(level), at(level - 1) if level else np.zeros(z.shape[:-1])


def cost_of(level: int) -> float:
    return 1.5 * 2**level if level else 1.0


def plain(case: Case, seed: int) -> Outcome:
    """16 scrambled Sobol' sequences a level, from 8 points. It doubles where variance over cost is
    largest, takes the bias from the last three corrections as if it halved, and adds a level while
    that is over half the tolerance."""
    rng, sequences, sums, n = np.random.default_rng(seed), [], [], []

    def extend(level: int) -> None:
        if level == len(n):
            d = case.model["d"](level)
            sequences.append([stats.qmc.Sobol(d, rng=rng) for _ in range(REPETITIONS)])
            sums.append(np.zeros(REPETITIONS))
            n.append(0)
        more = n[level] or 8
        u = np.array([own.random(more) for own in sequences[level]]) + 2.0**-31
        sums[level] += np.subtract(*fine_and_coarse(case, special.ndtri(u), level)).sum(axis=1)
        n[level] += more

    for level in range(3):
        extend(level)
    while True:
        estimates = np.array(sums) / np.array(n)[:, None]
        means, variances = estimates.mean(axis=1), estimates.var(axis=1, ddof=1) / REPETITIONS
        bias = max(abs(mean) / 2**k for k, mean in enumerate(means[:0:-1][:3]))
        half, work = (
            bias + 1.96 * math.sqrt(variances.sum()),
            n * np.array([*map(cost_of, range(len(n)))]),
        )
        is_last = len(n) > case.model["levels"]
        if half <= case.tolerance or (is_last and half < 2 * bias):
            covers = abs(means.sum() - case.limit) <= half
            return Outcome(half <= case.tolerance, covers, REPETITIONS * work.sum())
        is_biased = bias > case.tolerance / 2 and half - bias < case.tolerance and not is_last
        extend(len(n) if is_biased else int(np.argmax(variances / work)))


class Correction(qmcpy.Integrand):
    def __init__(self, sampler, case: Case, level: int | None = None) -> None:
        self.case, self.level, self.cost, self.max_level = (
            case,
            level,
            cost_of(level or 0),
            math.inf,
        )
        self.sampler, self.true_measure = sampler, qmcpy.Gaussian(sampler, decomp_type="Cholesky")
        shape = () if level is None else (2,)  # only the levels that it spawns give pairs
        super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

    def g(self, z: np.ndarray) -> np.ndarray:
        return np.stack(fine_and_coarse(self.case, z, self.level)[::-1])

    def dimension_at_level(self, level: int) -> int:
        return self.case.model["d"](int(level))

    def _spawn(self, level: int, sampler) -> "Correction":
        return Correction(sampler, self.case, int(level))


def by_qmcpy(case: Case, seed: int) -> Outcome:
    """It gives no interval, so it covers if it is within the tolerance."""
    integrand = Correction(qmcpy.DigitalNetB2(1, seed=seed, replications=REPETITIONS), case)
    rule = qmcpy.CubMLQMCCont(
        integrand, case.tolerance, alpha=0.05, levels_max=case.model["levels"] + 1
    )
    with warnings.catch_warnings(action="ignore"):
        value, data = rule.integrate()
    return Outcome(True, abs(value - case.limit) <= case.tolerance, data.cost_level.sum())


def measured(name: str, program: Callable, case: Case, seeds: range) -> tuple[float, float]:
    """Prints a row, and returns the share that cover and the median cost."""
    started = time.process_time()
    with quietly():
        found = [program(case, seed) for seed in seeds]
    seconds = (time.process_time() - started) / len(found)
    covering, cost = (
        sum(o.converged and o.covers for o in found),
        np.median([o.cost for o in found]),
    )
    row(
        f"  {name}: cover, median cost, CPU time",
        f"{covering}/{len(found)}  {cost:.1e}  {seconds:.2f} s",
    )
    return covering / len(found), cost


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.levels", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for fresh problems and points")
    parser.add_argument("--seeds", type=int, default=200, help="for each of the five problems")
    parser.add_argument("--peer-seeds", type=int, default=20, help="for the other programs")
    parser.add_argument("--count", type=int, default=100, help="of random problems")
    options = parser.parse_args()
    heading(__doc__)
    ours, theirs = (
        range(s := options.seed * 10**6, s + k) for k in (options.seeds, options.peer_seeds)
    )
    shares, ratios = [], []
    for case in five() if options.seeds else ():
        print(f"  {case.name}, to {case.tolerance:g}")
        share, cost = measured("integrate", outcome, case, ours)
        ratios.append(cost / measured("plain", plain, case, theirs)[1])
        measured("QMCPy", by_qmcpy, case, theirs)
        shares.append(share)
    if shares:
        row(
            "intervals that cover, of all five",
            f"{np.mean(shares):.1%}",
            "93%",
            np.mean(shares) >= 0.93,
        )
        row("of the worst", f"{min(shares):.1%}", "88%", min(shares) >= 0.88)
        at_most("cost over the plain program's, geometric mean", stats.gmean(ratios), 1)
    if options.count:
        rng = np.random.default_rng([options.seed, 1])
        with quietly():
            found = [outcome(draw(rng), ours.start + k) for k in range(options.count)]
        covers = [own.covers for own in found if own.converged]
        figure, declined = f"{sum(covers)} of {len(covers)}", len(found) - len(covers)
        row(
            "random problems: converged intervals that cover",
            figure,
            "93%",
            np.mean(covers) >= 0.93,
        )
        row("declined", f"{declined} of {len(found)}", "at most 10%", declined <= len(found) / 10)


if __name__ == "__main__":
    main()
