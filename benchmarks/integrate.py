"""`integrate`: with `costly`, its coverage and its evaluations beside QMCPy's; and a long table.

python -m benchmarks.integrate [SEED]
"""

import contextlib
import io
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
import qmcpy

import sweep
from tests import genz
from tests.integrands import Draw, bounded_draw, costly_row, draw, tolerance_for

DRAWS, GENZ_DRAWS = 600, 10
# Its repetitions, first n, and 1 - confidence: as in its manual, and as near to ours as may be.
PEERS = {"default": (25, 256, 0.01), "16 x 8, 95%": (16, 8, 0.05), "8 x 8, 95%": (8, 8, 0.05)}


def coverage(name: str, draws: list[Draw], rng: np.random.Generator) -> None:
    rows = [costly_row(found, tolerance_for(found, rng), rng) for found in draws]
    misses = np.array([row["miss"] for row in rows if row["converged"]])
    print(
        f"{name}: {len(misses)} of {len(rows)} converge; {np.mean(misses <= 1):.1%} cover, "
        f"and the worst misses by {misses.max():.1f} half-widths; "
        f"{np.mean([row['miss'] <= 1 for row in rows]):.1%} of all intervals cover"
    )


def peer(found: Draw, tolerance: float, seed: int, setting: str) -> tuple[int, bool]:
    """The evaluations of `CubQMCRepStudentT`, and whether its interval covers."""
    repetitions, first, alpha = PEERS[setting]
    net = qmcpy.DigitalNetB2(found.d, seed=seed, replications=repetitions)

    def function(u):  # type: ignore[no-untyped-def]
        return found.function(u.reshape(-1, found.d)).reshape(u.shape[:-1])

    integrand = qmcpy.CustomFun(qmcpy.Uniform(net), function)
    rule = qmcpy.CubQMCRepStudentT(integrand, abs_tol=tolerance, n_init=first, alpha=alpha)
    data = rule.integrate()[1]
    return int(data.n_total), bool(data.comb_bound_low <= found.mean <= data.comb_bound_high)


def against_qmcpy(rng: np.random.Generator) -> None:
    print(
        "Genz's families: geometric mean of the evaluations, and the share of intervals that cover"
    )
    print(f"{'':14}" + "".join(f"{name:>18}" for name in ["ours", *PEERS]))
    every = []
    for family in genz.FAMILIES:
        results = []
        for d in [2, 4, 8] * GENZ_DRAWS:
            found, seed = genz.draw_genz(rng, family, d), int(rng.integers(2**31))
            tolerance = genz.size_of(found) * 10 ** rng.uniform(-3.5, -2)
            ours = costly_row(found, tolerance, rng, most=2**24)
            theirs = [peer(found, tolerance, seed, setting) for setting in PEERS]
            results.append([(ours["evaluations"], ours["miss"] <= 1), *theirs])
        every += results
        _line(family.__name__, results)
    _line("all", every)


def _line(name: str, results: list[list[tuple[int, bool]]]) -> None:
    counts, covers = np.array(results, dtype=float).transpose(2, 1, 0)
    means = zip(np.exp(np.log(counts).mean(axis=1)), covers.mean(axis=1), strict=True)
    print(f"{name:14}" + "".join(f"{count:11,.0f} {share:6.1%}" for count, share in means))


def growth_with_rows() -> None:
    """Europeans and a few Asians, so that what is not the mathematics has a large share."""

    def seconds(rows: int) -> float:
        rng, dates = np.random.default_rng(rows), np.where(np.arange(rows) % 50, 1, 12)
        book = pd.DataFrame({"sigma": rng.uniform(0.1, 0.4, rows), "d": dates})
        book = book.assign(type="black_scholes", S0=100, r=0.03, T=1, K=rng.uniform(80, 120, rows))
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            sweep.price(book, 0.01, store=f"{folder}/store")
            return time.process_time() - started

    seconds(50)
    before, large, after = [seconds(1000), seconds(1000)], seconds(10_000), seconds(1000)
    small = np.mean([*before, after])
    print(f"With a store, 1,000 rows take {small:.2f} s of CPU time, and 10,000 take {large:.1f} s")


def main(seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        coverage("Bounded", [bounded_draw(rng) for _ in range(DRAWS)], rng)
        others = [found for found in (draw(rng) for _ in range(DRAWS)) if not found.bounded]
        coverage("Unbounded", [found for found in others if found.finite_variance], rng)
        coverage("No variance", [found for found in others if not found.finite_variance], rng)
        against_qmcpy(rng)
        growth_with_rows()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
