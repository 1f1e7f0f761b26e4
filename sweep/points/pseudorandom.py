"""Point sets that rest on independent random numbers, so their errors fall as n^(-1/2)."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings
from sweep.kernels.bits import Word, midpoint, random_digits, random_word
from sweep.kernels.compile import inline, kernel
from sweep.points.base import EDGE, PointSet
from sweep.points.normals import stream_key
from sweep.points.sobol import Sobol

_U = np.uint64
_ROUNDS = 6  # of the Feistel network; four make a pseudorandom permutation, and two are a margin


class Pseudorandom(PointSet):
    """Plain Monte Carlo: an error of order n^(-1/2) whenever the variance is finite."""

    name = "random"
    any_n = True

    def __init__(self, key: int, dimension: int) -> None:
        self.key = key

    def fill(self, start: int, block: Array) -> None:
        _fill_independent(self.key, start, block)


class PaddedSobol(PointSet):
    """Sobol' points in the coordinates that matter most, and independent ones in the rest.

    It serves paths of very many steps, for which there are not enough direction numbers.
    """

    name = "padded_sobol"
    public = False
    leading = 256  # a bridge's later coordinates hold too little variance to gain from a net

    def __init__(self, key: int, dimension: int) -> None:
        self._first = Sobol(key, min(dimension, self.leading))
        self._rest = Pseudorandom(stream_key(key, "rest"), dimension)

    def fill(self, start: int, block: Array) -> None:
        self._first.fill(start, block[: self.leading])
        self._rest.fill(start, block[self.leading :])


@kernel
def _fill_independent(key: int, start: int, block: Array) -> None:
    for j in range(block.shape[0]):
        stream, row = random_word(key, j), block[j]
        for p in range(row.size):
            row[p] = midpoint(random_digits(stream, start + p))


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
        _fill_hypercube(self.key, self.n, max(16, math.isqrt(self.n - 1) + 1), start, block)

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        return False


@inline
def _shuffled(key: Word, side: int, place: int) -> int:
    """Apply a random permutation of 0, ..., side² - 1, which is a Feistel network, to `place`."""
    high, low = place // side, place % side
    for stage in range(_ROUNDS):
        word = random_word(key, _ROUNDS * low + stage) >> _U(32)
        moved = high + int(np.int64(word * _U(side) >> _U(32)))
        high, low = low, moved - side * (moved >= side)
    return high * side + low


@kernel
def _fill_hypercube(key: int, n: int, side: int, start: int, block: Array) -> None:
    """Find each point's slice without storing a permutation.

    A shuffle of side² ≥ n places is applied again and again until it lands below n, which permutes
    0, ..., n - 1. A random rotation then makes every slice exactly as likely as any other.
    """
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
            block[j, p] = min(max(u, EDGE), 1 - EDGE)
