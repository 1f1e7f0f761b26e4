"""The optimal drift: the mode of |f| times the normal density."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from sweep.arrays import Array
from sweep.methods.derivatives import Function, boundary_of, gradients, log_size
from sweep.models.integrand import Integrand
from sweep.points.normals import pilot_normals


def optimal_drift(integrand: Integrand) -> Array:
    """argmax log |f(z)| - |z|²/2, or 0 if f is 0 wherever it is tried.

    Far out of the money f underflows at the origin, so the search first climbs the boundary φ,
    which is never flat. Any drift keeps the mean; a poor one only costs accuracy.
    """
    if integrand.peak:
        return integrand.peak[0]
    origin, size = np.zeros(integrand.dimension), log_size(integrand)
    starts = [origin[:, None]]
    if barrier := _barrier(integrand):
        starts.append(_climb(integrand, barrier, origin)[:, None])

    def objective(x: Array) -> Array:
        return size(x.copy()) + barrier(x) if barrier and integrand.jumps else size(x)

    for scale in (0, 1, 2, 4):
        z = scale * pilot_normals(origin.size, 256) if scale else np.hstack(starts)
        heights = objective(integrand.arguments(z)) - (z * z).sum(axis=0) / 2
        if np.isfinite(heights).any():
            return _climb(integrand, objective, z[:, np.nanargmax(heights)])
    return origin


def curvature(integrand: Integrand, drift: Array) -> Array:
    """The Hessian of |z|²/2 - log |f(z)| at the drift."""
    if integrand.peak:
        return integrand.peak[1]
    step, identity = 1e-3, np.eye(drift.size)
    around = drift[:, None] + step * np.hstack([identity, -identity])
    above, below = np.hsplit(gradients(integrand, log_size(integrand), around)[1], 2)
    bend = (above - below) / (2 * step)
    return identity - (bend + bend.T) / 2


def _barrier(integrand: Integrand) -> Function | None:
    """The log of a smoothed 1{φ ≥ 0}, which rises over a distance of about 0.02."""
    boundary = boundary_of(integrand)
    if boundary is None:
        return None
    _, slope = gradients(integrand, boundary, np.zeros((integrand.dimension, 1)))
    width = 0.02 * float(np.linalg.norm(slope))
    return (lambda x: log_ndtr(boundary(x) / width)) if width > 1e-12 else None


def _climb(integrand: Integrand, function: Function, start: Array) -> Array:
    best, lowest, ceiling = start, np.inf, np.inf

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal best, lowest, ceiling
        height, slope = gradients(integrand, function, z[:, None])
        value = z @ z / 2 - height[0]
        if not np.isfinite(value):  # off the support: a finite wall turns the line search back
            return ceiling, z - best
        if value < lowest:
            best, lowest, ceiling = z.copy(), value, value + 10
        return value, z - slope[:, 0]

    options = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-7}
    with np.errstate(all="ignore"):
        minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return best if np.linalg.norm(best) < 40 else np.zeros_like(best)
