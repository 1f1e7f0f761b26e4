"""Lognormal assets, one or many: dS/S = (r - q) dt + σ dW, with curves for r, q and σ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.base.curves import Curve, knots, value_at
from sweep.core.paths import Noise, unit
from sweep.finance.dynamics.dynamics import Aim, Dynamics, Lines, Market
from sweep.kernels.linear import walk

_NULL = 1e-12  # an eigenvalue of a correlation matrix that is only rounding


@dataclass(frozen=True)
class Walk:
    """offset + L z, in O(assets) operations for each coordinate."""

    loadings: Array
    offset: Array

    def __call__(self, z: Array, out: Array) -> None:
        walk(self.loadings, self.offset, z, out)


@dataclass(frozen=True)
class _Parallel:
    slopes: Array

    def __call__(self, x: Array) -> tuple[Array, Array]:
        return x, self.slopes[:, None]


@dataclass(frozen=True)
class Gaussian(Dynamics):
    """Log prices L z + a constant, where L sums each date's `loadings` (asset by driver) so far."""

    market: Market
    loadings: Array
    sizes: Array  # how much each driver matters

    @cached_property
    def noise(self) -> Noise:
        """Its time is the variance that the assets gather."""
        steps = (self.spreads() ** 2).sum(axis=1)
        return Noise(steps + 1e-9 * (steps.max() or 1.0), self.sizes)

    @cached_property
    def covariances(self) -> Array:
        """Of the log prices at each date, asset by asset."""
        return np.cumsum(self.loadings @ self.loadings.swapaxes(1, 2), axis=0)

    @cached_property
    def variances(self) -> Array:
        return np.cumsum(self.spreads() ** 2, axis=0)

    @property
    def centres(self) -> Array:
        """The mean of log(price / spot), date by asset."""
        return self.market.growth - self.variances / 2

    def spreads(self) -> Array:
        return np.sqrt(np.einsum("iak,iak->ia", self.loadings, self.loadings))

    def own_spreads(self) -> Array:
        """An asset that the others explain in full keeps a twentieth."""
        spreads = self.spreads()
        shapes = self.loadings / np.where(spreads > 0, spreads, 1.0)[:, :, None]
        alike = shapes @ shapes.swapaxes(1, 2) + _NULL * np.eye(spreads.shape[1])
        shares = np.einsum("iaa->ia", np.linalg.inv(alike)) ** -0.5
        return spreads * np.where(shares > 1e-4, shares, 0.05)

    def moved(self, z: Array) -> Array:
        """L z for one vector, date by asset."""
        steps = np.einsum("iak,ik->ia", self.loadings, z.reshape(len(self.loadings), -1))
        return np.cumsum(steps, axis=0)

    def pulled(self, exposure: Array) -> Array:
        """Lᵀ exposure: the gradient in z of Σ exposure × log price."""
        later = np.cumsum(exposure[::-1], axis=0)[::-1]
        return np.einsum("iak,ia->ik", self.loadings, later).ravel()

    def moving(self, moves: Array) -> Array:
        """For each date, the shortest normals that move the assets so; 0 where none can."""
        scales = self.spreads()
        scales[scales == 0] = 1.0
        inverse = np.linalg.pinv(self.loadings / scales[:, :, None], rcond=1e-7)
        z = np.einsum("ika,ia->ik", inverse, moves / scales)
        missed = np.abs(np.einsum("iak,ik->ia", self.loadings, z) - moves).max(axis=1)
        return z * (missed <= 1e-11 * np.abs(moves).max())[:, None]

    def direction(self, aim: Aim) -> Array | None:
        steps = self.pulled(aim.exposure).reshape(len(self.loadings), -1)
        if aim.together and self.loadings.shape[1] > 1:
            z = self.moving(np.ones(self.loadings.shape[:2]))
            gross = np.abs(aim.exposure.sum(axis=0)).sum()
            net = np.cumsum(aim.exposure[::-1].sum(axis=1))[::-1]
            net = net if np.abs(net).max() > 1e-9 * gross else np.ones_like(net)
            steps = z * (net / np.maximum((z * z).sum(axis=1), 1e-300))[:, None]
        if aim.first_step:
            steps[np.arange(len(steps)) != steps.any(axis=1).argmax()] = 0.0
        return unit(steps.ravel())

    def lines(self, aim: Aim | None) -> Lines:
        return self.lines_along(self.direction(aim) if aim else None)

    def lines_along(self, direction: Array | None) -> Lines:
        centres = self.centres.ravel()
        slopes = 0 * centres if direction is None else self.moved(direction).ravel()
        transform = Walk(self.loadings, centres)
        moves = direction is not None
        return Lines(_Parallel(slopes), self.noise, transform, centres.size, direction, moves)


@dataclass(frozen=True)
class Lognormal(Gaussian):
    """Its drivers are the principal components of the correlation, the largest first."""

    sigma: tuple[Curve, ...]
    factor: Array  # the paper's drivers, in which the first moves the first asset alone


def lognormal(market: Market, sigma: tuple[Curve, ...], factor: Array) -> Lognormal:
    """The dynamics of assets whose correlation is factor factorᵀ, exact for curves too."""
    rho = factor @ factor.T
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(rho))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(rho))])
    if any(isinstance(curve, dict) for curve in sigma):
        loadings = _square_roots(market.times, sigma, rho) @ vectors
    else:
        values, vectors = values[values > _NULL], vectors[:, values > _NULL]
        each = np.array(sigma)[:, None] * vectors * np.sqrt(values)
        loadings = np.sqrt(market.steps)[:, None, None] * each
    sizes = np.sqrt(np.maximum(values / values[0], _NULL))
    return Lognormal(market, np.ascontiguousarray(loadings), sizes, sigma, factor)


def _square_roots(times: Array, sigma: tuple[Curve, ...], rho: Array) -> Array:
    """A square root of each step's covariance, ρ ∫ σ σᵀ dt, that varies smoothly with σ."""
    ends = np.unique(np.concatenate([times, *map(knots, sigma)]))
    ends = ends[ends <= times[-1]]
    pieces = np.column_stack([value_at(curve, ends) for curve in sigma])
    lengths, starts = np.diff(ends, prepend=0.0), np.append(0, ends.searchsorted(times[:-1]) + 1)
    products = np.add.reduceat(np.einsum("i,ia,ib->iab", lengths, pieces, pieces), starts)
    signs = np.where(np.add.reduceat(lengths[:, None] * pieces, starts) < 0, -1.0, 1.0)
    scales = signs * np.sqrt(np.einsum("iaa->ia", products))
    outer = scales[:, :, None] * scales[:, None, :]
    alike = np.divide(products, outer, out=np.ones_like(outer), where=outer != 0)
    alike = np.where(outer != 0, alike, np.eye(len(rho)))
    values, vectors = np.linalg.eigh(rho * alike)
    roots = np.sqrt(np.where(values > _NULL, values, 0.0))
    return scales[:, :, None] * (vectors * roots[:, None, :] @ vectors.swapaxes(1, 2))
