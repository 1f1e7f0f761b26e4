"""The time of `qmc` for each coordinate against its floor, with and without AVX-512.

With rank = "auto", the floor is what no rotation could save: the normals and the payoff. The full
rotation adds the dense product's operations, at the rate that BLAS reaches here on a large matrix.
"""

import os
import sys

import llvmlite.binding as llvm
import numpy as np

from benchmarks.timing import heading, paper_estimator, python, row, side_by_side
from sweep.core.repetition import Repetition
from sweep.kernels.special import normal_quantiles
from sweep.points import POINT_SETS

POINTS = 2**16


def _against_floor(label: str, d: int) -> None:
    estimator, large = paper_estimator(label, d, "qmc"), np.ones((800, 800))
    points, block = (
        POINT_SETS["sobol"](7, estimator.dimension),
        np.empty((estimator.dimension, 256)),
    )

    def normals() -> None:
        for start in range(0, POINTS, 256):
            points.fill(start, block)
            normal_quantiles(block)

    def payoffs() -> None:
        for _ in range(0, POINTS, 256):
            estimator.form.value(estimator.form.state(arguments.copy()))

    arguments = 0.1 * np.random.default_rng(0).standard_normal((len(estimator.matrix), 256))
    auto = paper_estimator(label, d, "qmc", "auto")
    runs = [lambda e=e: Repetition([e], 7).means(POINTS) for e in (estimator, auto)]
    *seconds, product = side_by_side(*runs, normals, payoffs, lambda: large @ large, rounds=15)
    each, rate = 1e9 / POINTS / estimator.dimension, 2 * 800**3 / product
    full, low, drawing, paying = np.array(seconds) * each
    dense, floor = 2 * estimator.matrix.size * POINTS / rate * each, drawing + paying
    parts = f"normals {drawing:.1f}, payoff {paying:.1f}, dense product {dense:.1f}"
    print(f"  {label}, d={d}, in ns a coordinate: {parts} at {rate / 1e9:.0f} GFLOP/s")
    row("  in full", f"{full:.1f}, floor {floor + dense:.1f}")
    row('  rank = "auto"', f"{low:.1f}, floor {floor:.1f}")


def _without_avx512() -> dict[str, str]:
    features = llvm.get_host_cpu_features().flatten().replace("+avx512", "-avx512")
    numba = {"NUMBA_CPU_FEATURES": features.replace("+evex512", "-evex512")}
    numpy = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    return {**os.environ, **numba, **numpy, "OPENBLAS_CORETYPE": "Haswell"}


if __name__ == "__main__":
    if not sys.argv[1:]:
        heading(__doc__)
    for problem in [("asian", 80), ("basket", 15), ("heston", 30)]:
        _against_floor(*problem)
    if not sys.argv[1:] and llvm.get_host_cpu_features().get("avx512f"):
        print("  with AVX-512 off in Numba, NumPy and OpenBLAS:")
        print(python("-m", "benchmarks.floor", "narrow", env=_without_avx512()).output, end="")
