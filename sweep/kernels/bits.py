"""Counter-based random bits: any of them can be had without the ones before."""

from typing import Any

import numpy as np

from sweep.kernels.compile import inline
from sweep.kernels.intrinsics import float_from_bits

DEPTH = 52  # binary digits of a coordinate
INDEX_BITS = 30  # a sequence has 2^30 points

Word = Any  # a 64-bit unsigned integer inside a kernel
_U = np.uint64


@inline
def random_word(key: Word, counter: Word) -> Word:
    """SplitMix64 (Steele, Lea and Flood, 2014) at position `counter` of the stream `key`.

    The key enters a second time between the rounds, so that two streams are never shifted
    copies of one another.
    """
    x = _U(key) + _U(counter) * _U(0x9E3779B97F4A7C15)
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27)) ^ _U(key)) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@inline
def random_digits(key: Word, counter: Word) -> Word:
    return random_word(key, counter) >> _U(64 - DEPTH)


@inline
def midpoint(digits: Word) -> float:
    """The middle of the cell that 52 binary digits name: never 0, never 1."""
    return float_from_bits(digits | _U(0x3FF0000000000000)) - (1.0 - 2.0**-53)
