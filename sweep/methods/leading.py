"""The few directions that matter most to an integrand, and reflections that put them first."""

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.integrand import Function, Integrand
from sweep.methods.derivatives import boundary_of, weighted
from sweep.methods.proposals import Proposal
from sweep.points.normals import pilot_normals

_PILOT_POINTS = 64
_STEP = 1e-5


def leading_directions(integrand: Integrand, proposal: Proposal, rank: int) -> Array:
    """As columns, the first `rank` eigenvectors of E ∇f ∇fᵀ, for f after the proposal.

    They come from a thin SVD of the gradients at a few pilot points. Where f jumps or is flat at
    all of them, the boundary's gradient stands in for its own.
    """
    size, rank = integrand.dimension, min(rank, integrand.dimension)
    y = pilot_normals(size, _PILOT_POINTS if 2 * rank <= _PILOT_POINTS else 256)
    z = proposal.drift[:, None] + proposal.basis @ y
    slopes = np.zeros_like(y)
    if not integrand.jumps:
        found = _slopes(integrand, integrand.form_values, z)
        slopes = np.nan_to_num(weighted(*found, proposal.basis, y, z, integrand.in_logs))
    if not slopes.any() and (boundary := boundary_of(integrand)):
        slopes = proposal.basis.T @ _slopes(integrand, boundary, z)[1]
    slopes /= np.abs(slopes).max() or 1.0
    # A trace of the coordinates' own order ranks the directions that the pilot cannot see.
    order = 1e-5 * np.eye(size, rank) / np.arange(1, rank + 1)
    vectors = np.linalg.svd(np.hstack([slopes, order]), full_matrices=False)[0][:, :rank]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(rank)])


def reflections(directions: Array) -> tuple[Array, Array, Array]:
    """`left`, `right` and signs, such that I - left right is a product of one reflection for
    each of the orthonormal directions, and has them as its first columns, times the signs."""
    packed, scales = np.linalg.qr(directions, mode="raw")
    mirrors = np.triu(packed, 1) + np.eye(*packed.shape)
    left = mirrors.T * scales
    for k in range(1, len(scales)):
        left[:, k] -= left[:, :k] @ (mirrors[:k] @ left[:, k])
    return left, mirrors, np.sign(np.diag(packed))


def _slopes(integrand: Integrand, function: Function, z: Array) -> tuple[Array, Array]:
    """Values at the columns of z, and forward differences in each coordinate."""
    x, (size, points) = integrand.arguments(z), z.shape
    values, slopes = function(x.copy()), np.empty_like(z)
    group = max(1, 2**15 // x.size)
    for start in range(0, size, group):
        check_deadline()
        moves = _STEP * integrand.matrix[:, start : start + group, None]
        moved = function((x[:, None] + moves).reshape(len(x), -1))
        slopes[start : start + group] = (moved.reshape(-1, points) - values) / _STEP
    return values, np.where(np.isfinite(slopes), slopes, 0.0)
