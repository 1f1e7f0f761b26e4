"""A randomly shifted, extensible rank-1 lattice."""

import functools
from pathlib import Path

import numpy as np

from sweep.base.arrays import Array, Bits
from sweep.kernels.bits import DEPTH, INDEX_BITS, midpoint, random_digits
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet

_U = np.uint64


class Lattice(PointSet):
    """Point i is frac(φ(i) z + Δ), with φ the radical inverse in base 2 and Δ uniform.

    z is Frances Kuo's vector lattice-33002-1024-1048576.9125, built for 2^10 to 2^20 points.
    """

    max_points = 2**20

    def __init__(self, key: int, dimension: int) -> None:
        self.key = key

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, _generating_vector(), start, block)


@functools.cache
def _generating_vector() -> Bits:
    return np.load(Path(__file__).with_name("kuo_lattice.npy")).astype(np.uint64)


@kernel
def _fill(key: int, vector: Bits, start: int, block: Array) -> None:
    radical = np.zeros(block.shape[1], np.uint64)
    for bit in range(INDEX_BITS):
        for p in range(radical.size):
            radical[p] |= _U(((start + p) >> bit) & 1) << _U(DEPTH - 1 - bit)
    for j in range(block.shape[0]):
        shift, step, row = random_digits(key, j), vector[j], block[j]
        for p in range(row.size):
            row[p] = midpoint((radical[p] * step + shift) & _U(2**DEPTH - 1))
