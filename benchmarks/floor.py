"""The hot path against its floor, the dense product, with and without AVX-512.

The floor is the product's operations at the rate that BLAS reaches here on a large matrix.
"""

import os
import sys

import llvmlite.binding as llvm
import numpy as np

from benchmarks.timing import heading, paper_estimator, python, row, side_by_side
from sweep.kernels.special import normal_quantiles
from sweep.methods.repetition import Repetition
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

    runs = lambda: Repetition([estimator], 7).means(POINTS), normals, lambda: large @ large
    whole, drawing, product = side_by_side(*runs, rounds=15)
    rate = 2 * 800**3 / product
    floor, each = 2 * estimator.matrix.size * POINTS / rate, 1e9 / POINTS / estimator.dimension
    parts = f"normals {drawing * each:.1f}, floor {floor * each:.1f} at {rate / 1e9:.0f} GFLOP/s"
    row(f"{label}, d={d}: {parts}", f"{whole * each:.1f} ns a coordinate")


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
