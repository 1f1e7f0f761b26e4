"""Sobol' points with nested uniform scrambling."""

import numpy as np

from sweep.base.arrays import Array, Bits
from sweep.kernels.bits import DEPTH, INDEX_BITS, midpoint, random_word
from sweep.kernels.compile import kernel
from sweep.points.sobol import SobolNet, direction_numbers, net_digits

_U = np.uint64
_LEVELS = 6  # one random word holds the 63 coin flips of a subtree this deep


class OwenSobol(SobolNet):
    """Sobol' points with Owen's (1995) nested scramble.

    Each digit is flipped by a coin that the digits before it choose. It has the variance of the
    linear scramble and errors much closer to normal, at a few more nanoseconds a coordinate.
    """

    name = "sobol_owen"

    def __init__(self, key: int, dimension: int) -> None:
        self.key, self.directions = key, direction_numbers(dimension)

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, self.directions, start, block)


@kernel
def _fill(key: int, directions: Bits, start: int, block: Array) -> None:
    digits = np.empty(block.shape[1], np.uint64)
    flips = np.empty_like(digits)
    for j in range(block.shape[0]):
        stream, row = random_word(key, j), block[j]
        net_digits(directions[j], _U(0), start, digits)
        for p in range(digits.size):
            digits[p] |= _U(1) << _U(DEPTH)  # a leading 1 makes every prefix a distinct number
            flips[p] = random_word(stream, digits[p]) >> _U(64 - DEPTH + INDEX_BITS)
        for top in range(DEPTH, DEPTH - INDEX_BITS, -_LEVELS):
            for p in range(digits.size):
                coins = random_word(stream, digits[p] >> _U(top))
                path = ((digits[p] >> _U(top - _LEVELS)) & _U(63)) | _U(64)
                flipped = _U(0)
                for below in range(_LEVELS):
                    flipped |= ((coins >> (path >> _U(below + 1))) & _U(1)) << _U(below)
                flips[p] |= flipped << _U(top - _LEVELS)
        for p in range(row.size):
            row[p] = midpoint((digits[p] ^ flips[p]) & _U(2**DEPTH - 1))
