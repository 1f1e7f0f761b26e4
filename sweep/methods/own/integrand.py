"""The integrand as a user's step sees it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sweep.base.arrays import Array, mask_fault
from sweep.core.estimator import Estimator
from sweep.core.paths import copy_normals
from sweep.points.normals import pilot_normals

_STEP = 1e-5
_NUMBERS_PER_CALL = 2**16
_LARGEST_LOG = 200.0  # of a likelihood that is shown as it is


class Integrand:
    """A function of `dim` standard normals, whose mean is sought.

    Your `construction`, `importance` or `estimator` is handed one: the problem as it stands after
    the method's earlier steps. To try a step on its own, make one from a function of rows:

    >>> sweep.Integrand(lambda z: np.exp(z.sum(axis=1)), dim=3).gradient(np.zeros((1, 3)))
    """

    def __init__(self, function: Callable[[Array], Array], dim: int) -> None:
        self._function, self.dim = function, dim

    def __repr__(self) -> str:
        return f"<sweep.Integrand of {self.dim} standard normals>"

    def value(self, z: ArrayLike) -> Array:
        """The n values at the rows of an (n, dim) array."""
        z = self._rows(z)
        values, size = np.empty(len(z)), max(256, _NUMBERS_PER_CALL // max(self.dim, 1))
        for start in range(0, len(z), size):
            result = self._function(z[start : start + size])
            if fault := mask_fault(result):
                raise ValueError(f"the function returned {fault}")
            values[start : start + size] = result
        return values

    def gradient(self, z: ArrayLike) -> Array:
        """The (n, dim) gradients, by central differences: 2 dim values each, and 8 digits or so.

        They mean nothing within 1e-5 of a kink or a jump.
        """
        z = self._rows(z)
        slopes, group = np.empty(z.shape), max(1, _NUMBERS_PER_CALL // max(2 * z.size, 1))
        for start in range(0, self.dim, group):
            moved = np.arange(start, min(start + group, self.dim))
            around = np.tile(z, (moved.size, 2, 1, 1))
            around[moved - start, :, :, moved] += [[_STEP], [-_STEP]]
            values = self.value(around.reshape(-1, self.dim)).reshape(around.shape[:3])
            slopes[:, moved] = (values[:, 0] - values[:, 1]).T / (2 * _STEP)
        return slopes

    def _rows(self, z: ArrayLike) -> Array:
        rows = np.asarray(z, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self.dim:
            cure = "; for one point, pass z[None]" if rows.shape == (self.dim,) else ""
            raise ValueError(f"z must have the shape (n, {self.dim}), not {rows.shape}{cure}")
        return rows


def seen_by_user(estimator: Estimator, output: int = 0) -> Integrand:
    """The estimator as an Integrand; with a `finish`, one of its outputs over exp(shift)."""

    def function(z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _values(estimator, z)
            if not estimator.finish:
                return estimator.constant + values
            weights = np.exp(values[0] - estimator.shift)
            return np.where(weights == 0, 0.0, weights * values[output]) if output else weights

    return Integrand(function, estimator.dimension)


def _values(estimator: Estimator, z: Array) -> Array:
    """A form of the normals themselves is spared two transpositions, as dear as it may be."""
    if getattr(estimator, "shortcut", None) is copy_normals and not estimator.uniform:
        is_users = estimator.form.is_users
        x = (z if is_users else z.copy()).T
        x.flags.writeable = not is_users
        return estimator.values(estimator.form.state(x), None)
    return estimator.at(z.T)


def with_shift(estimator: Estimator) -> Estimator:
    """The estimator, with a shift that brings a likelihood into the range of floats."""
    if not estimator.finish:
        return estimator
    highest = float(estimator.at(pilot_normals(estimator.dimension, 1024))[0].max())
    return replace(estimator, shift=highest if _LARGEST_LOG < abs(highest) < np.inf else 0.0)
