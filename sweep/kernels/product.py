"""The product of a small or thin matrix with a block of points."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sweep.base.arrays import Array
from sweep.kernels.compile import kernel

_HEIGHT, _WIDTH = 6, 8  # of the sums that are held in registers: twelve of AVX2's sixteen
_DEPTH, _POINTS = 48, 64  # of the part of the block that is held in the first cache


@intrinsic
def _tile(context: Any, matrix: Any, i: Any, k: Any, part: Any, p: Any, out: Any, q: Any) -> Any:
    """Add matrix[i:, k:] @ part[:, p:] to a tile at out[i, q]; at k = 0, set it.

    Numba has no vectors, and LLVM does not keep a loop's sums in registers across an outer loop.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        matrix, part, out = (
            context.make_array(signature.args[n])(context, builder, args[n]) for n in (0, 3, 5)
        )
        i, k, p, q = (args[n] for n in (1, 2, 4, 6))
        vector, index = ir.VectorType(ir.DoubleType(), _WIDTH), i.type

        def address(array: Any, row: Any, column: Any, kind: Any = vector) -> Any:
            start = builder.mul(row, builder.extract_value(array.shape, 1))
            return builder.bitcast(
                builder.gep(array.data, [builder.add(start, column)]), kind.as_pointer()
            )

        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(None), number, index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _WIDTH)(None))

        # A row past the matrix's last does row i over again.
        height = builder.extract_value(matrix.shape, 0)
        rows = [builder.add(i, index(n)) for n in range(_HEIGHT)]
        rows = [builder.select(builder.icmp_signed("<", row, height), row, i) for row in rows]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with builder.if_then(builder.icmp_signed(">", k, index(0))):
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(address(out, row, q), align=8), total)
        with cgutils.for_range(builder, builder.extract_value(part.shape, 0)) as loop:
            points = builder.load(address(part, loop.index, p), align=8)
            for row, total in zip(rows, sums, strict=True):
                entry = address(matrix, row, builder.add(k, loop.index), ir.DoubleType())
                term = builder.fmul(repeated(builder.load(entry)), points, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), address(out, row, q), align=8)

    arrays = matrix, part, out
    if all((a.layout, a.ndim, a.dtype) == ("C", 2, types.float64) for a in arrays):
        return types.void(
            matrix, types.intp, types.intp, part, types.intp, out, types.intp
        ), generate
    return None


_add_tile: Any = _tile


@kernel
def thin_product(matrix: Array, block: Array, out: Array) -> None:
    """Write matrix @ block, for a matrix with few rows or few columns. All are in C's order.

    It takes 0.3 to 1 times as long as BLAS, whose copying weighs on so thin a product.
    """
    whole = block.shape[1] - block.shape[1] % _WIDTH
    # The block's rows are a power of two apart, and would drive each other out of the cache.
    copy = np.empty((min(len(block), _DEPTH), _POINTS + _WIDTH))
    for k in range(0, len(block), _DEPTH):
        part = block[k : k + _DEPTH]
        for start in range(0, whole, _POINTS):
            size = min(_POINTS, whole - start)
            source, first = part, start
            if len(matrix) > 2 * _HEIGHT:
                source, first = copy[: len(part)], 0
                for j in range(len(part)):
                    there, here = part[j, start:], copy[j]
                    for p in range(size):
                        here[p] = there[p]
            for i in range(0, len(matrix), _HEIGHT):
                for p in range(0, size, _WIDTH):
                    _add_tile(matrix, i, k, source, first + p, out, start + p)
    for p in range(whole, block.shape[1]):
        for i in range(len(matrix)):
            total = 0.0
            for k in range(len(block)):
                total += matrix[i, k] * block[k, p]
            out[i, p] = total
