"""A book of mixed trades with their Greeks: its time, its coverage, and how long tables scale.

6e43d13 is run on a random tenth of the book, with each output for at most five seconds.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import at_least, at_most, heading, python, quietly, row, side_by_side
from tests import books
from tests.releases import unpack

# Its first price loads the kernels, and is not timed.
RELEASE = """
import json, sys, time, sweep
models, tolerances = json.load(open(sys.argv[1]))
sweep.price({"model": {"first": next(iter(models.values()))}}, 0.01)
started = time.process_time()
for output, tolerance in tolerances.items():
    own = {name: table | {"output": output} for name, table in models.items()}
    sweep.price({"model": own}, tolerance, max_seconds=5)
print(time.process_time() - started)
"""
TABLE = """
import resource, sys, time, sweep
started = time.process_time()
assert sweep.price(sys.argv[1], 0.005).converged.all()
print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def timed(models: dict[str, Any], **keywords: Any) -> tuple[float, float, pd.DataFrame]:
    """This process's CPU time, the time by the clock, and the result."""
    cpu, wall = time.process_time(), time.perf_counter()
    with quietly():
        result = books.together(models, **keywords)
    return time.process_time() - cpu, time.perf_counter() - wall, result


def one_pass(seed: int) -> None:
    models = books.book(10, seed, {"asian": 1.0})
    with quietly():
        joint, apart = side_by_side(lambda: books.together(models), lambda: books.apart(models))
    row("an Asian's four outputs: together, apart", f"{joint * 100:.0f} ms, {apart * 100:.0f} ms")
    at_most("together, over apart", joint / apart, 0.5)


def whole_book(seed: int) -> None:
    models = books.book(1000, seed)
    timed(books.book(40, seed + 1))  # loads the kernels
    tenth = dict(list(models.items())[:100])  # the order is random
    part, (cpu, _, result) = timed(tenth)[0], timed(models)
    row("1,000 trades with four outputs", f"{cpu:.1f} s")
    row("rows that converged", f"{result.converged.sum():,} of {len(result):,}")
    with tempfile.TemporaryDirectory() as folder:
        if release := unpack("6e43d13", Path(folder, "release")):
            (file := Path(folder, "book.json")).write_text(json.dumps([tenth, books.TOLERANCES]))
            then = float(python("-c", RELEASE, file, env=release).output)
            row("a tenth of them: now, and with 6e43d13", f"{part:.2f} s, {then:.1f} s")
            at_least("less time than 6e43d13", then / part, 8)


def on_workers(seed: int) -> None:
    one, two = (timed(books.book(1000, seed), workers=count)[1] for count in (1, 2))
    row("by the clock, on one worker and on two", f"{one:.1f} s, {two:.1f} s")
    at_least("sooner on two", one / two, 1.7)


def coverage(seed: int) -> None:
    with quietly():
        found = books.misses(books.book(200, seed, {"asian": 0.7, "spread": 0.3}), 1000 * seed)
    for output, shares in found.items():
        counts = Counter(np.where(np.isnan(shares), "open", np.where(shares <= 1, "in", "out")))
        figure = f"{counts['in']} of {counts['in'] + counts['out']}; {np.nanmax(shares):.2f}"
        row(f"{output}: intervals that cover; worst, in half-widths", figure)


def tables(seed: int) -> None:
    usage = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (10, 1000, 10_000):  # the first may have to compile
            file = Path(folder, "book.csv")
            pd.DataFrame(books.book(count, seed, {"european": 1.0}).values()).to_csv(
                file, index=False
            )
            usage.append([float(word) for word in python("-c", TABLE, file).output.split()])
    (short, _), (long, peak) = usage[1:]
    row("1,000 and 10,000 Europeans from a CSV file", f"{short:.1f} s, {long:.1f} s")
    at_most("the longer, over the shorter", long / short, 12)
    row("peak memory", f"{peak:.0f} MB", "under 1000", peak < 1000)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (one_pass, whole_book, on_workers, coverage, tables)}
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    heading(__doc__)
    for name in options.only:
        parts[name](options.seed)
