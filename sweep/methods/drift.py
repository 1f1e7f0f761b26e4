"""The optimal drift, which is the mode of |f| times the normal density, and any rival modes."""

import functools

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr

from sweep.base.arrays import Array
from sweep.core.integrand import Function, Integrand
from sweep.methods.derivatives import boundary_of, gradients, log_size
from sweep.points.normals import pilot_normals

_MOST_MODES, _MOST_MISSES = 24, 2
_NEGLIGIBLE = 14.0  # in logs: a mode this far below the highest holds a millionth of the mean
_FINE = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-7}
_ROUGH = {"maxfun": 40, "maxls": 8, "ftol": 1e-5, "gtol": 1e-2}


def modes(integrand: Integrand, roughly: bool = False) -> Array:
    """Local maxima of log |f(z)| - |z|²/2 as columns, highest first; 0 if f seems to be 0.

    A drift to one mode all but hides the others, and its estimates then agree on too small a mean.
    """
    if integrand.peak:
        return integrand.peak[0][:, None]
    with np.errstate(all="ignore"):
        landscape = Landscape(integrand, roughly)
        if (start := landscape.foothold()) is None:
            return np.zeros((integrand.dimension, 1))
        found = landscape.with_rivals(landscape.ascend(start))
        heights = np.nan_to_num(landscape.heights(found), neginf=-1e300)
    order = np.argsort(-heights, kind="stable")
    return found[:, order[heights[order] >= heights.max() - _NEGLIGIBLE]]


def curvature(integrand: Integrand, drift: Array) -> Array:
    """The Hessian of |z|²/2 - log |f(z)| at the drift."""
    if integrand.peak:
        return integrand.peak[1]
    step, identity = 1e-3, np.eye(drift.size)
    around = drift[:, None] + step * np.hstack([identity, -identity])
    above, below = np.hsplit(gradients(integrand, log_size(integrand), around)[1], 2)
    bend = (above - below) / (2 * step)
    return identity - (bend + bend.T) / 2


class Landscape:
    """log |f(z)| - |z|²/2, and climbs on it. A rough climb ends near enough for a proposal."""

    def __init__(self, integrand: Integrand, roughly: bool = False) -> None:
        self.integrand, self.size = integrand, log_size(integrand)
        self.climb = functools.partial(_climb, integrand, options=_ROUGH if roughly else _FINE)
        self.barrier = _barrier(integrand)

    def log_f(self, x: Array) -> Array:
        """With a jump smoothed, so that a climb feels it."""
        if self.barrier and self.integrand.jumps:
            return self.size(x.copy()) + self.barrier(x)
        return self.size(x)

    def heights(self, z: Array) -> Array:
        return self.log_f(self.integrand.arguments(z)) - (z * z).sum(axis=0) / 2

    def foothold(self) -> Array | None:
        """Far out of the money f underflows at the origin, but its boundary φ is never flat."""
        starts = [origin := np.zeros(self.integrand.dimension)]
        if self.barrier:
            starts.append(self.climb(self.barrier, origin))
        for scale in (0, 1, 2, 4):
            z = scale * pilot_normals(origin.size, 256) if scale else np.column_stack(starts)
            if np.isfinite(heights := self.heights(z)).any():
                return z[:, np.nanargmax(heights)]
        return None

    def ascend(self, start: Array) -> Array:
        top = self.climb(self.log_f, start)
        slope = gradients(self.integrand, self.log_f, top[:, None])[1][:, 0]
        at_a_cliff = not self.barrier and np.linalg.norm(slope - top) > 0.5
        return self._centre_of_mass(top) if at_a_cliff else top

    def _centre_of_mass(self, centre: Array) -> Array:
        """The cross-entropy method, with weights tempered so that many points always count."""
        pilot = pilot_normals(centre.size, 2048)
        for _ in range(25):
            z = centre[:, None] + pilot
            logs = self.heights(z) + (pilot * pilot).sum(axis=0) / 2
            if (inside := np.isfinite(logs)).sum() < 8:
                break
            weights = _tempered(logs[inside])
            before, centre = centre, z[:, inside] @ weights / weights.sum()
            if np.linalg.norm(centre - before) < 0.05:
                break
        return centre

    def with_rivals(self, first: Array) -> Array:
        """About a mode μ, a concave log f stays under its tangent, whose slope is μ. So points
        that stand well above every known mode's tangent are where to look for another."""
        found, misses = first[:, None], 0
        scale = max(2.0, 0.75 * float(np.linalg.norm(first)))
        z = np.column_stack([scale * pilot_normals(first.size, 512), -first])
        logs = self.log_f(self.integrand.arguments(z))
        while found.shape[1] < _MOST_MODES and misses < _MOST_MISSES:
            intercepts = self.heights(found) - (found * found).sum(axis=0) / 2
            excess = np.nan_to_num(logs - (intercepts[:, None] + found.T @ z).max(axis=0))
            if excess.max() < 3:
                break
            logs[excess.argmax()], start = -np.inf, z[:, excess.argmax()]
            # In few dimensions, the spot where a climb meets a cliff is near enough.
            top = self.ascend(start) if first.size > 8 else self.climb(self.log_f, start)
            if np.linalg.norm(found - top[:, None], axis=0).min() > 1.5:
                found = np.column_stack([found, top])
            else:
                misses += 1
        return found


def _tempered(logs: Array) -> Array:
    """exp(power × logs), for the largest power up to 1 that keeps a third of the sample."""

    def weights(power: float) -> Array:
        return np.exp(power * (logs - logs.max()))

    def surplus(power: float) -> float:
        return float(weights(power).sum() ** 2 / weights(2 * power).sum() - logs.size / 3)

    return weights(1.0 if surplus(1.0) >= 0 else brentq(surplus, 0, 1))


def _barrier(integrand: Integrand) -> Function | None:
    """The log of a smoothed 1{φ ≥ 0}, which rises over a distance of about 0.02."""
    boundary = boundary_of(integrand)
    if boundary is None:
        return None
    _, slope = gradients(integrand, boundary, np.zeros((integrand.dimension, 1)))
    width = 0.02 * float(np.linalg.norm(slope))
    return (lambda x: log_ndtr(boundary(x) / width)) if width > 1e-12 else None


def _climb(
    integrand: Integrand, function: Function, start: Array, options: dict[str, float]
) -> Array:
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

    with np.errstate(all="ignore"):
        minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return best if np.linalg.norm(best) < 40 else np.zeros_like(best)
