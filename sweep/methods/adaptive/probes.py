"""The points at which a search looks for peaks."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from sweep.base.arrays import Array
from sweep.core.integrand import Function
from sweep.methods.adaptive.climb import climb
from sweep.methods.adaptive.target import Draws, squares

_LARGEST_BY_AXIS = 64


def scattered(draws: Draws, dimension: int, count: int, like: list[Array]) -> Array:
    """Normals at scales from 0.1 to 4, or at those that reach as far as the points `like`."""
    z, (low, high) = draws.independent(dimension + 1, count), (0.1, 4.0)
    if like:
        reach = np.sqrt(np.mean(np.square(like), axis=1))
        low, high = max(0.1, 0.4 * reach.min()), max(1.0, 1.3 * reach.max())
    return z[1:] * (low * (high / low) ** ndtr(z[0]))


def on_lines(dimension: int) -> Array:
    """Points along the diagonal and the axes."""
    lines = [np.outer(np.ones(dimension), np.linspace(-6, 6, 481))]
    if dimension <= _LARGEST_BY_AXIS:
        lines.append(np.kron(np.eye(dimension), np.linspace(-12, 12, 49)).astype(float))
    return np.hstack(lines)


def images(mode: Array) -> Array:
    """Where a model that cannot tell a sign or a label would have its other modes."""
    points = [np.outer(mode, np.linspace(-3, 3, 241))]
    if mode.size <= _LARGEST_BY_AXIS:
        points.append(mode[:, None] * (1 - 2 * np.eye(mode.size)))
        points.append(np.column_stack([mode[::-1], *(np.roll(mode, k) for k in range(mode.size))]))
    return np.hstack(points)


def past_boundary(boundary: Function, draws: Draws, dimension: int) -> Array:
    """Points just inside {φ ≥ 0} and as near the origin as it comes, however rare the event."""
    near = draws.even(dimension, int(np.clip(4096 // dimension, 8, 128)))
    width = 0.05 * float(np.nanstd(boundary(near))) or 1.0
    ends = climb(lambda z: log_ndtr(boundary(z) / width) - squares(z) / 2, 2 * near)[0]
    return np.hstack([ends, 1.02 * ends, 1.2 * ends])
