"""Floating strikes, barriers and lookbacks beside plain PCA, and three trades beside QuantLib.

Errors are measured from quadrature. Our time runs from the table to a 95% interval within the
tolerance. QuantLib's engines give no interval, so each gets the least effort from which on its true
error is within the tolerance, and the search for that effort is not timed.
"""

import functools
from typing import Any

from benchmarks import quantlib_engines as peers
from benchmarks.timing import at_least, heading, row, side_by_side
from sweep.finance.recursion.trade import solve
from tests.gains import GAINS, gain
from tests.plain_contracts import by_quadrature
from tests.truths import quote


def beside_quantlib(name: str, table: dict[str, Any], engines: Any, relative: float) -> None:
    truth = by_quadrature(table).value
    tolerance = relative * truth

    def ours() -> dict[str, Any]:
        solve.cache_clear()  # or only the first round would do the work
        return quote(table, tolerance, 0, 60)

    print(f"\n  {name}, worth {truth:.6f}, to ±{tolerance:.1e}")
    runs, errors = {"ours": ours}, {"ours": ours()["price"] - truth}
    for engine, (price, efforts) in engines.items():
        misses = [price(effort) - truth for effort in efforts]
        enough = [i for i in range(len(efforts)) if max(map(abs, misses[i:])) <= tolerance]
        if not enough:
            row(f"  {engine}", f"stays off by {misses[-1]:.1e}")
            continue
        label = f"{engine} ({efforts[enough[0]]})"
        runs[label], errors[label] = functools.partial(price, efforts[enough[0]]), misses[enough[0]]
    seconds = side_by_side(*runs.values(), rounds=5)
    for label, spent in zip(runs, seconds, strict=True):
        row(f"  {label}", f"{1e3 * spent:.3g} ms, off by {errors[label]:.0e}")
    if seconds[1:]:
        row("  QuantLib's least time over ours", f"{min(seconds[1:]) / seconds[0]:.3g} times")


if __name__ == "__main__":
    heading(__doc__)
    for name, (keys, target) in GAINS.items():
        at_least(f"{name}: less RMSE than PCA", gain(keys), target)
    beside_quantlib("A down-and-out call on 40 dates", peers.BARRIER, peers.barrier(), 1e-3)
    beside_quantlib("A spread on three assets", peers.SPREAD, peers.spread(), 2e-5)
    beside_quantlib(
        "An Asian call with 6 of 18 fixings made", peers.SEASONED, peers.seasoned(), 2e-5
    )
