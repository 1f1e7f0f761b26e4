"""How often the 95% intervals of `price` hold the true value.

`hard` is the contracts of data/hard-prices.json, `asians` is fixed-strike Asian options drawn at
random, and `trades` is drawn from every contract, Greek and scheme.
"""

import argparse
import json
import statistics
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import heading, row
from tests import draws
from tests.counts import HARD, MOST_SECONDS, Count, count_drawn, count_hard, rmse_ratio
from tests.truths import CACHE, Truths

DRAWS = {"asians": draws.asian, "trades": draws.trade}


def counts(part: str, options: argparse.Namespace) -> Iterator[Count]:
    each = options.seeds or (300 if part == "hard" else 10)
    for number in options.only or range(len(HARD) if part == "hard" else options.count):
        first = (options.seed * 10**4 + number) * 10**4  # no two contracts share their points
        seeds = range(first, first + each)
        if part == "hard":
            yield count_hard(HARD[number], seeds)
        else:
            table = DRAWS[part](options.seed, number)
            yield count_drawn(f"{part} {number}", table, seeds, Truths(options.cache))


def look_into(count: Count, concerns: list[str]) -> None:
    print(f"  ! {count.name}: {'; '.join(concerns)}\n    {json.dumps(count.table)}")
    if count.records:
        first = count.records[0]
        print(
            f"    asked ±{count.tolerance:g}, got {first['price']:.10g} ± {count.half_width:.2g} "
            f"at n = {first['n']} by {first['chain']}; {count.truth}",
            flush=True,
        )


def coverage(measure: str, group: list[Count], target: float | None = None) -> None:
    judged = sum(len(count.converged) for count in group if count.truth)
    if judged:
        share = 1 - sum(len(count.misses) for count in group) / judged
        row(
            measure,
            f"{share:.1%} of {judged}",
            f"{target:.0%}" if target else "",
            share >= (target or 0),
        )


def summarise_hard(group: list[Count]) -> None:
    for count in group:
        coverage(f"{count.name}, {count.declined} declined", [count], 0.9)
    coverage("all together", group, 0.93)
    extreme = {case["id"] for case in HARD if case["kind"] == "extreme"}
    declined = sum(count.declined for count in group if count.name not in extreme)
    row("declined, of those that are not extreme", str(declined), "0", declined == 0)
    seconds = [spent for count in group for spent in count.seconds]
    mean, most = statistics.mean(seconds), max(seconds)
    row("time a price, mean", f"{mean:.3f} s", "under 0.5 s", mean < 0.5)
    row("time a price, greatest", f"{most:.2f} s", f"under {MOST_SECONDS:g} s", most < MOST_SECONDS)


def summarise_drawn(group: list[Count]) -> None:
    simulated = [count for count in group if count.truth and count.converged[0]["n"]]
    coverage("converged intervals that cover", group, 0.93)
    coverage("  without closed forms", simulated, 0.93)
    for source, number in Counter(count.truth.source for count in simulated).items():
        coverage(
            f"    judged by {source}, {number} contracts",
            [c for c in simulated if c.truth.source == source],
        )
    sharp = [count for count in simulated if 6 * count.truth.error <= count.half_width]
    coverage("    with a truth at least three times as sharp", sharp)
    prices = sum(len(count.records) for count in group)
    declined = sum(count.declined for count in group) / prices
    row("prices that decline", f"{declined:.1%} of {prices}", "at most 5%", declined <= 0.05)
    faults = sum(bool(count.faults) for count in group)
    row("contracts that raise, or that a check contradicts", str(faults), "0", faults == 0)
    row("time a price, mean", f"{statistics.mean(s for c in group for s in c.seconds):.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="of hard, asians, trades")
    parser.add_argument("--seed", type=int, default=0, help="for fresh contracts and points")
    parser.add_argument("--count", type=int, default=200, help="of contracts drawn")
    parser.add_argument("--seeds", type=int, help="for each contract: 10, or 300 if hard")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="these contracts alone")
    parser.add_argument("--no-rmse", action="store_true", help="do not compare with Sobol' and PCA")
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder of true values")
    options = parser.parse_args()
    if unknown := set(options.parts) - {"hard", *DRAWS}:
        parser.error(f"there is no part {min(unknown)}; there are hard, asians and trades")
    heading(__doc__)
    for part in options.parts or ("hard", *DRAWS):
        heading(part)
        group, ratios = [], []
        for count in counts(part, options):
            group.append(count)
            concerns = count.concerns()
            if part != "trades" and count.truth and not (options.no_rmse or count.faults):
                ratios.append(rmse_ratio(count))
                concerns += [f"{ratios[-1]:.3g} times the RMSE of PCA"] * (ratios[-1] > 2)
            if concerns:
                look_into(count, concerns)
        (summarise_hard if part == "hard" else summarise_drawn)(group)
        if ratios:
            measure = f"RMSE over that of Sobol' with PCA, greatest of {len(ratios)}"
            row(measure, f"{max(ratios):.3g} times", "at most 2", max(ratios) <= 2)


if __name__ == "__main__":
    main()
