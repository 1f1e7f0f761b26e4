"""`price` on random integrands with singularities, heavy tails, jumps and rare events, some of
which have no mean: how often it is right when it converges, and how often it declines."""

import argparse

from benchmarks.timing import heading, quietly, row
from tests.integrands import outcome


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.edges", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for fresh functions and points")
    parser.add_argument("--count", type=int, default=300, help="of functions")
    parser.add_argument("--max-seconds", type=float, default=10, help="for each price")
    options = parser.parse_args()
    heading(__doc__)
    outcomes = []
    for number in range(options.count):
        with quietly():
            outcomes.append(last := outcome(options.seed, number, options.max_seconds))
        if last.miss > 2 if last.converged else last.draw.finite_variance:
            text = last.cause or f"{last.miss:.3g} half-widths out"
            print(f"  ! draw {number}, {last.draw.name}, d = {last.draw.d}: {text}", flush=True)
    misses = [o.miss for o in outcomes if o.converged]
    covering = sum(miss <= 1 for miss in misses)
    met = covering >= 0.93 * len(misses)
    row("converged intervals that cover", f"{covering} of {len(misses)}", "93%", met)
    row("greatest error, in half-widths", f"{max(misses):.1f}", "at most 5", max(misses) <= 5)
    divergent = [o.converged for o in outcomes if o.draw.diverges]
    figure = f"{sum(divergent)} of {len(divergent)}"
    row("no mean, yet converged", figure, "none", not any(divergent))
    tame = [not o.converged for o in outcomes if o.draw.finite_variance]
    met = sum(tame) <= 0.1 * len(tame)
    row("finite variance, yet declined", f"{sum(tame)} of {len(tame)}", "at most 10%", met)
    wild = [o.converged for o in outcomes if not (o.draw.diverges or o.draw.finite_variance)]
    row("a mean but no variance, and converged", f"{sum(wild)} of {len(wild)}")


if __name__ == "__main__":
    main()
