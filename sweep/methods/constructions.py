"""The constructions, which rotate the normals so that what matters most comes first.

A point set's first coordinates are its most even. A rotation leaves the normal distribution as it
is, and so changes the error of an estimate but not its mean.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Registry, Step
from sweep.base.values import Invalid, Key, integer
from sweep.core.chain import Chain
from sweep.core.integrand import Function, Integrand, orthonormal_basis
from sweep.core.proposal import Proposal
from sweep.methods.derivatives import boundary_of, forward_gradients, gradients
from sweep.points.normals import pilot_normals

__all__ = ["CONSTRUCTIONS", "Construction"]

# How many gradients a rotation is fitted to. The first few eigenvectors settle long before the
# rest.
_PILOT_POINTS, _FEW_PILOT_POINTS = 256, 64


class Construction(Step):
    """An orthogonal matrix that puts what matters most in the first coordinates."""

    of_paths_alone: ClassVar[bool] = False  # whether the matrix is the same whatever the form

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        """The (d, d) matrix, whose first column is the direction of a point's first coordinate.

        The step's own keys are in `chain.settings_of("construction")`.
        """
        raise NotImplementedError


class Cholesky(Construction):
    """The coordinates as they are, step by step in time; also called `none`."""

    name = "cholesky"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        return np.eye(integrand.dimension)


class Bridge(Construction):
    """The last date first, then the middle of each gap, breadth first."""

    name = "bridge"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        by_date = integrand.paths.reshape(-1, integrand.drivers, integrand.dimension)
        order, gaps = [len(by_date) - 1], [(-1, len(by_date) - 1)]
        for left, right in gaps:  # the list grows as it is read
            if right - left > 1:
                middle = (left + right) // 2
                order.append(middle)
                gaps += [(left, middle), (middle, right)]
        return orthonormal_basis(by_date[order].reshape(-1, integrand.dimension))


class PrincipalComponents(Construction):
    """The principal components of the paths."""

    name = "pca"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        return _eigenvectors(integrand.paths.T @ integrand.paths)


def _read_rank(value: Any) -> int | str:
    if str(value).strip().lower() == "auto":
        return "auto"
    try:
        return int(integer(1, 10**6)(value))
    except Invalid:
        raise Invalid('must be a positive whole number, or "auto"') from None


class GradientComponents(Construction):
    """Gradient PCA: the eigenvectors of E ∇f ∇fᵀ, for f as it stands after the proposal.

    Where f jumps or is flat at every pilot point, the boundary's gradient stands in for its own.
    With a `rank`, `leading_directions` finds the first few of them instead.
    """

    name = "gpca"
    keys: ClassVar[dict[str, Key]] = {
        "rank": Key(_read_rank, 'how many leading directions to rotate, or "auto"', None)
    }

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        slopes = _pilot_gradients(integrand, proposal, _PILOT_POINTS, gradients)
        if not slopes.any():
            return np.eye(integrand.dimension)
        # A little of the paths' covariance, just above rounding, orders the directions along which
        # the pilot sees no change.
        return _eigenvectors(_unit_gram(slopes.T) + 1e-12 * _unit_gram(integrand.paths))


def leading_directions(integrand: Integrand, proposal: Proposal, rank: int) -> Array:
    """(d, rank): gradient PCA's first directions, by a thin SVD whose cost is linear in d."""
    rank = min(rank, integrand.dimension)
    count = _FEW_PILOT_POINTS if 2 * rank <= _FEW_PILOT_POINTS else _PILOT_POINTS
    slopes = _pilot_gradients(integrand, proposal, count, forward_gradients)
    slopes /= np.abs(slopes).max() or 1.0
    # A little of the coordinates' own order, as large as the error of the differences, ranks the
    # directions along which the pilot sees no change.
    order = 1e-5 * np.eye(integrand.dimension, rank) / np.arange(1, rank + 1)
    return _signed(np.linalg.svd(np.hstack([slopes, order]), full_matrices=False)[0][:, :rank])


def _pilot_gradients(
    integrand: Integrand,
    proposal: Proposal,
    count: int,
    differentiate: Callable[[Integrand, Function, Array], tuple[Array, Array]],
) -> Array:
    """(d, count): up to one factor, the gradients of what is averaged, at so many pilot points y.

    What is averaged is f(z) φ(z) / φ(y), where z = drift + basis y. If f jumps, or all these
    gradients are 0, those of the boundary are returned, if there is one.
    """
    y, basis = pilot_normals(integrand.dimension, count), proposal.basis
    z = proposal.drift[:, None] + basis @ y
    slopes = np.zeros_like(y)
    if not integrand.jumps:
        values, in_z = differentiate(integrand, integrand.form_values, z)
        log_weights = ((y * y).sum(axis=0) - (z * z).sum(axis=0)) / 2
        if integrand.in_logs:  # the gradient of exp(l) is exp(l) times that of l
            log_weights, values = log_weights + values, np.ones_like(values)
        values = np.where(np.isfinite(values), values, 0.0)
        slopes = basis.T @ in_z + (y - basis.T @ z) * values  # by the product rule
        slopes = np.nan_to_num(slopes * np.exp(log_weights - log_weights.max()))
    boundary = None if slopes.any() else boundary_of(integrand)
    return basis.T @ differentiate(integrand, boundary, z)[1] if boundary else slopes


def _unit_gram(rows: Array) -> Array:
    """rowsᵀ rows, scaled to a trace of 1 without overflow."""
    scaled = rows / (np.abs(rows).max() or 1.0)
    gram = scaled.T @ scaled
    return gram / (np.trace(gram) or 1.0)


def _eigenvectors(matrix: Array) -> Array:
    """A symmetric matrix's eigenvectors as columns, with the largest eigenvalue's first."""
    return _signed(np.linalg.eigh(matrix)[1][:, ::-1])


def _signed(vectors: Array) -> Array:
    """The columns, each with its largest entry positive, whichever sign LAPACK chose."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.sign(largest)


class _Constructions(Registry[Construction]):
    def __setitem__(self, name: str, step: Any) -> None:
        """A bare function of the integrand and the proposal is a construction with no keys."""
        if not isinstance(step, type):
            function = step
            fit = staticmethod(lambda integrand, proposal, chain: function(integrand, proposal))
            members = {"name": name, "fit": fit, "__doc__": function.__doc__}
            step = type(name, (Construction,), members | {"__module__": function.__module__})
        super().__setitem__(name, step)


CONSTRUCTIONS = _Constructions("construction", "the order of coordinates")
CONSTRUCTIONS.add(Cholesky)
CONSTRUCTIONS.add(Bridge)
CONSTRUCTIONS.add(PrincipalComponents)
CONSTRUCTIONS.add(GradientComponents)
