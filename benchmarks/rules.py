"""Lattices made for the problem, medians and deterministic rules: time to build, and slopes."""

import math
import tempfile
import time
from typing import Any

import numpy as np

import sweep
from benchmarks.timing import heading, row
from sweep.points.generators import Generators

FIBONACCI = [21, 34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181, 6765, 10946]


def on_the_cube(function: Any, d: int, n: Any, **method: Any) -> dict[str, Any]:
    """A study of one method, on a function whose integral is 1."""
    model = {"type": "python", "domain": "cube", "d": d, "exact": 1, "function": function}
    tables = {"method": {"m": method | {"construction": "none"}}, "model": {"f": model}}
    return {"n": n, "repetitions": 50, "methods": ["m"]} | tables


def main() -> None:
    pod = Generators(
        "", product=lambda j: j ** (-8 / 3), order=lambda k: math.factorial(k) ** (4 / 3)
    )
    for n in (2**16, 65521):
        started = time.process_time()
        pod.vector(n, 100)
        seconds = time.process_time() - started
        row(f"CBC, POD weights, n = {n}, d = 100", f"{seconds:.2f} s", "10 s", seconds < 10)
    studies = {
        "affine diffusion, CBC": "affine",
        "u exp(u), median of 11": on_the_cube(
            lambda u: u[:, 0] * np.exp(u[:, 0]), 1, "2^4..2^12", replicates=11, combine="median"
        ),
        "periodic, Fibonacci rule": on_the_cube(
            lambda u: (6 * u * (1 - u)).prod(axis=1),
            2,
            FIBONACCI,
            points="lattice",
            generating_vector=lambda n, dim: [1, round(n * (5**0.5 - 1) / 2)],
            randomize=False,
        ),
    }
    for name, study in studies.items():
        with tempfile.TemporaryDirectory() as folder:
            ds = sweep.run(study, store=f"{folder}/s.zarr", workers=1).isel(method_name=-1)
            slope, high = ds.slope.item(), ds.slope_high.item()
            row(f"slope: {name}", f"{slope:.2f} ± {high - slope:.2f}")


if __name__ == "__main__":
    heading(__doc__)
    main()
