"""Sobol' points with a linear matrix scramble and a digital shift."""

import functools
from pathlib import Path
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array, Bits, Integers
from sweep.base.steps import Settings
from sweep.base.values import Key, integer
from sweep.kernels.bits import DEPTH, INDEX_BITS, Word, midpoint, random_digits, random_word
from sweep.kernels.compile import inline, kernel
from sweep.points.base import PointSet

_U = np.uint64


class SobolNet(PointSet):
    """What the randomisations of Sobol' points share."""

    keys: ClassVar[dict[str, Key]] = PointSet.keys | {
        "interlacing": Key(integer(1, 3), "how many coordinates give their digits to one", 1)
    }

    @classmethod
    def max_dimension(cls, settings: Settings) -> int:
        return len(_table()) // int(settings.get("interlacing", 1))


class Sobol(SobolNet):
    """Sobol' points with a linear scramble and a digital shift, as in the paper.

    It has the variance of Owen's scramble at almost no cost (Matoušek, 1998). The errors have
    heavier tails than under Owen's, so an RMSE needs more repetitions to settle.
    """

    name = "sobol"

    def __init__(self, key: int, dimension: int) -> None:
        self.directions, self.shifts = _scramble(key, direction_numbers(dimension))

    def fill(self, start: int, block: Array) -> None:
        _fill(self.directions, self.shifts, start, block)


@functools.lru_cache(maxsize=8)
def direction_numbers(dimension: int) -> Bits:
    """Joe and Kuo's (2008) generating matrices: a row per coordinate, a word per column."""
    return np.array(_table()[:dimension], dtype=np.uint64) << _U(DEPTH - INDEX_BITS)


@functools.cache
def _table() -> Integers:
    return np.load(Path(__file__).with_name("joe_kuo.npy"), mmap_mode="r")


@inline
def net_digits(directions: Bits, shift: Word, start: int, digits: Bits) -> None:
    """One coordinate of a run of points, each half being the half before xor one direction."""
    for bit in range(INDEX_BITS):
        if (start >> bit) & 1:
            shift ^= directions[bit]
    digits[0] = shift
    bit = 0
    while (1 << bit) < digits.size:
        upper, direction = digits[1 << bit : 2 << bit], directions[bit]
        for p in range(upper.size):
            upper[p] = digits[p] ^ direction
        bit += 1


@kernel
def _scramble(key: int, directions: Bits) -> tuple[Bits, Bits]:
    """Multiply each generating matrix by a random unit lower-triangular one."""
    scrambled = np.zeros_like(directions)
    shifts = np.empty(directions.shape[0], np.uint64)
    for j in range(directions.shape[0]):
        stream, source, target = random_word(key, j), directions[j], scrambled[j]
        shifts[j] = random_digits(stream, INDEX_BITS)
        for digit in range(INDEX_BITS):
            diagonal = _U(1) << _U(DEPTH - 1 - digit)
            column = diagonal | (random_digits(stream, digit) & (diagonal - _U(1)))
            for bit in range(source.size):
                target[bit] ^= column if source[bit] & diagonal else _U(0)
    return scrambled, shifts


@kernel
def _fill(directions: Bits, shifts: Bits, start: int, block: Array) -> None:
    run = min(64, block.shape[1])
    low = np.empty(run, np.uint64)
    high = np.empty(block.shape[1] // run, np.uint64)
    for j in range(block.shape[0]):
        net_digits(directions[j], shifts[j], start, low)
        high[0] = 0
        for bit in range(INDEX_BITS):
            if (1 << bit) >= high.size:
                break
            for i in range(1 << bit):
                high[(1 << bit) + i] = high[i] ^ directions[j, 6 + bit]
        for i in range(high.size):
            part, offset = block[j, i * run : (i + 1) * run], high[i]
            for p in range(part.size):
                part[p] = midpoint(low[p] ^ offset)
