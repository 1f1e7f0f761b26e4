"""One-year calls at the money with daily fixings: how cost grows, and the last release beside it.

Each price is timed in a process of its own, preparation included, after its kernels are loaded.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import at_least, at_most, heading, python, row, side_by_side
from sweep.core.chain import BUILT_IN
from sweep.core.repetition import Repetition
from sweep.methods.compose import compose
from sweep.points.normals import stream_key
from tests import releases
from tests.cases import problem

ASIAN = {"type": "black_scholes", "S0": 100, "sigma": 0.4, "r": 0.1, "T": 1, "K": 100}
HESTON = {"type": "heston", "S0": 100, "V0": 0.04, "theta": 0.05, "kappa": 1.5, "xi": 0.3}
HESTON |= {"rho": -0.7, "r": 0.05, "T": 1, "K": 100, "d": 252}
BASKET = {"type": "basket", "S0": [100] * 10, "sigma": 0.3, "weights": [0.1] * 10, "rho": 0.4}
BASKET |= {"r": 0.05, "T": 1, "K": 100, "d": 252}

RELEASE = "bc46591"  # the one that is timed beside this one
# Only public names, so that it runs under any release.
_PRICE = """
import json, statistics, sys, time, tracemalloc, sweep
table, tolerance, rounds, traced = json.loads(sys.argv[1])
sweep.price({"model": {"m": table | {"d": 3}}}, 1.0)
seconds = []
for _ in range(rounds):
    started = time.process_time()
    record = sweep.price({"model": {"m": table}}, tolerance, 1000).iloc[0]
    seconds.append(time.process_time() - started)
    assert record.converged
if traced:
    tracemalloc.start()
    sweep.price({"model": {"m": table}}, tolerance, 1000)
print([statistics.median(seconds), tracemalloc.get_traced_memory()[1], float(record.price)])
"""


def priced(
    name: str, table: dict[str, Any], tolerance: float, env: dict[str, str] | None = None
) -> list[float]:
    """CPU seconds, and for this version, the peak of the bytes allocated."""
    given = json.dumps([table, tolerance, 1 if env else 7, not env])
    seconds, peak, price = json.loads(python("-c", _PRICE, given, env=env).output)
    memory = f", {peak / 1e6:.0f} MB" if peak else ""
    row(f"{name} to {tolerance:g} (price {price:.6f})", f"{seconds:.3g} s{memory}")
    return [seconds, peak]


def growth() -> None:
    year, decade = (priced(f"Asian, d = {d}", ASIAN | {"d": d}, 1e-5) for d in (252, 2520))
    at_most("  time", decade[0] / year[0], 15)
    at_most("  memory", decade[1] / year[1], 15)


def beside_the_release(env: dict[str, str]) -> None:
    for name, table, tolerance, target in [
        ("Heston Asian", HESTON, 1e-3, 8),
        ("Ten assets", BASKET, 1e-4, 50),
    ]:
        now, before = priced(name, table, tolerance), priced(RELEASE, table, tolerance, env)
        at_least("  sooner", before[0] / now[0], target)


def rank(d: int) -> float:
    """Seconds a coordinate. The RMSE is a geometric mean over n = 2^7..2^12, of 200 repetitions."""
    option, chain = problem(ASIAN, d=d), BUILT_IN["cqmc_is"]
    full, auto = compose(option, chain), compose(option, replace(chain, rank="auto"))
    spreads = []
    for estimator in (full, auto):
        runs = [Repetition([estimator], stream_key(d, i)) for i in range(200)]
        spreads.append([np.std([run.means(2**k)[0] for run in runs]) for k in range(7, 13)])
    ratio = float(np.exp(np.log(np.divide(spreads[1], spreads[0])).mean()))
    (seconds,) = side_by_side(lambda: Repetition([auto], 7).means(2**16))
    row(f'cqmc_is with rank = "auto", d = {d}', f"{seconds / 2**16 / d * 1e9:.1f} ns a coordinate")
    at_most("  RMSE over the full rotation's", ratio, 1.3)
    return seconds / d


if __name__ == "__main__":
    heading(__doc__)
    growth()
    with tempfile.TemporaryDirectory() as folder:
        if environment := releases.unpack(RELEASE, Path(folder)):
            beside_the_release(environment)
    small, large = rank(80), rank(1260)
    at_most("time a coordinate, d = 1260 over d = 80", large / small, 1.5)
