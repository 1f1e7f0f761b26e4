"""The few operations that Numba cannot spell in a form that LLVM vectorises."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def _float_from_bits(context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(bits), generate


@intrinsic
def _bits_from_float(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def _polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """Unrolled Horner sums of the even and the odd terms, which the processor overlaps."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def horner(at: Any, terms: list[Any]) -> Any:
            total = terms[-1]
            for term in reversed(terms[:-1]):
                product = builder.fmul(total, at, flags=["contract"])
                total = builder.fadd(product, term, flags=["contract"])
            return total

        terms = [builder.extract_value(args[1], i) for i in range(len(coefficients))]
        square = builder.fmul(args[0], args[0])
        return horner(args[0], [horner(square, terms[::2]), horner(square, terms[1::2])])

    return types.float64(types.float64, coefficients), generate


float_from_bits: Any = _float_from_bits
bits_from_float: Any = _bits_from_float
polynomial: Any = _polynomial
