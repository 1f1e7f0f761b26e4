"""Integrands with ever shorter steps of time, on the same Brownian paths.

The finest path is built by the bridge, and each coarser one adds up its steps in pairs. The leading
coordinates are drawn from a normal law that is fitted to the size of the integrand by the
cross-entropy method, is nowhere narrower than their own, and is turned to follow its gradient.
The cost is linear in the number of steps.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.bridge import Bridge
from sweep.core.limit import Level
from sweep.kernels.special import normal_quantiles
from sweep.points.normals import stream_key
from sweep.points.pseudorandom import Pseudorandom
from sweep.points.sobol import Sobol

BLOCK = 256  # points
_LEADING, _SOBOL_COORDINATES = 12, 256
_PILOT_BLOCKS, _ROUNDS = 4, 3
_WIDEST = 2.5


class Normals:
    """Sobol' points in the coordinates that matter most, and independent ones in the rest."""

    def __init__(self, key: int, dimension: int) -> None:
        self._dimension = dimension
        self._first = Sobol(key, min(dimension, _SOBOL_COORDINATES))
        self._rest = Pseudorandom(stream_key(key, "rest"), dimension)

    def block(self, start: int, size: int = BLOCK) -> Array:
        block = np.empty((self._dimension, size))
        self._first.fill(start, block[:_SOBOL_COORDINATES])
        self._rest.fill(start, block[_SOBOL_COORDINATES:])
        normal_quantiles(block)
        return block


@dataclass(frozen=True)
class Coupled:
    """The leading coordinates y become drift + basis y."""

    levels: list[Level]  # the finest first
    bridge: Bridge
    drift: Array
    basis: Array

    @classmethod
    def of(cls, levels: list[Level]) -> Self:
        size = min(levels[0].noise.dimension, _LEADING)
        plain = cls(levels[:1], Bridge.of(levels[0].noise, None), np.zeros(size), np.eye(size))
        return replace(plain._fitted()._turned(), levels=levels)

    @property
    def dimension(self) -> int:
        return self.levels[0].noise.dimension

    def __call__(self, y: Array) -> Array:
        """Weighted values, by level, row and point."""
        check_deadline()
        first, z = y[: self.drift.size], np.zeros_like(y)
        lead = self.drift[:, None] + self.basis @ first
        self.bridge(lead, y, z)
        values = [self.levels[0].values(z)]
        for level in self.levels[1:]:
            cut = 2 * level.noise.steps.size
            z = np.vstack([(z[0:cut:2] + z[1:cut:2]) * math.sqrt(0.5), z[cut:]])
            values.append(level.values(z))
        weights = np.exp((first * first - lead * lead).sum(axis=0) / 2)
        return np.array(values) * (weights * abs(np.linalg.det(self.basis)))

    def _pilot(self, blocks: int) -> list[Array]:
        normals = Normals(stream_key("pilot"), self.dimension)
        return [normals.block(i * BLOCK) for i in range(blocks)]

    def _fitted(self) -> Self:
        """Wide at first, so that a payoff which is seldom met is found."""
        size, pilot = self.drift.size, self._pilot(_PILOT_BLOCKS)
        y = np.hstack([block[:size] for block in pilot])
        fit = replace(self, basis=np.diag(1 + 1 / np.arange(1, size + 1)))
        for _ in range(_ROUNDS):
            sizes = np.nan_to_num(np.abs(np.hstack([fit(block)[0, 0] for block in pilot])))
            if not sizes.any():
                break
            sizes = np.minimum(sizes, np.sort(sizes)[-8] or np.inf)  # no one point decides
            shares, lead = sizes / sizes.sum(), fit.drift[:, None] + fit.basis @ y
            drift = lead @ shares
            squares, axes = np.linalg.eigh((lead * shares) @ lead.T - np.outer(drift, drift))
            fit = replace(
                fit, drift=drift, basis=(axes * np.sqrt(squares.clip(1, _WIDEST**2))) @ axes.T
            )
        return fit

    def _turned(self) -> Self:
        (y,), size = self._pilot(1), self.drift.size
        values, moves = self(y)[0, 0], 0.05 * np.eye(size, self.dimension)
        slopes = np.nan_to_num([self(y + move[:, None])[0, 0] - values for move in moves])
        slopes = np.hstack(
            [slopes / (np.abs(slopes).max() or 1.0), np.diag(1e-3 / np.arange(1, size + 1))]
        )
        return replace(self, basis=self.basis @ np.linalg.svd(slopes, full_matrices=False)[0])
