"""Higher-order digital nets."""

import numpy as np

from sweep.base.arrays import Array, Bits
from sweep.kernels.bits import DEPTH, midpoint
from sweep.kernels.compile import kernel
from sweep.points.base import PointSet

_U = np.uint64


def _spreading(order: int) -> Bits:
    """Shifts and masks that move bit k of a word to place order·k, halving runs of bits in turn."""
    runs, bits = (16, 8, 4, 2, 1), range(-(-DEPTH // order))
    masks = [sum(1 << k // run * run * order + k % run for k in bits) for run in runs]
    return np.array([[run * (order - 1) for run in runs], masks], np.uint64)


_SPREADING = {order: _spreading(order) for order in (2, 3)}


class Interlaced(PointSet):
    """Dick's nets: a coordinate takes its binary digits from `order` scrambled ones in turn.

    On the cube, an integrand with that many mixed derivatives has an error of almost
    n^-(order + 1/2). The gain shows in few dimensions only, and not with unbounded integrands.
    It costs `order` coordinates for each.
    """

    def __init__(self, net: PointSet, order: int) -> None:
        self.net, self.order = net, order

    def fill(self, start: int, block: Array) -> None:
        sources = np.empty((self.order * len(block), block.shape[1]))
        self.net.fill(start, sources)
        _interlace(sources, self.order, _SPREADING[self.order], block)


@kernel
def _interlace(sources: Array, order: int, spread: Bits, block: Array) -> None:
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
