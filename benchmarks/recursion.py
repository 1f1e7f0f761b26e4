"""Barriers and lookbacks on one lognormal asset: the recursion's time, and whether its bound holds.

The time runs from the model's table to the record of `price`. The bound is judged on trades drawn
at random, by finer panels, and by the quadrature and the simulation in `tests/plain_contracts`.
For baskets, the figure is what the recursion gains as a control.
"""

import argparse
import json
import statistics
import time
from dataclasses import replace

import numpy as np

from benchmarks.timing import heading, row
from sweep.core.repetition import Repetition
from sweep.finance.recursion.trade import solve
from sweep.points.normals import stream_key
from tests import draws
from tests.cases import ROOT, problem
from tests.plain_contracts import by_quadrature, by_simulation
from tests.refined import finer_over_bound
from tests.truths import quote

DOWN_AND_OUT = {"type": "black_scholes", "S0": 100, "sigma": 0.27, "r": 0.03, "T": 1, "K": 103}
DOWN_AND_OUT |= {"average": "last", "lower": 85}
BASKET = {"type": "basket", "S0": [100] * 3, "sigma": [0.2, 0.25, 0.3], "weights": [0.4, 0.3, 0.3]}
BASKET |= {"r": 0.03, "T": 1, "K": 100, "d": 12, "average": "last"}


def known_values() -> None:
    cases = json.loads((ROOT / "data/path-values.json").read_text())
    quote(DOWN_AND_OUT | {"d": 2}, 1e-3, 0, 60)  # for the imports
    right, seconds = 0, []
    for case in cases:
        started = time.process_time()
        record = quote(case["model"], case["ask"], 0, 60)
        seconds.append(time.process_time() - started)
        right += record["converged"] and abs(record["price"] - case["value"]) <= case["ask"]
    row("values of data/path-values.json that are right", str(right), "all", right == len(cases))
    median = 1e3 * statistics.median(seconds)
    row("time a value, median", f"{median:.1f} ms", "20 ms", median <= 20)
    row("time a value, greatest", f"{1e3 * max(seconds):.0f} ms")


def by_dates() -> None:
    for d in (12, 52, 252, 4096):
        solve.cache_clear()
        started = time.process_time()
        record = quote(DOWN_AND_OUT | {"d": d}, 1e-6, 0, 60)
        spent, bound = time.process_time() - started, record["high"] - record["price"]
        row(f"a down-and-out call on {d} dates", f"{1e3 * spent:.0f} ms, ±{bound:.0e}")


def bounds(seed: int, count: int) -> None:
    ratios, simulated, by_points, by_nodes = [], 0, [], []
    for number in range(count):
        table = draws.on_one_path(seed, number)
        if (ratio := finer_over_bound(option := problem(table))) is None:
            simulated += option.solved() is None and option.exact() is None
            continue
        ratios.append(ratio)
        # The plain simulation's noise would part a repeated date from itself, and so break a tie.
        plain = table | ({"fixings": sorted(set(table["fixings"]))} if "fixings" in table else {})
        price = problem(table, output="price").solved()
        assert price
        if option.d <= 12 and (truth := by_quadrature(plain | {"output": "price"})):
            size = 1 if "digital" in table["payoff"] else table["S0"]
            by_nodes.append(abs(price.value - truth.value) / size)
        # Its Greeks are differences, which would straddle the kink where the spot is a fixing.
        found = price if option.terms.spot_count else option.solved()
        assert found
        truth = by_simulation(plain | ({"output": "price"} if found is price else {}), n=2**10)
        by_points.append(abs(found.value - truth.value) / (truth.error + found.error))
    row("trades that are left to simulation", f"{simulated} of {count}")
    for measure, misses, most in (
        ("all five outputs within their bounds of finer panels", ratios, 1),
        ("prices within 1e-10 payoffs of plain quadrature", by_nodes, 1e-10),
        ("values within 5 standard errors of plain simulation", by_points, 5),
    ):
        held = int((np.array(misses) <= most).sum())
        row(measure, f"{held} of {len(misses)}, at most {max(misses):.2g}")


def as_a_control() -> None:
    """The variance of `best` without the control over that with it, at equal CPU time."""
    for rho in (0.2, 0.6, 0.9):
        gains = []
        for terms in ({"lower": 88}, {"upper": 130}, {"average": "max"}):
            option, costs = problem(BASKET | terms, rho=rho), []
            for has_control in (False, True):
                with np.errstate(all="ignore"):
                    estimator = replace(option.chooser, has_control=has_control).estimator()
                started = time.process_time()
                means = [Repetition([estimator], stream_key(i)).means(2048)[0] for i in range(32)]
                costs.append(np.var(means) * (time.process_time() - started))
            gains.append(f"{costs[0] / costs[1]:.3g}")
        row(f"basket, rho = {rho}: down-and-out, up-and-out, lookback", ", ".join(gains))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recursion", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for fresh trades")
    parser.add_argument("--count", type=int, default=500, help="of trades drawn")
    options = parser.parse_args()
    heading(__doc__)
    known_values()
    by_dates()
    as_a_control()
    bounds(options.seed, options.count)
