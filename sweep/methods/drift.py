"""The optimal drift, which is the highest mode of |f| φ, and any modes that rival it.

This search serves the proposals that are one normal density. `sweep.methods.adaptive.search` is the
other, and both stay, for two reasons. Stores record `odis` and its kin by name, and rebuild the
drift when they are extended, so it must come out the same again. And this search is far cheaper,
since it climbs once and looks for rivals with 513 probes. On the paper's Asian call with 64
dates, preintegrated, it took 6 ms of CPU time, and the other search 64 ms.

The price is that it can miss a narrow mode, and never knows that it has.
"""

import functools

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from sweep.base.arrays import Array
from sweep.core.integrand import Function, Integrand
from sweep.methods.derivatives import boundary_of, gradients
from sweep.methods.target import squares, tempered
from sweep.points.normals import pilot_normals

_MOST_MODES = 24
_MOST_MISSES = 2  # climbs that may end at a known mode before the search for rivals stops
_NEGLIGIBLE = 14.0  # in logs: a mode this far below the highest holds a millionth of the mean
_UNDERFLOW = 40.0  # past this distance from the origin the normal density is 0 in floats
# SciPy's options for L-BFGS-B. A fine climb goes as far as its differences allow, so that an
# exponential is integrated exactly. A rough one ends within about 0.01 of the top.
_FINE = {"maxiter": 200, "ftol": 1e-13, "gtol": 1e-7}
_ROUGH = {"maxfun": 40, "maxls": 8, "ftol": 1e-5, "gtol": 1e-2}


def modes(integrand: Integrand, roughly: bool = False) -> Array:
    """(d, modes): the local maxima of log |f(z)| - |z|²/2, highest first.

    The rivals matter because a drift to one mode all but hides the others, and its estimates then
    agree on too small a mean. If f is 0 wherever it is tried, the one mode is the origin.
    """
    if integrand.peak:
        return integrand.peak[0][:, None]
    with np.errstate(all="ignore"):
        landscape = Landscape(integrand, roughly)
        start = landscape.foothold()
        if start is None:
            return np.zeros((integrand.dimension, 1))
        found = landscape.with_rivals(landscape.ascend(start))
        heights = np.nan_to_num(landscape.heights(found), neginf=-1e300)
    order = np.argsort(-heights, kind="stable")
    return found[:, order[heights[order] >= heights.max() - _NEGLIGIBLE]]


def curvature(integrand: Integrand, drift: Array) -> Array:
    """(d, d): the Hessian of |z|²/2 - log |f(z)| at the drift, by differences of gradients."""
    if integrand.peak:
        return integrand.peak[1]
    step, identity = 1e-3, np.eye(drift.size)  # wide, as the gradients have only 8 digits or so
    around = drift[:, None] + step * np.hstack([identity, -identity])
    slopes = gradients(integrand, functools.partial(_log_size, integrand), around)[1]
    above, below = np.hsplit(slopes, 2)
    bend = (above - below) / (2 * step)
    return identity - (bend + bend.T) / 2


