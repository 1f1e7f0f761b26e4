"""A normal density with a mass, and the one that matches a peak."""

from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Function
from sweep.methods.adaptive.target import squares

LARGEST_FULL = 128  # past this dimension a covariance is diagonal, so that its cost stays linear
_STENCIL = 0.5  # in standard deviations
_WIDEST = 20.0


@dataclass(frozen=True)
class Gaussian:
    """exp(log_mass) times the normal density with these standard deviations along these axes."""

    centre: Array
    scales: Array
    axes: Array | None = None  # as columns; None for the coordinates' own
    log_mass: float = 0.0

    def along_axes(self, z: Array) -> Array:
        offsets = z - self.centre[:, None]
        return offsets if self.axes is None else self.axes.T @ offsets

    def from_axes(self, offsets: Array) -> Array:
        return self.centre[:, None] + (offsets if self.axes is None else self.axes @ offsets)

    def whiten(self, z: Array) -> Array:
        return self.along_axes(z) / self.scales[:, None]

    def unwhiten(self, y: Array) -> Array:
        return self.from_axes(self.scales[:, None] * y)

    @property
    def top(self) -> float:
        return self.log_mass - float(np.log(self.scales).sum())

    def height(self, z: Array) -> Array:
        """The log density, but for the factor (2π)^(-d/2) that a target's height lacks too."""
        return self.top - squares(self.whiten(z)) / 2

    def reshaped(self, shift: Array, stretch: Array, turn: Array | None) -> "Gaussian":
        """Moved, and stretched along the columns of `turn`, both in whitened coordinates."""
        centre = self.unwhiten(shift[:, None])[:, 0]
        if turn is None:
            return Gaussian(centre, self.scales * stretch, self.axes, self.log_mass)
        axes, scales, _ = np.linalg.svd(self.scales[:, None] * turn * stretch)
        axes = axes if self.axes is None else self.axes @ axes
        return Gaussian(centre, scales, axes, self.log_mass)


def standard(dimension: int, log_mass: float = 0.0) -> Gaussian:
    return Gaussian(np.zeros(dimension), np.ones(dimension), None, log_mass)


def laplace(height: Function, mode: Array) -> Gaussian | None:
    """Laplace's approximation about a mode; None beside a cliff, or if this is no mode.

    The differences span half a standard deviation, so a kink or a flat top gets a fitting width
    too. It costs 2d² values of the function.
    """
    dimension = mode.size
    fit = Gaussian(mode, _widths(height, mode))
    for _ in range(6):
        slope, bend = _differences(height, fit)
        if not np.isfinite(bend).all():
            return None
        bends, turn = np.linalg.eigh(bend) if bend.ndim == 2 else (bend, None)
        bends = np.maximum(np.abs(bends), 1e-2)
        newton = slope / bends if turn is None else turn @ (turn.T @ slope / bends)
        ends = height(fit.unwhiten(np.column_stack([np.zeros(dimension), newton])))
        rises = ends[1] > ends[0]
        if not rises and slope @ newton > 2 + dimension / 4:
            return None
        fit = fit.reshaped(newton * rises, bends**-0.5, turn)
        fit = Gaussian(fit.centre, np.minimum(fit.scales, _WIDEST), fit.axes)
        if np.abs(np.log(bends)).max() < 0.5 and ends.max() - ends[0] < 0.1:
            break
    return Gaussian(fit.centre, fit.scales, fit.axes, ends.max() + np.log(fit.scales).sum())


def _widths(height: Function, mode: Array) -> Array:
    """For each coordinate, the standard deviation that matches the fall on both sides."""
    widths, top = np.full(mode.size, 0.01), height(mode[:, None])[0]
    for _ in range(12):
        falls = 2 * top - _either_side(height, Gaussian(mode, widths)).sum(axis=0)
        factors = np.clip(_STENCIL / np.sqrt(np.maximum(falls, 1e-12)), 0.2, 10)
        widths = np.minimum(widths * factors, _WIDEST)
        if np.abs(np.log(factors)).max() < 0.2 or np.isinf(falls).any():
            break
    return widths


def _either_side(height: Function, fit: Gaussian, base: Array | float = 0.0) -> Array:
    """Heights at ±(base + each unit vector) of the stencil, in two rows."""
    dimension, rows = fit.centre.size, []
    for start in range(0, dimension, LARGEST_FULL):
        steps = _STENCIL * (np.eye(dimension, min(LARGEST_FULL, dimension - start), -start) + base)
        rows.append(height(fit.unwhiten(np.hstack([steps, -steps]))).reshape(2, -1))
    return np.hstack(rows)


def _differences(height: Function, fit: Gaussian) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, or its diagonal, in whitened coordinates."""
    top, sides = height(fit.centre[:, None])[0], _either_side(height, fit)
    slope, bend = (sides[0] - sides[1]) / (2 * _STENCIL), (2 * top - sides.sum(0)) / _STENCIL**2
    if slope.size > LARGEST_FULL or not np.isfinite(bend).all():
        return slope, bend
    # Each diagonal step is as long as those along the axes.
    shrunk = Gaussian(fit.centre, fit.scales / np.sqrt(2), fit.axes)
    pairs = [_either_side(height, shrunk, unit[:, None]).sum(0) for unit in np.eye(slope.size)]
    matrix = (2 * top - np.array(pairs)) / _STENCIL**2 - (bend + bend[:, None]) / 2
    np.fill_diagonal(matrix, bend)
    return slope, matrix
