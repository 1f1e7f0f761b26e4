"""Halton points with scrambled digits."""

import functools
import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.kernels.bits import INDEX_BITS, midpoint, random_digits, random_word
from sweep.kernels.compile import kernel
from sweep.points.base import EDGE, PointSet


class Halton(PointSet):
    """Halton points with scrambled digits.

    Coordinate j is the radical inverse in the j-th prime b, with each digit x sent to
    (a x + c) mod b for a random a ≠ 0 and c of its own (Matoušek, 1998).

    Any n will do. Coordinates with a large base need many points to fill the interval, so expect
    larger errors than with Sobol' points.
    """

    name = "halton"
    any_n = True
    has_plain_form = True

    def __init__(self, key: int, dimension: int, randomize: bool = True) -> None:
        self.key, self.bases, self.randomize = key, _primes(dimension), randomize

    def fill(self, start: int, block: Array) -> None:
        _fill(self.key, self.randomize, self.bases, start, block)


@functools.lru_cache(maxsize=8)
def _primes(count: int) -> Integers:
    """Return the first `count` primes, from a sieve that is long enough by Rosser's bound."""
    sieve = np.ones(16 + int(2 * count * math.log(count + 1)), dtype=bool)
    sieve[:2] = False
    for factor in range(2, math.isqrt(sieve.size) + 1):
        sieve[factor * factor :: factor] = False
    return np.flatnonzero(sieve)[:count]


@kernel
def _fill(key: int, randomize: bool, bases: Integers, start: int, block: Array) -> None:
    """Count through the points as an odometer does, so that most change only one digit.

    Digit k of the point's number is `digit[k]`, and scrambled it is `image[k]`. The images name
    one of `cells` equal intervals, in which digit k is worth `place[k]` intervals.
    """
    digit, image, step, place = np.empty((4, INDEX_BITS + 1), np.int64)
    for j in range(block.shape[0]):
        stream, base = random_word(key, j), bases[j]
        length, cells = 0, 1
        while cells <= 2**INDEX_BITS:
            length, cells = length + 1, cells * base
        cell, rest, size = 0, start, cells
        for k in range(length):
            size //= base
            rest, digit[k] = divmod(rest, base)
            step[k] = 1 + np.int64(random_digits(stream, 2 * k + 1)) % (base - 1)
            image[k] = (step[k] * digit[k] + np.int64(random_digits(stream, 2 * k + 2))) % base
            if not randomize:
                step[k], image[k] = 1, digit[k]
            place[k] = size
            cell += size * image[k]
        within = midpoint(random_digits(stream, 0)) if randomize else 0.0
        for p in range(block.shape[1]):
            block[j, p] = min(max((cell + within) / cells, EDGE), 1 - EDGE)
            for k in range(length):
                move = step[k] - base if image[k] + step[k] >= base else step[k]
                image[k] += move
                cell += move * place[k]
                digit[k] += 1
                if digit[k] < base:
                    break
                digit[k] = 0
