"""exp, log and the normal distribution without calls to libm, which would stop vectorisation."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.kernels.coefficients import EXP, LOG, MILLS, MILLS_PIVOT, QUANTILE, QUANTILE_REACH
from sweep.kernels.compile import inline, interleaved, kernel
from sweep.kernels.intrinsics import bits_from_float, float_from_bits, polynomial

DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
_LOG2 = math.log(2)
_LOG2_HIGH = 0.693145751953125  # few bits, so that its product with an exponent is exact
_LOG2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TAIL = (1 - math.sqrt(-math.expm1(-QUANTILE_REACH))) / 2


@inline
def exp(x: float) -> float:
    """Results under 3e-308 become 0, and those over 8e307 infinite."""
    rounded = x * (1 / _LOG2) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    y = polynomial(r, EXP) * float_from_bits((bits_from_float(rounded) + 1023) << 52)
    y = 0.0 if x < -708.0 else y
    return math.inf if x > 709.0 else y


@inline
def _log_of_normal_float(x: float) -> float:
    bits = bits_from_float(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float_from_bits(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    exponent = float_from_bits(k + bits_from_float(_ROUNDER)) - _ROUNDER
    return exponent * _LOG2 + s * polynomial(s * s, LOG)


@inline
def log(x: float) -> float:
    """Arguments from 0 to 3e-308 give minus infinity."""
    y = _log_of_normal_float(x)
    y = -math.inf if x < 3e-308 else y
    y = x if x == math.inf else y
    return y if x >= 0.0 else math.nan


@inline
def density(x: float) -> float:
    return DENSITY_AT_ZERO * exp(-0.5 * x * x)


@inline
def ndtr(x: float) -> float:
    """The normal distribution function, accurate in relative terms in the left tail."""
    size = 40.0 if abs(x) > 40.0 else abs(x)
    scale = 1.0 / (size + MILLS_PIVOT)
    tail = exp(-0.5 * size * size) * scale * polynomial((size - MILLS_PIVOT) * scale, MILLS)
    return 1.0 - tail if x > 0.0 else tail


@kernel
def _tail_quantile(u: float) -> float:
    """Halley's method on log Φ, from the tail's asymptote."""
    target = math.log(min(u, 1.0 - u))
    x = -math.sqrt(-2.0 * target - math.log(-4.0 * math.pi * target))
    for _ in range(2):
        tail = 0.5 * math.erfc(-x * math.sqrt(0.5))
        slope = density(x) / tail
        step = (math.log(tail) - target) / slope
        x -= step / (1.0 + 0.5 * step * (x + slope))
    return x if u < 0.5 else -x


@interleaved
def normal_quantiles(block: Array) -> None:
    """Turn uniforms in (0, 1) into standard normals, in place.

    One polynomial in log(4u(1 - u)) serves 99.9% of the values (the change of variable is from
    Giles, "Approximating the erfinv function", 2011). The rest are mended one by one.
    """
    run = 64
    flat = block.reshape(-1)
    u = np.empty(run)
    w = np.empty(run)
    for start in range(0, flat.size, run):
        z = flat[start : start + run]
        tails = 0
        for p in range(z.size):
            u[p] = z[p]
            w[p] = -_log_of_normal_float(4.0 * z[p] * (1.0 - z[p])) - QUANTILE_REACH / 2
            tails += abs(z[p] - 0.5) > 0.5 - _TAIL
        for p in range(z.size):
            z[p] = (2.0 * u[p] - 1.0) * polynomial(w[p], QUANTILE)
        if tails:
            for p in range(z.size):
                if abs(u[p] - 0.5) > 0.5 - _TAIL:
                    z[p] = _tail_quantile(u[p])


@interleaved
def exponentiate(block: Array) -> None:
    flat = block.reshape(-1)
    for p in range(flat.size):
        flat[p] = exp(flat[p])
