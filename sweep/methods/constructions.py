"""Orthogonal matrices that put what matters most in the first coordinates."""

from collections.abc import Callable

import numpy as np

from sweep.base.arrays import Array
from sweep.integrands.integrand import Integrand, orthonormal_basis
from sweep.methods.derivatives import boundary_of, gradients
from sweep.methods.proposals import Proposal
from sweep.points.normals import pilot_normals

_PILOT_POINTS = 256


def cholesky(integrand: Integrand, proposal: Proposal) -> Array:
    """Step by step in time, which is how every integrand comes."""
    return np.eye(integrand.dimension)


def bridge(integrand: Integrand, proposal: Proposal) -> Array:
    """The last date first, then the middle of each gap, breadth first."""
    by_date = integrand.paths.reshape(-1, integrand.drivers, integrand.dimension)
    order, gaps = [len(by_date) - 1], [(-1, len(by_date) - 1)]
    for left, right in gaps:
        if right - left > 1:
            order.append(middle := (left + right) // 2)
            gaps += [(left, middle), (middle, right)]
    return orthonormal_basis(by_date[order].reshape(-1, integrand.dimension))


def pca(integrand: Integrand, proposal: Proposal) -> Array:
    """The principal components of the paths."""
    return _eigenvectors(integrand.paths.T @ integrand.paths)


def gpca(integrand: Integrand, proposal: Proposal) -> Array:
    """The eigenvectors of E ∇f ∇fᵀ, for f as it stands after the proposal.

    Where f jumps or is flat at every pilot point, the boundary's gradient stands in for its own.
    """
    y = pilot_normals(integrand.dimension, _PILOT_POINTS)
    z = proposal.drift[:, None] + proposal.basis @ y
    slopes = np.zeros_like(y) if integrand.jumps else _weighted_gradients(integrand, proposal, y, z)
    if not slopes.any() and (boundary := boundary_of(integrand)):
        slopes = proposal.basis.T @ gradients(integrand, boundary, z)[1]
    if not slopes.any():
        return cholesky(integrand, proposal)
    # A trace of the paths' covariance orders the directions that the pilot cannot see.
    return _eigenvectors(_gram(slopes.T) + 1e-12 * _gram(integrand.paths))


def _weighted_gradients(integrand: Integrand, proposal: Proposal, y: Array, z: Array) -> Array:
    values, slopes = gradients(integrand, integrand.form_values, z)
    log_weights = ((y * y).sum(axis=0) - (z * z).sum(axis=0)) / 2
    if integrand.in_logs:
        log_weights, values = log_weights + values, np.ones_like(values)
    values = np.where(np.isfinite(values), values, 0.0)
    slopes = proposal.basis.T @ slopes + (y - proposal.basis.T @ z) * values
    return slopes * np.exp(log_weights - log_weights.max())


def _gram(rows: Array) -> Array:
    scaled = rows / (np.abs(rows).max() or 1.0)
    gram = scaled.T @ scaled
    return gram / (np.trace(gram) or 1.0)


def _eigenvectors(matrix: Array) -> Array:
    """Largest first, each with its largest entry positive."""
    vectors = np.linalg.eigh(matrix)[1][:, ::-1]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))])


CONSTRUCTIONS: dict[str, Callable[[Integrand, Proposal], Array]] = {
    "cholesky": cholesky,
    "bridge": bridge,
    "pca": pca,
    "gpca": gpca,
}
