"""Latin hypercube samples."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings
from sweep.kernels.bits import Word, midpoint, random_digits, random_word
from sweep.kernels.compile import inline, kernel
from sweep.points.base import PointSet

_U = np.uint64
_ROUNDS = 6


class LatinHypercube(PointSet):
    """A Latin hypercube: one point in each of n slices of every axis.

    Coordinate j of point i is (π_j(i) + U_ij) / n, for random permutations π_j and uniform U. That
    removes the variance of the integrand's additive part; the rest falls as with Monte Carlo.
    """

    name = "latin_hypercube"
    any_n = True

    def __init__(self, key: int, dimension: int, n: int) -> None:
        self.key, self.n = key, n

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, self.n, max(16, math.isqrt(self.n - 1) + 1), start, block)

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        return False


@inline
def _shuffled(key: Word, side: int, place: int) -> int:
    high, low = place // side, place % side
    for stage in range(_ROUNDS):
        word = random_word(key, _ROUNDS * low + stage) >> _U(32)
        moved = high + int(np.int64(word * _U(side) >> _U(32)))
        high, low = low, moved - side * (moved >= side)
    return high * side + low


@kernel
def _fill(key: int, n: int, side: int, start: int, block: Array) -> None:
    """No permutation is stored: a Feistel network shuffles side² ≥ n places, and is applied again
    until it lands below n. A random rotation then makes each slice exactly as likely."""
    for j in range(block.shape[0]):
        stream = random_word(key, j)
        shuffle, jitter = random_word(stream, 0), random_word(stream, 1)
        turn = int(np.int64(random_digits(stream, 2))) % n
        for p in range(block.shape[1]):
            place = _shuffled(shuffle, side, start + p)
            while place >= n:
                place = _shuffled(shuffle, side, place)
            place += turn - n if place + turn >= n else turn
            u = (place + midpoint(random_digits(jitter, start + p))) / n
            block[j, p] = min(max(u, 2.0**-53), 1 - 2.0**-53)