class Landscape:
    """An integrand's height log |f(z)| - |z|²/2, with any jump smoothed, and climbs on it.

    It works on the form's arguments x, and not on z as a `Target` does, so that a gradient costs
    one product with the integrand's matrix and not 2d of them.
    """

    def __init__(self, integrand: Integrand, roughly: bool = False) -> None:
        self.integrand, self.options = integrand, _ROUGH if roughly else _FINE
        self.log_inside = _smoothed_indicator(integrand)

    def log_f(self, x: Array) -> Array:
        """log |f| at each column of the form's arguments, with a slope in place of a jump."""
        if self.log_inside and self.integrand.jumps:
            return _log_size(self.integrand, x.copy()) + self.log_inside(x)
        return _log_size(self.integrand, x)

    def heights(self, z: Array) -> Array:
        return self.log_f(self.integrand.arguments(z)) - squares(z) / 2

    def foothold(self) -> Array | None:
        """A point at which f is not 0, to climb from; or None if none is found.

        For a rare event f is 0 at the origin, but its boundary is not flat and shows the way.
        Failing that, ever wider pilot points are tried.
        """
        origin = np.zeros(self.integrand.dimension)
        starts = [origin, self._climb(self.log_inside, origin)] if self.log_inside else [origin]
        for scale in (0, 1, 2, 4):
            z = scale * pilot_normals(origin.size, 256) if scale else np.column_stack(starts)
            heights = self.heights(z)
            if np.isfinite(heights).any():
                return z[:, np.nanargmax(heights)]
        return None

    def ascend(self, start: Array) -> Array:
        """The mode above a point; or, if the climb ends at a cliff, the centre of the mass there.

        At a smooth mode z the gradient of log |f| is z, so one that is far from z shows a cliff.
        """
        top = self._climb(self.log_f, start)
        slope = gradients(self.integrand, self.log_f, top[:, None])[1][:, 0]
        at_a_cliff = not self.log_inside and np.linalg.norm(slope - top) > 0.5
        return self._centre_of_mass(top) if at_a_cliff else top

    def _centre_of_mass(self, centre: Array) -> Array:
        """The cross-entropy method: move to the weighted mean of normals about the last centre.

        The weights are tempered so that a third of the points count. It stops when a move is as
        small as the noise of so many points, or too few of them meet the function.
        """
        pilot = pilot_normals(centre.size, 2048)
        for _ in range(25):
            z = centre[:, None] + pilot
            logs = self.heights(z) + squares(pilot) / 2
            inside = np.isfinite(logs)
            if inside.sum() < 8:
                break
            before, centre = centre, z[:, inside] @ tempered(logs[inside], inside.sum() / 3)
            if np.linalg.norm(centre - before) < 0.05:
                break
        return centre

    def with_rivals(self, first: Array) -> Array:
        """(d, modes): the mode `first`, and any others that wide probes lead to.

        If log |f| were concave, it would stay under its tangent plane at a mode μ, whose slope is
        μ. So climbs start from the probes that stand highest above every known mode's plane.
        """
        found, misses = first[:, None], 0
        scale = max(2.0, 0.75 * float(np.linalg.norm(first)))  # to reach as far as the first
        z = np.column_stack([scale * pilot_normals(first.size, 512), -first])
        logs = self.log_f(self.integrand.arguments(z))
        while found.shape[1] < _MOST_MODES and misses < _MOST_MISSES:
            intercepts = self.heights(found) - squares(found) / 2
            excess = np.nan_to_num(logs - (intercepts[:, None] + found.T @ z).max(axis=0))
            if excess.max() < 3:  # a factor of 20, which a mildly convex log |f| also gives
                break
            logs[excess.argmax()], start = -np.inf, z[:, excess.argmax()]
            # In few dimensions, the spot where a climb meets a cliff is near enough.
            top = self.ascend(start) if first.size > 8 else self._climb(self.log_f, start)
            # A drift to one mode also serves any other within 1.5 standard deviations.
            if np.linalg.norm(found - top[:, None], axis=0).min() > 1.5:
                found = np.column_stack([found, top])
            else:
                misses += 1
        return found

    def _climb(self, function: Function, start: Array) -> Array:
        """The top that L-BFGS-B finds of function(x) - |z|²/2; the origin if it runs off."""
        best, lowest = start, np.inf

        def loss(z: Array) -> tuple[float, Array]:
            nonlocal best, lowest
            height, slope = gradients(self.integrand, function, z[:, None])
            value = z @ z / 2 - height[0]
            if not np.isfinite(value):  # SciPy's line search turns back only from a finite rise
                return lowest + 10, z - best
            if value < lowest:
                best, lowest = z.copy(), value
            return value, z - slope[:, 0]

        with np.errstate(all="ignore"):
            minimize(loss, start, jac=True, method="L-BFGS-B", options=self.options)
        return best if np.linalg.norm(best) < _UNDERFLOW else np.zeros_like(best)


def _log_size(integrand: Integrand, x: Array) -> Array:
    """log |form| at each column of x; minus infinity where the form is 0 or not finite."""
    with np.errstate(all="ignore"):
        values = integrand.form_values(x)
        logs = values if integrand.in_logs else np.log(np.abs(values))
    return np.where(np.isfinite(logs), logs, -np.inf)


def _smoothed_indicator(integrand: Integrand) -> Function | None:
    """The log of 1{boundary ≥ 0}, smoothed to rise over 0.02 standard deviations.

    That is narrow enough to leave a mode where it is. None if there is no boundary, or it is flat.
    """
    boundary = boundary_of(integrand)
    if boundary is None:
        return None
    _, slope = gradients(integrand, boundary, np.zeros((integrand.dimension, 1)))
    width = 0.02 * float(np.linalg.norm(slope))
    return (lambda x: log_ndtr(boundary(x) / width)) if width > 1e-12 else None
