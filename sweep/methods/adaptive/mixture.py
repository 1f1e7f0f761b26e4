"""A defensive mixture of Gaussians, as a map from standard normals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sweep.base.arrays import Array
from sweep.methods.adaptive.gaussian import Gaussian
from sweep.methods.adaptive.target import log_sum, squares

# What each of a component's widths gets of its points, before anything is known of the tails.
DEFAULT_SPLIT = np.array([0.5, 0.2, 0.1, 0.1, 0.1])


def widenings(scales: Array) -> Array:
    """A component's standard deviations, then four ever wider rows, the last past the normal's.

    A direction grows little beyond the normal's own width: where f is bounded that is wide
    enough, and widening in many directions at once only wastes points.
    """
    step = 1 + min(1.25, 2 / np.sqrt(scales.size))
    factors = np.array([1, step, step**2, 4 * step**2, np.inf])[:, None]
    limits = np.maximum(scales**2, 1) * step ** np.array([0, 0.5, 0.75, 1, 1.5])[:, None]
    return np.sqrt(np.minimum(scales**2 * factors, limits))


@dataclass(frozen=True)
class Mixture:
    """q = Σ shares[k, j] × (component k at its j-th width).

    The first coordinate picks the term. Shares are multiples of a power of 1/2, so that each term
    gets a fixed number of Sobol' points, which are a net of their own in the other coordinates.
    Every point is weighed by φ/q, with the whole of q (Owen and Zhou, 2000).
    """

    components: tuple[Gaussian, ...]
    shares: Array

    @classmethod
    def of(cls, components: list[Gaussian], shares: Array) -> "Mixture":
        """With the shares rounded, none of them to 0."""
        units = max(256, 1 << (8 * shares.size - 1).bit_length())
        counts = np.maximum(1, np.floor(units * shares / shares.sum()))
        while (spare := units - counts.sum()) != 0:
            counts.flat[counts.argmax()] += max(spare, -(counts.max() // 2))
        return cls(tuple(components), counts / units)

    @property
    def dimension(self) -> int:
        return self.components[0].centre.size

    @cached_property
    def _widths(self) -> list[Array]:
        return [widenings(component.scales) for component in self.components]

    @cached_property
    def _thresholds(self) -> Array:
        return np.asarray(ndtri(self.shares.cumsum()[:-1]))

    def place(self, normals: Array) -> Array:
        """A draw for each column of d + 1 normals."""
        which, width = np.divmod(np.searchsorted(self._thresholds, normals[0]), DEFAULT_SPLIT.size)
        z = np.empty_like(normals[1:])
        for k, component in enumerate(self.components):
            mine = np.flatnonzero(which == k)
            y = _turned(component, normals[1:].take(mine, axis=1))
            z[:, mine] = component.from_axes(y * self._widths[k].T.take(width[mine], axis=1))
        return z

    def log_terms(self, z: Array) -> Array:
        """The log density of each component at each width, without its share: k by j by point."""
        terms = np.empty((*self.shares.shape, z.shape[1]))
        for term, component, widths in zip(terms, self.components, self._widths, strict=True):
            term[:] = (-0.5 / widths**2) @ component.along_axes(z) ** 2
            term -= np.log(widths).sum(axis=1)[:, None]
        return terms

    def height(self, z: Array) -> Array:
        """log q, on the scale of a target's height."""
        terms = self.log_terms(z) + np.log(self.shares)[:, :, None]
        return log_sum(terms.reshape(self.shares.size, -1))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """The points z, and their log weights log φ(z) - log q(z)."""
        z = self.place(normals)
        return z, -squares(z) / 2 - self.height(z)


def _turned(component: Gaussian, y: Array) -> Array:
    """y along the component's axes. If a few axes stand out, they get the first coordinates;
    otherwise the covariance's symmetric root keeps each coordinate close to that of z."""
    if component.axes is None:
        return y
    logs = np.log(component.scales)
    oddness = np.abs(logs - logs[np.abs(logs).argsort()[len(y) // 2]])
    if 0 < (oddness > 0.2).sum() <= len(y) // 2:
        return y[np.argsort(np.argsort(-oddness, kind="stable"))]
    return component.axes.T @ y
