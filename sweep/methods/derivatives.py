"""Gradients by central differences, for any integrand."""

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Function, Integrand

_NUMBERS_PER_CALL = 2**15


def gradients(integrand: Integrand, function: Function, z: Array) -> tuple[Array, Array]:
    """Values at the columns of z, and gradients in z, of a function of the form's arguments.

    The differences are taken after the matrix, so that they cost no products.
    """
    x, step = integrand.arguments(z), 1e-5
    rows, points = x.shape
    slopes = np.empty_like(x)
    group = max(1, _NUMBERS_PER_CALL // (2 * x.size))
    with np.errstate(all="ignore"):
        for start in range(0, rows, group):
            check_deadline()
            moved = np.arange(start, min(start + group, rows))
            around = np.empty((rows, moved.size, 2, points))
            around[:] = x[:, None, None, :]
            around[moved, moved - start] += [[step], [-step]]
            values = function(around.reshape(rows, -1)).reshape(moved.size, 2, points)
            slopes[moved] = (values[:, 0] - values[:, 1]) / (2 * step)
        slopes[~np.isfinite(slopes)] = 0.0
        return function(x), integrand.matrix.T @ slopes


def boundary_of(integrand: Integrand) -> Function | None:
    if integrand.form.boundary(integrand.offset[:, None].copy()) is None:
        return None
    return lambda x: np.asarray(integrand.form.boundary(x))


def weighted(
    values: Array, slopes: Array, basis: Array, y: Array, z: Array, in_logs: bool
) -> Array:
    """Up to a factor, the gradients in y of f(z) φ(z) / φ(y), where z = drift + basis y."""
    log_weights = ((y * y).sum(axis=0) - (z * z).sum(axis=0)) / 2
    if in_logs:
        log_weights, values = log_weights + values, np.ones_like(values)
    values = np.where(np.isfinite(values), values, 0.0)
    slopes = basis.T @ slopes + (y - basis.T @ z) * values
    return slopes * np.exp(log_weights - log_weights.max())
