"""Ascents from many starts at once, so that each call of the function serves them all."""

from collections import deque

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Function
from sweep.methods.adaptive.target import squares

FARTHEST = 1e4  # an ascent that gets this far has no top to reach
_DIFFERENCE, _MEMORY, _LEAST_GAIN = 1e-4, 30, 1e-6
_NUMBERS_AT_ONCE = 2**18


def climb(height: Function, starts: Array) -> tuple[Array, Array]:
    """Where L-BFGS ends from each column of `starts`, and the heights there.

    A height of minus infinity is a wall, which a step backs away from. An ascent that meets one
    squarely ends at it, short of a maximum. A step costs 2d values of the function.
    """
    z, tops = starts.copy(), height(starts)
    live = np.flatnonzero(np.isfinite(tops))
    slopes, history = np.zeros_like(z), deque[tuple[Array, Array]](maxlen=_MEMORY)
    slopes[:, live] = _slopes(height, z[:, live], tops[live])
    scale = 0.1 / np.sqrt(squares(slopes) + 1e-2)  # a first step stays in a narrow basin
    for _ in range(150 if len(z) <= 64 else 40):
        if live.size == 0:
            break
        past = [(moved[:, live], bent[:, live]) for moved, bent in history]
        direction = _quasi_newton(slopes[:, live], scale[live], past)
        step, gain = _backtrack(height, z[:, live], tops[live], slopes[:, live], direction)
        z[:, live] += step
        tops[live] += gain
        going = (gain > _LEAST_GAIN) & (squares(z[:, live]) < FARTHEST**2)
        live, moved, bent = live[going], np.zeros_like(z), np.zeros_like(z)
        fresh = _slopes(height, z[:, live], tops[live])
        moved[:, live], bent[:, live] = step[:, going], slopes[:, live] - fresh
        slopes[:, live] = fresh
        concave = (curving := _dot(moved, bent)) > 1e-8 * np.sqrt(squares(moved) * squares(bent))
        scale = np.where(concave, curving / squares(bent), 4 * scale)
        norm = np.where(concave, 1 / np.sqrt(curving), 0.0)
        history.append((moved * norm, bent * norm))
    return z, tops


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _slopes(height: Function, z: Array, here: Array) -> Array:
    """Central differences; beside a wall, the one-sided one if it leads away, and else 0."""
    dimension, count = z.shape
    rises = np.empty((dimension, 2, count))
    group = max(1, _NUMBERS_AT_ONCE // max(1, 2 * z.size))
    for start in range(0, dimension if count else 0, group):
        rows = np.arange(start, min(start + group, dimension))
        around = np.tile(z[:, None, None, :], (1, rows.size, 2, 1))
        around[rows, rows - start] += [[_DIFFERENCE], [-_DIFFERENCE]]
        rises[rows] = height(around.reshape(dimension, -1)).reshape(-1, 2, count) - here
    ahead, behind = rises[:, 0], rises[:, 1]
    one_sided = np.maximum(ahead, 0) - np.maximum(behind, 0)
    return np.where(np.isfinite(ahead + behind), (ahead - behind) / 2, one_sided) / _DIFFERENCE


def _quasi_newton(slopes: Array, scale: Array, history: list[tuple[Array, Array]]) -> Array:
    """The two-loop recursion, on pairs scaled to a product of 1."""
    direction, parts = slopes.copy(), []
    for moved, bent in reversed(history):
        parts.append(_dot(moved, direction))
        direction -= parts[-1] * bent
    direction *= scale
    for moved, bent in history:
        direction += (parts.pop() - _dot(bent, direction)) * moved
    return direction


def _backtrack(
    height: Function, z: Array, here: Array, slopes: Array, direction: Array
) -> tuple[Array, Array]:
    """The steps that meet Armijo's condition, and what they gain; 0 where none does."""
    reach = 2 + np.sqrt(squares(z))
    step = np.nan_to_num(direction * np.minimum(1, reach / np.sqrt(squares(direction))))
    gain, waiting = np.zeros_like(here), np.arange(here.size)
    for _ in range(16):
        rise = height(z[:, waiting] + step[:, waiting]) - here[waiting]
        enough = rise >= 1e-4 * np.abs(_dot(slopes[:, waiting], step[:, waiting]))
        gain[waiting[enough]], waiting = rise[enough], waiting[~enough]
        if waiting.size == 0:
            break
        step[:, waiting] *= 0.3
    step[:, waiting] = 0.0
    return step, gain
