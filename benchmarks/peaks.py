"""`price` on functions with narrow peaks and known means: its errors, its CPU time, and whether it
ever converges far from the truth. Tolerances and errors are relative to the mean."""

import argparse
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

import sweep
from benchmarks.timing import heading, quietly, row
from tests import peaks

USUAL, OTHERS = 5e-3, (1.0, 2e-4)  # tolerances; the first asks for 1% at four standard errors
DRAWS = {
    "2 to 4 peaks, widths within a factor of 1.5": peaks.draw,
    "2 to 4 peaks, widths within a factor of 5": partial(peaks.draw, widest_ratio=5.0),
    "a narrow peak on the shoulder of another": peaks.draw_shoulder,
}


@dataclass(frozen=True)
class Outcome:
    tolerance: float
    error: float
    standard_errors: float
    covers: bool
    converged: bool
    seconds: float


def priced(name, model, truth, tolerance, seed, unit=None):
    """An absolute error in a log evidence is a relative one in the evidence."""
    unit = unit or (1.0 if "log_likelihood" in model else truth)
    started = time.process_time()
    with quietly():
        record = sweep.price({"seed": seed, "model": {"m": model}}, tolerance * unit).iloc[0]
    miss, seconds = abs(record.price - truth), time.process_time() - started
    if not record.converged or miss > 5 * record.se:
        text = record.warnings or f"{miss / record.se:.3g} standard errors out, by {record.chain}"
        print(f"  ! {name}, d = {model['d']}, tolerance {tolerance:g}: {text}", flush=True)
    covers = record.low <= truth <= record.high
    return Outcome(tolerance, miss / unit, miss / record.se, covers, record.converged, seconds)


def summarise(outcomes):
    usual = [outcome for outcome in outcomes if outcome.tolerance == USUAL]
    right = sum(outcome.converged and outcome.error < 0.01 for outcome in usual)
    row("converged and right to 1%", f"{right} of {len(usual)}", "all", right == len(usual))
    row("  greatest error", f"{max(outcome.error for outcome in usual):.2%}")
    most = max(outcome.seconds for outcome in usual)
    row("  greatest time", f"{most:.1f} s", "under 10 s", most < 10)
    converged = [outcome for outcome in outcomes if outcome.converged]
    row("converged, at all tolerances", f"{len(converged)} of {len(outcomes)}")
    row("  intervals that cover", f"{sum(o.covers for o in converged)} of {len(converged)}")
    farthest = max(outcome.standard_errors for outcome in converged)
    row("  greatest error, in standard errors", f"{farthest:.1f}", "at most 5", farthest <= 5)


def drawn(kind, draw, seed, count):
    """Every third is given as a log-likelihood. Each is priced at two tolerances."""
    for number in range(count):
        rng = np.random.default_rng([seed, kind, number])
        model, truth = peaks.table(*draw(rng), in_logs=number % 3 == 2)
        for tolerance in USUAL, OTHERS[number % 2]:
            yield priced(f"draw {number}", model, truth, tolerance, int(rng.integers(2**31)))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peaks", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for fresh functions and points")
    parser.add_argument("--count", type=int, default=24, help="of functions of each kind")
    options = parser.parse_args()
    heading(__doc__)
    heading("; ".join(peaks.HARD))
    cases = [(name, *case, ask) for name, case in peaks.HARD.items() for ask in (USUAL, *OTHERS)]
    summarise([priced(*case, 100 * options.seed + number) for number, case in enumerate(cases)])
    for kind, (title, draw) in enumerate(DRAWS.items()):
        heading(title)
        summarise(list(drawn(kind, draw, options.seed, options.count)))
    heading("a Gaussian likelihood of width 0.03 in 24 dimensions, asked for ±4e-5")
    for name, (model, truth) in peaks.narrow_gaussian(top=-3000.0).items():
        outcome = priced(name, model, truth, 4e-5, options.seed, unit=1.0)
        figure = f"{outcome.seconds:.1f} s, error {outcome.error:.1e}"
        met = outcome.converged and outcome.error < 1e-4 and outcome.seconds < 20
        row(name, figure, "1e-4 in 20 s", met)


if __name__ == "__main__":
    main()
