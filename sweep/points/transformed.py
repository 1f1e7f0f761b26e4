"""Point sets that are made from another: interlaced nets, and the baker's transformation."""

import numpy as np

from sweep.base.arrays import Array, Bits
from sweep.kernels.bits import DEPTH, midpoint
from sweep.kernels.compile import kernel
from sweep.points.base import EDGE, PointSet

_U = np.uint64


def _spreading(order: int) -> Bits:
    """Return shifts (row 0) and masks (row 1) that move bit k of a word to place order·k.

    Each of the five columns is one stage, which splits every run of adjacent bits in two.
    """
    runs, bits = (16, 8, 4, 2, 1), range(-(-DEPTH // order))
    masks = [sum(1 << k // run * run * order + k % run for k in bits) for run in runs]
    return np.array([[run * (order - 1) for run in runs], masks], np.uint64)


_SPREADING = {order: _spreading(order) for order in (2, 3)}


class Interlaced(PointSet):
    """Dick's higher-order nets: each coordinate takes its digits from `order` of a net's in turn.

    If the net is scrambled, an integrand on the cube with that many mixed derivatives has an error
    of almost n^-(order + 1/2). The gain shows in few dimensions only, and not with unbounded
    integrands.
    """

    def __init__(self, net: PointSet, order: int) -> None:
        self.net, self.order = net, order

    def fill(self, start: int, block: Array) -> None:
        sources = np.empty((self.order * len(block), block.shape[1]))
        self.net.fill(start, sources)
        _interlace(sources, self.order, _SPREADING[self.order], block)


@kernel
def _interlace(sources: Array, order: int, spread: Bits, block: Array) -> None:
    """Weave each `order` rows of `sources` into one row of `block`, of shape (dimension, count)."""
    kept = -(-DEPTH // order)  # digits of each source
    digits = np.empty(block.shape[1], np.uint64)
    for j in range(block.shape[0]):
        digits[:] = 0
        for source in sources[order * j : order * (j + 1)]:
            for p in range(digits.size):
                word = _U(np.int64(source[p] * (1 << kept)))
                for stage in range(5):
                    word = (word | word << spread[0, stage]) & spread[1, stage]
                digits[p] = digits[p] << _U(1) | word
        for p in range(digits.size):
            block[j, p] = midpoint(digits[p] >> _U(order * kept - DEPTH))


class Tent(PointSet):
    """Each coordinate u becomes 1 - |2u - 1|, which is uniform again.

    It makes a smooth integrand periodic, so that a good lattice's error falls almost as n^-2.
    """

    def __init__(self, points: PointSet) -> None:
        self.points = points

    def fill(self, start: int, block: Array) -> None:
        self.points.fill(start, block)
        _fold(block)


@kernel
def _fold(block: Array) -> None:
    for j in range(block.shape[0]):
        row = block[j]
        for p in range(row.size):
            row[p] = min(2 * min(row[p], 1 - row[p]), 1 - EDGE)
