"""Gradients by finite differences, for any integrand.

Each is of a `function` of the form's arguments x = matrix z + offset, and is taken with respect to
z. Both kinds return the values at the columns of z, of shape (points,), and the gradients, in the
shape of z. A difference that is not finite counts as 0.
"""

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Function, Integrand

_STEP = 1e-5  # near the cube root of the rounding error, which suits a central difference best
_NUMBERS_PER_CALL = 2**15  # 256 kB of points, which stay in the processor's cache


def gradients(integrand: Integrand, function: Function, z: Array) -> tuple[Array, Array]:
    """Values and gradients by central differences, at two values for each of the form's arguments.

    The differences are taken in x, so that they cost no products with the matrix.
    """
    x = integrand.arguments(z)
    rows, points = x.shape
    slopes = np.empty_like(x)
    group = max(1, _NUMBERS_PER_CALL // (2 * x.size))
    with np.errstate(all="ignore"):
        for start in range(0, rows, group):
            check_deadline()
            moved = np.arange(start, min(start + group, rows))
            around = np.empty((rows, moved.size, 2, points))
            around[:] = x[:, None, None, :]
            around[moved, moved - start] += [[_STEP], [-_STEP]]
            values = function(around.reshape(rows, -1)).reshape(moved.size, 2, points)
            slopes[moved] = (values[:, 0] - values[:, 1]) / (2 * _STEP)
        slopes[~np.isfinite(slopes)] = 0.0
        return function(x), integrand.matrix.T @ slopes


def forward_gradients(integrand: Integrand, function: Function, z: Array) -> tuple[Array, Array]:
    """Values and gradients by forward differences, at one value for each coordinate of z.

    They take at most half the values that `gradients` does, and have about five digits. That is
    enough for a few leading directions, but not for a climb or a full rotation.
    """
    x, (size, points) = integrand.arguments(z), z.shape
    values, slopes = function(x.copy()), np.empty_like(z)
    group = max(1, _NUMBERS_PER_CALL // x.size)
    for start in range(0, size, group):
        check_deadline()
        moves = _STEP * integrand.matrix[:, start : start + group, None]
        moved = function((x[:, None] + moves).reshape(len(x), -1))
        slopes[start : start + group] = (moved.reshape(-1, points) - values) / _STEP
    return values, np.where(np.isfinite(slopes), slopes, 0.0)


def boundary_of(integrand: Integrand) -> Function | None:
    """The form's boundary as a function of its arguments, or None if it has none."""
    if integrand.form.boundary(integrand.offset[:, None].copy()) is None:
        return None
    return lambda x: np.asarray(integrand.form.boundary(x))
