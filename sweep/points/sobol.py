"""Digital nets in base 2, by default Sobol's, and their three randomisations.

A net is given by its *directions*, an array of shape (dimension, INDEX_BITS). Entry (j, k) is
column k of the generating matrix of coordinate j, as a word of DEPTH binary digits. Coordinate j of
point i is the xor of those columns k for which bit k of i is set.
"""

import functools
import os
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sweep.base import clock
from sweep.base.arrays import Array, Bits, Integers
from sweep.base.steps import KNOWN, Settings
from sweep.base.values import Key, integer
from sweep.kernels.bits import DEPTH, INDEX_BITS, Word, midpoint, random_digits, random_word
from sweep.kernels.compile import inline, kernel
from sweep.points.base import PointSet
from sweep.points.files import file_name, read_matrices
from sweep.points.generators import Generators, Net

_U = np.uint64
_LEVELS = 6  # one random word holds the 63 coin flips of a subtree this deep


class SobolNet(PointSet):
    """A digital net, which is used as it stands unless a subclass randomises it."""

    keys: ClassVar[dict[str, Key]] = PointSet.keys | {
        "interlacing": Key(integer(1, 3), "how many coordinates give their digits to one", 1),
        "generating_matrices": Key(file_name, "another net, from an LDData `dnet` file", None),
    }
    has_plain_form = True

    def __init__(
        self,
        key: int,
        dimension: int,
        generating_matrices: Generators | None = None,
        randomize: bool = True,
    ) -> None:
        self.shifts = np.zeros(dimension, np.uint64)
        if generating_matrices is None:
            self.directions, self.rows = direction_numbers(dimension), INDEX_BITS
        else:
            self.directions, self.rows = generating_matrices.directions(dimension), DEPTH
        if randomize:
            self.randomise(key)

    def randomise(self, key: int) -> None:
        """Draw the randomisation. Only the first `self.rows` digits of a direction may be set."""

    def fill(self, start: int, block: Array) -> None:
        _fill(self.directions, self.shifts, start, block)

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        name = settings.get("generating_matrices")
        if name and not Net.is_name(name):
            matrices = read_matrices(folder / os.path.expanduser(name))
            settings["generating_matrices"] = Net.of(matrices)

    @classmethod
    def resolved(cls, settings: Settings, chain: Any) -> Settings:
        name = settings.pop("generating_matrices", None)
        if name:
            settings["generating_matrices"] = Generators(name, chain.attachments.get(KNOWN, {}))
        return settings

    @classmethod
    def max_dimension(cls, settings: Settings) -> int:
        net = settings.get("generating_matrices")
        return len(net.matrices if net else _table()) // int(settings.get("interlacing", 1))

    @classmethod
    def refusal(cls, n: int, settings: Settings) -> str | None:
        net = settings.get("generating_matrices")
        if net and n > 2 ** len(net.matrices[0]):
            return f"the generating_matrices give at most 2^{len(net.matrices[0])} points; lower n"
        return super().refusal(n, settings)


class Sobol(SobolNet):
    """Sobol' points with a linear scramble and a digital shift, as in the paper.

    It has the variance of Owen's scramble at almost no cost (Matoušek, 1998). The errors have
    heavier tails than under Owen's, so an RMSE needs more repetitions to settle. For the same
    reason, on a smooth integrand the median of several replicates is far better than their mean.
    """

    name = "sobol"

    def randomise(self, key: int) -> None:
        self.directions, self.shifts = _scramble(key, self.directions, self.rows)


class OwenSobol(SobolNet):
    """Sobol' points with Owen's (1995) nested scramble.

    Each digit is flipped by a coin that the digits before it choose. It has the variance of the
    linear scramble and errors much closer to normal, at a few more nanoseconds a coordinate.
    """

    name = "sobol_owen"
    key: int | None = None

    def randomise(self, key: int) -> None:
        self.key = key

    def fill(self, start: int, block: Array) -> None:
        if self.key is None:
            super().fill(start, block)
        else:
            _fill_nested(self.key, self.directions, start, block)


class ShiftedSobol(SobolNet):
    """Sobol' points with a digital shift alone.

    Each coordinate is xored with one random word. That is unbiased, but errors do not cancel
    between cells as under a scramble, so a smooth integrand gets n^-1 and not n^-1.5. A
    higher-order net from a file keeps its order under this randomisation alone.
    """

    name = "sobol_shift"

    def randomise(self, key: int) -> None:
        self.shifts = _shifts(key, len(self.directions))


@functools.lru_cache(maxsize=8)
def direction_numbers(dimension: int) -> Bits:
    """Return the directions of Sobol' points, with Joe and Kuo's (2008) parameters."""
    return np.array(_table()[:dimension], dtype=np.uint64) << _U(DEPTH - INDEX_BITS)


@functools.cache
@clock.stopped()
def _table() -> Integers:
    return np.load(Path(__file__).with_name("joe_kuo.npy"), mmap_mode="r")


@inline
def net_digits(directions: Bits, shift: Word, start: int, digits: Bits) -> None:
    """Write one coordinate of the points from `start` on, xored with `shift`, into `digits`.

    `directions` is that coordinate's row. The points are found by doubling: the second half of any
    run is its first half xored with one direction.
    """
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
def _scramble(key: int, directions: Bits, rows: int) -> tuple[Bits, Bits]:
    """Multiply each generating matrix by a random unit lower-triangular one, and draw a shift.

    It returns the new directions, and the shifts, of shape (dimension,).
    """
    scrambled = np.empty(directions.shape, np.uint64)
    shifts = np.empty(directions.shape[0], np.uint64)
    for j in range(directions.shape[0]):
        stream, source, target = random_word(key, j), directions[j], scrambled[j]
        shifts[j] = random_digits(stream, INDEX_BITS)
        for bit in range(target.size):
            target[bit] = 0
        for digit in range(rows):
            counter = digit + (digit >= INDEX_BITS)  # the shift has taken that of INDEX_BITS
            diagonal = _U(1) << _U(DEPTH - 1 - digit)
            column = diagonal | (random_digits(stream, counter) & (diagonal - _U(1)))
            for bit in range(source.size):
                target[bit] ^= column if source[bit] & diagonal else _U(0)
    return scrambled, shifts


@kernel
def _fill(directions: Bits, shifts: Bits, start: int, block: Array) -> None:
    """Make each point as the xor of two words, for the low six bits of its number and the rest."""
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


@kernel
def _shifts(key: int, dimension: int) -> Bits:
    shifts = np.empty(dimension, np.uint64)
    for j in range(dimension):
        shifts[j] = random_digits(key, j)
    return shifts


@kernel
def _fill_nested(key: int, directions: Bits, start: int, block: Array) -> None:
    """Flip each of the first INDEX_BITS digits by a coin that the digits before it choose.

    The coins come `_LEVELS` digits at a time. The digits beyond tell no two points of the net
    apart, so one random word flips them all.
    """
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
